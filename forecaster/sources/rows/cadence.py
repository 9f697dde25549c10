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
from forecaster.text.sql import identifier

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
    if intake.side == "plan" and not intake.named_unit and not _is_a_row_per_period(intake, good, period):
        return _days_added_up(intake, rows, good, period)
    if not intake.named_unit:
        intake.note(f"A date such as {example} counts for the {period.unit} that has it: {counted(moved, 'row')}.")
    return intake.view("periods", f"SELECT * REPLACE ({dated} AS date) FROM {good}")


def _is_a_row_per_period(intake: Intake, good: str, period: Period) -> bool:
    """Whether a plan's dates are those of periods, though other ones than the sales go by."""
    days = [day for (day,) in intake.all(f"SELECT DISTINCT date FROM {good} ORDER BY 1")]
    are_first_days = all(to_day(day) == period.first_day(period.number(to_day(day))) for day in days)
    return are_first_days or _step(days) == period.rhythm.adjective


def _days_added_up(intake: Intake, rows: Rows, good: str, period: Period) -> str:
    """A plan's flags count by their share of a period's days. A lone row with the period's own date is for all."""
    intake.note(
        f"The plan goes by days. A promo counts by its share of the {period.unit}, a price if it is given for half "
        f"of that, and `open` = 0 if for all of it."
    )
    length = str(WEEK) if period.unit == "week" else "day(last_day(min(date)))"
    days = f"CASE WHEN bool_and(date = _dated) THEN 1 ELSE {length} END"
    merged = []
    for name, column in rows.drivers.items():
        own = identifier(name)
        given = f"count(DISTINCT date) FILTER ({own} IS NOT NULL)"
        if name in ("event", "holiday"):
            value = f"max({own})"
        elif name == "open":
            value = f"CASE WHEN count(DISTINCT date) FILTER (open = 0) = {days} THEN 0 ELSE nullif(max(open), 0) END"
        elif name == "promo" or (column.holds_flags and name != "price"):
            value = f"avg({own}) * {given} / {days}"
        else:
            value = f"CASE WHEN 2 * {given} >= {days} THEN avg({own}) END"
        merged.append(f"{value} AS {own}")
    names = ", ".join(["series_id", *map(identifier, rows.describing)])
    return intake.view(
        "periods",
        f"""SELECT * RENAME (_dated AS date) FROM (
            SELECT {", ".join([names, "_dated", "NULL::DOUBLE AS sales", *merged])}
            FROM (SELECT *, {period.dated_sql("date")} AS _dated FROM {good}) GROUP BY {names}, _dated
        )""",
    )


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
