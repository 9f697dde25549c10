"""Items that sell only in a season, such as advent calendars. They start and stop when they did in earlier years.

Each day is first taken to be on sale or off sale. An item has a season if those days repeat from year to year. One
that missed its latest season no longer does, and so is forecast from its recent zeros like any discontinued item.

An item has a season if it is off sale for long at the same time of two years, and sells in most periods otherwise.
"""

from typing import NamedTuple

import numpy as np

from forecaster.drivers.recurring.anniversaries import BY_DATE, MOVING_FEAST, NO_DAY, Clocks
from forecaster.numerics.kernels import inner_kernel, kernel
from forecaster.periods import WEEK, YEAR

OFF_SALE = 0.12  # a multiplier below this: the day says next to nothing about the level, so the models skip it
LEAST_MULTIPLIER = 1e-3
LEAST_WEEKS_OFF = 3  # running, at under OFF_SALE times the rate in season
ON_RATE = 0.6  # times that rate: what the days on sale are taken to sell, low enough for a season's first days
OFF_RATE = 0.04  # and what the others are
SWITCH = 5.0  # the log likelihood that going on or off sale costs
BEFORE_LAUNCH = 6 * WEEK  # days that count as off sale, so that a second season's start can match the first's
LEAST_DAYS_OFF = 8 * WEEK  # in the same part of two years. Less is too often a stock-out that happens to repeat
LEAST_AGREEMENT = 0.7  # the correlation between being on sale and having been so a year before
LEAST_RECENT_AGREEMENT = 0.55  # the same over the last year alone
FEAST_ADVANTAGE = 0.08  # how much better than the date a moving feast has to agree
SHAPE_DAYS = 5  # on either side, over which a season's rise and fall are smoothed
SHAPE_PRIOR = 15.0  # sales' worth of belief that a season is flat
LONGEST_EARLY_START = 6 * WEEK
LATE_HALF_LIFE = 2 * WEEK  # the days of delay after which a season is half as likely to come at all
LEAST_YEAR_OFF = 0.25  # the share of a year that a run of zeros has to last
LEAST_SELLING = 0.8  # the share of the other periods that sell. A slow mover has long runs of zeros by chance
LEAST_AGREEMENT_BY_PERIOD = 0.85  # the share of periods that are on or off sale as they were a year before
LEAST_YEARS = 1.25


class Spells(NamedTuple):
    """One series' T days."""

    sold: np.ndarray  # in units of its noise, 0 where unseen
    seen: np.ndarray
    on: np.ndarray  # whether it was on sale
    launch: int  # its first seen column


class Availability(NamedTuple):
    logs: np.ndarray  # [n, days] log multipliers. All 0 for an item with no season
    is_off: np.ndarray  # [n, T] past days in a long spell off sale, whether or not it is seasonal


def is_out_of_season(logs: np.ndarray) -> np.ndarray:
    """Days on which next to nothing is expected to sell, and which so say nothing about the level."""
    return logs < np.log(OFF_SALE)


def availability(sales: np.ndarray, days: int, first_day: int, clocks: Clocks) -> Availability:
    """For sales [n, T], and for as many days after them as make `days` in all."""
    found = Availability(np.zeros((len(sales), days), np.float32), np.zeros(sales.shape, np.bool_))
    by_feast_then_date = [*np.flatnonzero(clocks.kind == MOVING_FEAST), (clocks.kind == BY_DATE).argmax()]
    _find_seasons(sales, _years_before(clocks.days[by_feast_then_date] - first_day, days), found)
    return found


@kernel(error_model="numpy")
def _find_seasons(sales: np.ndarray, years_before: np.ndarray, found: Availability) -> None:
    for s in range(len(sales)):
        rate = _rate_in_season(sales[s])
        if rate == 0:
            continue
        spells = _spells(sales[s], rate)
        for t in range(sales.shape[1]):
            found.is_off[s, t] = not spells.on[t]
        clock = _best_clock(spells, years_before)
        if clock >= 0:
            multipliers = _multipliers(spells, years_before[clock])
            for t in range(len(multipliers)):
                found.logs[s, t] = np.log(max(multipliers[t], LEAST_MULTIPLIER))


@kernel(error_model="numpy")
def _rate_in_season(sales: np.ndarray) -> float:
    """The daily rate of the week in which the average unit was sold. 0 unless it has had some weeks off sale."""
    rates = []  # of the weeks that were seen, the latest first
    days = 0  # since the start of the earliest
    summed = weighted_logs = 0.0
    for end in range(len(sales), WEEK - 1, -WEEK):
        total = 0.0
        seen = 0
        for value in sales[end - WEEK : end]:
            if not np.isnan(value):
                total += value
                seen += 1
        if seen:
            rates.append(total / seen)
            days = len(sales) - end + WEEK
            summed += rates[-1]
            weighted_logs += rates[-1] * np.log(rates[-1] + 1e-300)
    if days < YEAR - BEFORE_LAUNCH or not summed > 0:
        return 0.0
    rate = np.exp(weighted_logs / summed)
    weeks_off = 0
    for of_week in rates:
        weeks_off = weeks_off + 1 if of_week < OFF_SALE * rate else 0
        if weeks_off == LEAST_WEEKS_OFF:
            return rate
    return 0.0


