"""Whether sales come by the day, the week or the month, and which date stands for each week or month."""

import re
from collections import Counter
from datetime import date
from itertools import pairwise
from statistics import mode

from forecaster.errors import SourceError
from forecaster.periods import DAILY, LAST_DAY, RHYTHMS, WEEK, WEEKDAYS, Period, Unit, to_day
from forecaster.sources.intake import Intake
from forecaster.sources.rows.typed import Rows
from forecaster.text.messages import counted

# The gaps in days between periods, and how many such gaps it takes to be sure.
STEPS = {
    "weekly": (range(WEEK, WEEK + 1), 3),
    "fortnightly": (range(13, 17), 3),
    "monthly": (range(28, 36), 2),
    "quarterly": (range(89, 93), 2),
    "yearly": (range(364, 367), 2),
}
UNITS: dict[str, Unit] = {rhythm.adjective: unit for unit, rhythm in RHYTHMS.items()}
FEW_WEEKDAYS = 2
LEAST_FITTING = 0.8  # the share of the dates that have to be those of periods
WORKING_DAY_SLACK = 3  # a month may be dated by its first or last working day
LATEST_FIXED_DAY = 28  # that every month has
STARTS = re.compile(r"start|begin|commenc|from|(?<![a-z])w/?c\b", re.IGNORECASE)  # in the name of the date's column
ENDS = re.compile(r"end", re.IGNORECASE)


def period_of_sales(intake: Intake, days: list[date], column: str) -> Period:
    """`days` are those with sales, in order. Later files have the period of the first, however few their dates."""
    evidence = f"The dates run {', '.join(map(str, days[:3]))} and so on"
    settled = intake.settled.period
    step = RHYTHMS[intake.named_unit].adjective if intake.named_unit else _step(days)
    if step and step not in UNITS:
        raise SourceError(f"These sales are {step}. {evidence}. Export them by day, week or month.")
    if settled:
        period = settled
        if (step and UNITS[step] != settled.unit) or not (intake.named_unit or _fits(days, settled)):
            found = f"These sales are {step}" if step else "These dates do not fit"
            raise SourceError(
                f"{found}, and the warehouse's sales are {settled}. {evidence}. "
                "Export them as before, or use a new warehouse."
            )
    elif step:
        period = _dated_like(intake, UNITS[step], days, column)
        if not _fits(days, period):
            raise SourceError(
                f"These sales are about {step}, but do not follow the calendar's {period.unit}s. {evidence}. "
                "Export them by day, week or month."
            )
    else:
        period = _asked_for(intake, days, column)
    if not period.is_day:
        intake.how["Period"] = str(period)
    elif not settled and len({day.weekday() for day in days}) <= FEW_WEEKDAYS and (days[-1] - days[0]).days >= WEEK:
        intake.note(
            "The sales fall on very few days of the week, and are read as daily. If they are weekly, give all rows of "
            "a week the same date, and set `period` to week."
        )
    return period


def by_period(intake: Intake, rows: Rows, good: str, period: Period) -> str:
    """A view in which every row has the date of its period."""
    dated = period.dated_sql("date")
    moved, example = intake.one(f"SELECT count(*), min(date) FROM {good} WHERE date <> {dated}")
    if not moved:
        return good
    changes = f"{dated} AS date"
    if not intake.named_unit:
        intake.note(f"A date such as {example} counts for the {period.unit} that has it: {counted(moved, 'row')}.")
        if intake.plan and "open" in rows.drivers:
            intake.note(f"A single shut day does not shut its {period.unit}, so their `open` is not used.")
            changes += f", CASE WHEN date = {dated} THEN open END AS open"
    return intake.view("periods", f"SELECT * REPLACE ({changes}) FROM {good}")


def _step(days: list[date]) -> str | None:
    gaps = [(later - earlier).days for earlier, later in pairwise(days)]
    if sum(gap < 6 for gap in gaps) > len(gaps) / 10:
        return None
    for name, (step, enough) in STEPS.items():
        if sum(gap in step for gap in gaps) >= max(enough, 0.6 * len(gaps)):
            return name
    # A slow mover's file may skip most weeks.
    return "weekly" if gaps.count(WEEK) >= 3 and not any(gap % WEEK for gap in gaps) else None


def _asked_for(intake: Intake, days: list[date], column: str) -> Period:
    """Dates that are too few to show a step have the period of the settings, if they all fit it."""
    unit = intake.options.period
    if unit in ("auto", "day"):
        return DAILY
    period = _dated_like(intake, unit, days, column)
    numbers = {period.number(to_day(day)) for day in days}
    return period if len(numbers) == len(days) and _fits(days, period) else DAILY


def _dated_like(intake: Intake, unit: Unit, days: list[date], column: str) -> Period:
    if unit == "month":
        by_end = Period(unit, label=LAST_DAY)
        usual = Counter(day.day for day in days).most_common(1)[0][0]
        if usual > LATEST_FIXED_DAY or (usual == LATEST_FIXED_DAY and any(day.day > usual for day in days)):
            return by_end
        return Period(unit, label=0 if min(day.day for day in days) == 1 and usual <= WORKING_DAY_SLACK else usual - 1)
    weekday = mode(day.weekday() for day in days)
    if intake.options.week_start:
        start = WEEKDAYS.index(intake.options.week_start)
    elif STARTS.search(column) or (WEEKDAYS[weekday] == "monday" and not ENDS.search(column)):
        start = weekday
    else:
        start = (weekday + 1) % WEEK
    label = (weekday - start) % WEEK
    return Period(unit, start, LAST_DAY if label == WEEK - 1 else label)


def _fits(days: list[date], period: Period) -> bool:
    slack = WORKING_DAY_SLACK if period.unit == "month" else 0
    numbers = list(map(to_day, days))
    fitting = {period.number(day) for day in numbers if abs(period.dated(period.number(day)) - day) <= slack}
    return len(fitting) >= LEAST_FITTING * len(days)
