"""Checks of the forecasts themselves: their recent errors, the peaks to come, and the stateless models' answers.

Each is judged by how far this catalogue's own earlier days were off. They warn and never block: a real day can be far
off too, and older forecasts would be no better.

It looks only at the catalogue's daily totals, and shares no code with what learns the peaks.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from forecaster.checks.alerts import CROWD, RESEND, Alert, graded, one_for_all_days
from forecaster.drivers.retail_calendar import Occasion
from forecaster.engine.asking import ABSURD
from forecaster.evaluate.scorecard import Scorecard
from forecaster.periods import WEEK, YEAR, to_date
from forecaster.text.messages import spelled_out
from forecaster.uncertainty.levels import WATCHED_LEVEL

RECORD_DAYS = 16 * WEEK  # the earlier days that show how far off is usual
LEAST_DAYS = 10
LEAST_SPAN = 2
LEAST_SERIES = 4
DEVIATIONS_BELOW = 2.75  # of log(sold / forecast)
DEVIATIONS_ABOVE = 4.0  # real days stray further up than down
NARROWEST_RANGE = (0.75, 1.6)  # as multiples of the forecast
DEVIATION_PER_MEDIAN = 1.48  # a normal distribution's standard deviation over its median absolute value
OVER_EARLIER_WEEKS = 2.0  # times the worst earlier week, from which a week's figure is no longer noise

# The least that raises a warning, however quiet the earlier weeks were.
LEAST_ERROR_GROWTH = 1.0
LEAST_BIAS = 0.3
LEAST_ABOVE_P90 = 0.25
LEAST_TIMES_NAIVE = 1.1
LEAST_TURNOVER = 0.1
DAYS_AHEAD = 2 * WEEK  # how soon an occasion has to be
AROUND = np.arange(-3, 2)  # the days that are looked at, from the occasion's own
USUAL_WEEKS = np.array([-7, -6, -5, -4, -3])  # from a day, whose same weekday shows what it would usually sell
LEAST_PEAK = 1.5  # times the usual
LEAST_SHOWN = 0.4  # the share of last year's rise that the forecast has to show
MOST_ABSURD = 0.1  # the share of a model's answers
ACTION = (
    "Where it has no forecast, the other models took its weight: see the view `models`. "
    "Once it is mended, the next night uses it, or a run with --rerun."
)


def range_alerts(card: Scorecard, first_day: int) -> Iterator[Alert]:
    """The days from `first_day` on whose total is outside the range of its forecast: the latest of each side."""
    days = np.array(card.days)
    series, sold, forecast = (card.daily(name) for name in ("series", "sold", "forecast"))
    scored = np.flatnonzero((series >= LEAST_SERIES) & (forecast > 0))
    misses = np.abs(np.log(np.maximum(sold[scored] / forecast[scored], 1e-3)))
    drops: list[Alert] = []
    jumps: list[Alert] = []
    for i, t in enumerate(scored.tolist()):
        if days[t] < first_day or i < LEAST_DAYS:
            continue
        deviation = DEVIATION_PER_MEDIAN * np.median(misses[max(i - RECORD_DAYS, 0) : i])
        low = min(float(np.exp(-DEVIATIONS_BELOW * deviation)), NARROWEST_RANGE[0])
        high = max(float(np.exp(DEVIATIONS_ABOVE * deviation)), NARROWEST_RANGE[1])
        share = float(sold[t] / forecast[t])
        message = (
            f"{card.period.to_date(days[t])} sold {share:.0%} of its forecast, where {low:.0%} to {high:.0%} is usual."
        )
        if share < low:
            action = f"{RESEND} If the day was a holiday, nothing is wrong."
            if not card.period.is_day:
                action = (
                    f"If that {card.period.unit} is not complete, send it again when it is, or give an earlier as_of."
                )
            drops.append(Alert("sales_drop", "warning", "catalogue", 1 - share, 1 - low, message, action))
        elif share > high:
            action = "Check for doubled rows or a change of units. If the day was real, nothing is wrong."
            jumps.append(Alert("sales_jump", "warning", "catalogue", share, high, message, action))
    return one_for_all_days(drops + jumps)


def accuracy_alerts(card: Scorecard) -> Iterator[Alert]:
    span = _span(card)
    unit = card.period.unit
    last = "week" if card.period.is_day else f"{span} {unit}s"
    week = slice(-span, None)
    fortnight = slice(-2 * span, None)
    before = slice(-9 * span, -span)
    if card.total("series", week) < 5 * CROWD or card.total("sold", week) <= 0:
        return
    recent = card.wape(week)
    if card.total("series", before) >= 10 * CROWD and (usual := card.wape(before)) > 0.01:
        message = f"The error of the last {last} is {recent:.0%} of sales, against {usual:.0%} before."
        action = "Look for promos or events that are missing from the data. `series_health` lists the worst series."
        noise = OVER_EARLIER_WEEKS * (_earlier_weeks(card, "error", "sold").max(initial=0) / usual - 1)
        yield from graded("error_drift", recent / usual, 1 + max(LEAST_ERROR_GROWTH, noise), None, message, action)
    bias = card.total("forecast", week) / card.total("sold", week) - 1
    message = f"The forecasts of the last {last} were {abs(bias):.0%} too {'high' if bias > 0 else 'low'}."
    action = "Look for a shift in demand or unflagged stock-outs. If it lasts, run `forecaster tune`."
    noise = OVER_EARLIER_WEEKS * np.abs(_earlier_weeks(card, "forecast", "sold") - 1).max(initial=0)
    yield from graded("bias_drift", abs(bias), max(LEAST_BIAS, noise), None, message, action)
    if (naive := card.total("naive_error", fortnight)) > 0.01 * card.total("sold", fortnight):
        ratio = card.total("paired_error", fortnight) / naive
        message = f"Over {2 * span} {unit}s the blend had {ratio:.2f} times the error of a naive forecast."
        action = "`forecaster compare` shows whether other base models would do better."
        yield from graded("worse_than_naive", ratio, LEAST_TIMES_NAIVE, None, message, action)
    above = card.total("above_p90", week) / max(card.total("outcomes", week), 1)
    message = f"Sales were above p90 on {above:.0%} of the last {span} {unit}s, where 10% is expected."
    expected = round(1 - WATCHED_LEVEL, 10)
    noise = expected + OVER_EARLIER_WEEKS * (_earlier_weeks(card, "above_p90", "outcomes").max(initial=0) - expected)
    action = "Add safety stock until the quantiles have caught up."
    yield from graded("coverage", above, max(LEAST_ABOVE_P90, noise), None, message, action)
    turnover = card.total("turnover", week) / card.total("series", week)
    message = f"{turnover:.0%} of the weight moves between models each {unit}."
    action = "To steady the weights, raise λ, such as with `forecaster tune --lambda 100`."
    yield from graded("thrashing", turnover, LEAST_TURNOVER, None, message, action)


def _span(card: Scorecard) -> int:
    """How many of the latest periods are judged together."""
    return max(card.period.rhythm.cycle, LEAST_SPAN)


def _earlier_weeks(card: Scorecard, top: str, bottom: str) -> np.ndarray:
    """A ratio of two sums, for each such span that ended before the latest began."""
    span = _span(card)
    daily = [card.daily(name)[-RECORD_DAYS - span : -span] for name in (top, bottom)]
    if len(daily[0]) < span:
        return np.empty(0)
    tops, bottoms = (np.convolve(values, np.ones(span), "valid") for values in daily)
    is_ordinary = bottoms > 0.5 * np.median(bottoms)  # a week that was mostly shut says little
    return tops[is_ordinary] / bottoms[is_ordinary]


def peak_alerts(occasions: list[Occasion], sold: np.ndarray, forecast: np.ndarray, as_of: int) -> Iterator[Alert]:
    """`sold` ends on `as_of`, and `forecast` starts on the day after. Both are NaN on a day that cannot be judged."""
    units = np.concatenate([sold, forecast])
    first_day = as_of + 1 - len(sold)

    def times_usual(day: int) -> float:
        columns = day - first_day + WEEK * np.append(USUAL_WEEKS, 0)
        if columns[0] < 0 or columns[-1] >= len(units):
            return np.nan
        usual = units[columns[:-1]][units[columns[:-1]] > 0]
        return units[columns[-1]] / np.median(usual) if len(usual) else np.nan

    missed = []
    for name, days, is_local in occasions:
        for last_year, day in zip(days, days[1:], strict=False):
            if not (is_local and as_of < day <= as_of + DAYS_AHEAD and day - last_year < YEAR + 6 * WEEK):
                continue
            offsets = AROUND[day + AROUND > as_of]
            then, now = (np.array([times_usual(start + offset) for offset in offsets]) for start in (last_year, day))
            judged = ~np.isnan(then + now)
            if judged.any() and then[judged].max() >= LEAST_PEAK:
                shown = (now[judged].max() - 1) / (then[judged].max() - 1)
                missed += [(shown, name, day, then[judged].max(), now[judged].max())] if shown < LEAST_SHOWN else []
    if missed:
        shown, name, day, highest_then, highest_now = min(missed)
        message = (
            f"{spelled_out(name)} is on {to_date(day)}. Last year the busiest day around it sold "
            f"{highest_then:.1f} times the usual, and the forecast reaches only {highest_now:.1f} times."
        )
        action = "If you expect that peak again, order for it by hand, and name its past and coming days in `event`."
        yield Alert("missed_peak", "warning", "catalogue", 1 - shown, 1 - LEAST_SHOWN, message, action)


def unanswered_alerts(failures: dict[str, str]) -> list[Alert]:
    """From the reasons by model."""
    return [
        Alert("no_answer", "warning", name, 1, 1, f"The model {name} gave no answer: {reason.rstrip('.')}.", ACTION)
        for name, reason in failures.items()
    ]


def unused_answer_alerts(answers: list[tuple[str, str, int]]) -> list[Alert]:
    """From counts of series by model and reason, where "" is an answer that is used. A model may well lack some."""
    by_model: dict[str, Counter[str]] = defaultdict(Counter)
    for name, reason, series in answers:
        by_model[name][reason] += series
    failures = {}
    for name, reasons in by_model.items():
        if reasons[ABSURD] > MOST_ABSURD * (reasons[ABSURD] + reasons[""]):
            failures[name] = f"{ABSURD} for {reasons[ABSURD]:,} series"
        elif not reasons[""]:
            failures[name] = max(sorted(reasons), key=reasons.__getitem__)
    return unanswered_alerts(failures)