@kernel(error_model="numpy")
def _spells(sales: np.ndarray, rate: float) -> Spells:
    """The likeliest days on and off sale, by the Viterbi algorithm."""
    seen = np.zeros(len(sales), np.bool_)
    sold = np.zeros(len(sales))
    total = squares = changes = 0.0
    least = np.inf
    for t in range(len(sales)):
        if not np.isnan(sales[t]):
            seen[t] = True
            sold[t] = sales[t]
            total += sold[t]
            squares += sold[t] ** 2
            changes += (sold[t] - sold[t - 1]) ** 2 if t and seen[t - 1] else 0.0
            least = min(least, sold[t]) if sold[t] > 0 else least
    # The noise is told from the change between one day and the next, which a season's rise and fall hardly touch.
    dispersion = min(max(0.5 * changes / total, 0.05 * rate), squares / total / 4 + least)
    for t in range(len(sales)):
        sold[t] /= dispersion
    lead = np.empty(len(sales))  # of being on sale over being off, by each day
    carried = 0.0
    for t in range(len(sales)):
        lead[t] = carried + sold[t] * np.log(ON_RATE / OFF_RATE) - seen[t] * (ON_RATE - OFF_RATE) * rate / dispersion
        carried = min(max(lead[t], -SWITCH), SWITCH)
    on = np.zeros(len(sales), np.bool_)
    launch = int(seen.argmax())
    on[-1] = lead[-1] > 0
    for t in range(len(sales) - 2, launch - 1, -1):
        on[t] = lead[t] > 0 if abs(lead[t]) > SWITCH else on[t + 1]
    return Spells(sold, seen, on, launch)


@kernel(error_model="numpy")
def _best_clock(spells: Spells, years_before: np.ndarray) -> int:
    """The row of `years_before` that agrees best, or -1."""
    best = -1
    most = LEAST_AGREEMENT
    for clock in range(len(years_before)):
        year_before = years_before[clock]
        is_feast = clock < len(years_before) - 1
        agreement = _agreement(spells, year_before, spells.launch) - is_feast * FEAST_ADVANTAGE
        if agreement > most and _agreement(spells, year_before, len(spells.on) - YEAR) > LEAST_RECENT_AGREEMENT:
            best = clock
            most = agreement
    return best


@kernel()
def _years_before(strikes: np.ndarray, days: int) -> np.ndarray:
    """[clock, days]: each column moves back as far as the nearest strike does. NO_DAY where a clock lacks that year."""
    out = np.full((len(strikes), days), NO_DAY)
    for clock, own in enumerate(strikes):
        for year in range(1, len(own)):
            shift = own[year] - own[year - 1]
            if abs(shift - YEAR) < YEAR // 4:
                for t in range(max(own[year] - shift // 2, 0), min(own[year] + YEAR, days)):
                    out[clock, t] = t - shift
    return out


@inner_kernel()
def _agreement(spells: Spells, year_before: np.ndarray, first: int) -> float:
    """The correlation from column `first` on. 0 unless both years had days on and off sale."""
    earliest = spells.launch - BEFORE_LAUNCH if spells.launch > 0 else 0
    pairs = now = then = both = 0
    for t in range(np.uint64(max(first, spells.launch)), np.uint64(len(spells.on))):
        if year_before[t] >= earliest:
            was_on = year_before[t] >= 0 and spells.on[np.uint64(year_before[t])]
            pairs += 1
            now += spells.on[t]
            then += was_on
            both += spells.on[t] & was_on
    off_in_both = pairs - now - then + both
    spread = now * (pairs - now) * then * (pairs - then)
    return (
        (pairs * both - now * then) / np.sqrt(spread)
        if spread > 0 and off_in_both >= min(LEAST_DAYS_OFF, pairs / 2)
        else 0.0
    )


@kernel(error_model="numpy")
def _multipliers(spells: Spells, year_before: np.ndarray) -> np.ndarray:
    """1 is the mean rate in season. A past day is on or off as it was, and a day to come as the earlier years were."""
    known = len(spells.on)
    sold, seen, on, launch = spells
    rate = (sold * on).sum() / (seen & on).sum()
    off = min((sold * ~on).sum() / max((seen & ~on).sum(), 1) / rate, OFF_SALE / 2)
    shape = _shape(spells, year_before)
    chance = np.zeros(len(year_before))  # that a day is on sale, going by the earlier years
    for t in range(len(year_before)):
        years = 0
        earlier = year_before[t]
        while earlier >= launch:
            if earlier < known:
                chance[t] += on[earlier]
                years += 1
            earlier = year_before[earlier]
        chance[t] /= max(years, 1)
    _follow_this_year(chance, on)
    return chance * shape + (1 - chance) * off


@kernel(error_model="numpy")
def _shape(spells: Spells, year_before: np.ndarray) -> np.ndarray:
    """The rise and fall within the season, as a ratio to the mean of each spell, over all the years."""
    known = len(spells.on)
    sold = np.zeros(len(year_before))
    expected = np.zeros(len(year_before))
    first = 0
    for end in range(1, known):  # a spell that is still running has no mean yet
        if spells.on[end] and not spells.on[end - 1]:
            first = end
        elif spells.on[end - 1] and not spells.on[end]:
            mean = spells.sold[first:end].sum() / max(spells.seen[first:end].sum(), 1)
            for t in range(first, end):
                sold[t] = spells.sold[t]
                expected[t] = mean * spells.seen[t]
    # Each day's sums are carried forward to the latest year, and that year's back to all the earlier ones.
    for t in range(len(year_before)):
        if year_before[t] >= 0:
            sold[t] += sold[year_before[t]]
            expected[t] += expected[year_before[t]]
    for t in range(len(year_before) - 1, -1, -1):
        if year_before[t] >= 0:
            sold[year_before[t]] = sold[t]
            expected[year_before[t]] = expected[t]
    shape = np.empty(len(year_before))
    for t in range(len(shape)):
        near = slice(max(t - SHAPE_DAYS, 0), t + SHAPE_DAYS + 1)
        shape[t] = max((sold[near].sum() + SHAPE_PRIOR) / (expected[near].sum() + SHAPE_PRIOR), 2 * OFF_SALE)
    return shape


@kernel(error_model="numpy")
def _follow_this_year(chance: np.ndarray, on: np.ndarray) -> None:
    """Put what happened in place of the past days' chances, and allow for a season that is early or late."""
    today = len(on) - 1
    since = today  # the first day of the present spell
    while since > 0 and on[since - 1] == on[today]:
        since -= 1
    if on[today]:
        is_early = today - since < LONGEST_EARLY_START and max(chance[since : today + 1]) < 1
        if is_early and max(chance[today : today + LONGEST_EARLY_START]) > chance[today]:
            chance[today : today + int(chance[today : today + LONGEST_EARLY_START].argmax()) + 1] = 1.0
        elif chance[today] < 0.5:  # the longer it has run over, the longer it is expected to go on
            days_over = 1
            while today - days_over >= since and chance[today - days_over] < 0.5:
                days_over += 1
            for t in range(today, len(chance)):
                chance[t] = max(chance[t], 0.5 ** ((t - today) / (WEEK + 2 * days_over)))
    elif chance[today] > 0.5:
        due = today  # the day from which it should have been on sale
        while due > 0 and chance[due - 1] > 0.5:
            due -= 1
        has_ended = due < since
        likelihood = 0.0 if has_ended else 0.5 ** ((today + 1 - due) / LATE_HALF_LIFE)
        for t in range(today, len(chance)):
            if chance[t] == 0:
                break
            chance[t] *= likelihood
    for t in range(len(on)):
        chance[t] = on[t]


@kernel()
def availability_by_period(sales: np.ndarray, length: int, year: int) -> Availability:
    """The periods to come are on or off sale as they were a year before."""
    n, known = sales.shape
    found = Availability(np.zeros((n, length), np.float32), np.zeros((n, known), np.bool_))
    for s in range(n):
        off = np.zeros(length, np.bool_)
        launch = _mark_long_runs(sales[s], off, LEAST_YEAR_OFF * year)
        if not _has_a_season(sales[s, launch:], off[launch:known], year):
            continue
        for t in range(known, length):
            off[t] = off[t - year]
        # A run that has only just begun is not long yet, and one that came a year before shows what it is.
        t = known - 1
        while not sales[s, t] > 0 and t >= year and off[t - year]:
            off[t] = True
            t -= 1
        for t in range(length):
            if off[t] and (t >= known or (t >= year and off[t - year]) or (t + year < length and off[t + year])):
                found.logs[s, t] = np.log(LEAST_MULTIPLIER)
    return found


@kernel()
def _mark_long_runs(sales: np.ndarray, off: np.ndarray, least: float) -> int:
    """Returns the column of the first sale."""
    launch = -1
    start = 0
    for t in range(len(sales) + 1):
        if t == len(sales) or sales[t] > 0:
            if launch < 0:
                launch = t
            elif (sales[start:t] == 0).sum() >= least:
                off[start:t] = True
            start = t + 1
    return launch


@kernel()
def _has_a_season(sales: np.ndarray, off: np.ndarray, year: int) -> bool:
    """Both start at the first sale. One that missed its latest season has none, and counts as discontinued."""
    if len(sales) < LEAST_YEARS * year or not (off[year:] & off[:-year]).any() or not (sales[-year:] > 0).any():
        return False
    has_come_back = (sales[off.argmax() :] > 0).any()
    sells_otherwise = (sales > 0).sum() >= LEAST_SELLING * (~off & (sales >= 0)).sum()
    return bool(has_come_back and sells_otherwise and (off[year:] == off[:-year]).mean() >= LEAST_AGREEMENT_BY_PERIOD)
