"""Read a column as the shop's days."""

import json
import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from forecaster.errors import SourceError
from forecaster.sources.intake import Intake
from forecaster.sources.parse.day_spelling import STAMP, meanings, named_periods, refuse_periods
from forecaster.sources.table import Column, Table
from forecaster.text.messages import shown
from forecaster.text.sql import literal, trimmed

MOST_SPELLINGS = 200_000
# Minutes east of UTC. Names that stand for several zones, such as CST and IST, are read as the shop's own clock.
ZONE_NAMES = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 60, "CEST": 120, "EST": -300, "EDT": -240, "PST": -480, "PDT": -420}
Choices = dict[str, dict[str, date]]
WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Days:
    """SQL for the day and the join that it relies on. `timed` tells that rows have their own times of day."""

    value: str
    join: str = ""
    timed: bool = False


def read_days(intake: Intake, table: Table, column: Column) -> Days:
    if column.type == "DATE":
        return Days(column.ref)
    if column.type.endswith("TIME ZONE") or column.in_utc != "none":
        return _from_instants(intake, table, column)
    if column.typed_day:
        return Days(f"try_cast({column.ref} AS DATE)", timed=column.timed)
    return _from_text(intake, table, column)


def _from_instants(intake: Intake, table: Table, column: Column) -> Days:
    utc = f"make_timestamp(epoch_us({column.ref}))"
    clocks = intake.all(
        f"SELECT DISTINCT epoch({utc}::TIME) / 60 FROM {table.view} WHERE isfinite({column.ref}) LIMIT 3"
    )
    minutes = [row[0] for row in clocks]
    instant = f"timezone('UTC', {utc})"
    if column.in_utc == "some" and minutes != [0]:
        raise SourceError(
            f"Some files hold column {shown(column.name)} in UTC (as INT96), and others with no time zone. "
            "Write them all one way, or load each kind by itself with a glob."
        )
    own = _own_zone(column)
    shops = _shop_zone(intake)
    if minutes == [0] and not own:  # stamps that are all midnight are labels of days
        zone = "UTC"
    elif own and len(minutes) <= 2 and _all_midnight(intake, table, column, own):
        zone = own
    elif not (zone := shops or own or ""):
        _without_zone(intake, column, minutes)
    elif own and zone != own:
        _note_other_zone(intake, column, own, zone)
    day = f"timezone({literal(zone)}, {instant})" if zone and zone != "UTC" else utc
    return Days(f"CASE WHEN isfinite({column.ref}) THEN {day}::DATE END", timed=len(minutes) > 2)


def _own_zone(column: Column) -> str | None:
    """The zone that the column was written in, unless that is UTC, which says nothing about the shop."""
    if offset := re.fullmatch(r"(?:UTC)?([-+])(\d\d):00", column.zone or ""):
        sign = "-" if offset[1] == "+" else "+"  # the signs in these names are the other way round
        return f"Etc/GMT{sign}{int(offset[2])}" if int(offset[2]) else None
    return column.zone if column.zone != "UTC" and _is_zone(column.zone) else None


def _all_midnight(intake: Intake, table: Table, column: Column, zone: str) -> bool:
    clock = f"timezone({literal(zone)}, {column.ref})::TIME"
    return bool(
        intake.one(f"SELECT bool_and({clock} = TIME '00:00') FROM {table.view} WHERE isfinite({column.ref})")[0]
    )


def _note_other_zone(intake: Intake, column: Column, own: str, zone: str) -> None:
    intake.note(f"The times in column {shown(column.name)} are in {own}, and count on the days of --timezone {zone}.")


def _from_text(intake: Intake, table: Table, column: Column) -> Days:
    if column.holds_days and not any(":" in value for value in column.sample):
        count, latest = intake.one(f"SELECT approx_count_distinct({column.ref}), max({column.ref}) FROM {table.view}")
        if count > MOST_SPELLINGS:
            raise SourceError(
                f"Column {shown(column.name)} has hundreds of years of days, such as {shown(latest)}. "
                "Leave out those that are far ahead."
            )
    stamps = intake.store("stamps", _split_stamps(table, column))
    spellings = [
        row[0] for row in intake.all(f"SELECT DISTINCT day FROM {stamps} WHERE day <> '' LIMIT {MOST_SPELLINGS}")
    ]
    if len(spellings) == MOST_SPELLINGS:
        raise SourceError(
            f"Column {shown(column.name)} does not hold dates: it has {shown(spellings[0])}. Set --date-column."
        )
    days = settle_days(intake, spellings, column.name)
    expected = intake.settled.period.unit if intake.settled.period else intake.options.period
    if not days and (named := named_periods(spellings, column.name, expected)):
        intake.named_unit, days = named
        if intake.named_unit == "week":
            intake.how["Weeks"] = "numbered as in ISO 8601, in which week 1 has its year's first Thursday"
    if not days:
        refuse_periods(spellings, f"The values of {shown(column.name)}", share=0.8)
    pairs = literal(json.dumps([{"day": spelling, "written": str(day)} for spelling, day in days.items()]))
    known = f"""(SELECT unnest(from_json({pairs}, '[{{"day": "VARCHAR", "written": "DATE"}}]'), recursive := true))"""
    clocks, zoned, local = intake.one(
        f"SELECT count(DISTINCT minutes), list(DISTINCT minutes) FILTER (east IS NOT NULL), bool_or(east <> 0) "
        f"FROM {stamps}"
    )
    day = "written"
    # Stamps that are all midnight are labels of days, and moving them to another zone would shift every one.
    if zoned and zoned != [0]:
        if zone := _shop_zone(intake):
            instant = "timezone('UTC', written + to_minutes(minutes - east))"
            day = f"coalesce(timezone({literal(zone)}, {instant})::DATE, written)"
            if local and zone == "UTC":
                _note_other_zone(intake, column, "a local zone", zone)
        elif not local:
            _without_zone(intake, column, zoned)
    lookup = intake.store(
        f"days_{column.ref}", f"SELECT spelling, {day} AS value FROM {stamps} JOIN {known} USING (day)"
    )
    return Days(f"{lookup}.value", f"LEFT JOIN {lookup} ON {lookup}.spelling = {column.ref}::VARCHAR", clocks > 2)


def _split_stamps(table: Table, column: Column) -> str:
    """Each distinct spelling as the text of its day, minutes since midnight, and the zone's minutes east of UTC."""
    named_zones = " ".join(f"WHEN part.zone = '{name}' THEN {east}" for name, east in ZONE_NAMES.items())
    return rf"""
        WITH spelled AS (SELECT DISTINCT {column.ref}::VARCHAR AS spelling FROM {table.view}),
        plain AS (
            SELECT spelling, replace({trimmed("spelling")}, chr(8239), ' ') AS bare,
                CASE WHEN regexp_full_match(bare, '1\d{{9}}(\d{{3}})?(\.\d+)?')
                    THEN make_timestamp(bare[:10]::BIGINT * 1000000)::VARCHAR || 'Z' ELSE bare END AS stamp
            FROM spelled
        ),
        split AS (
            SELECT *, regexp_extract(stamp, {literal(STAMP)}, ['day', 'hour', 'minute', 'half', 'zone']) AS part,
                regexp_extract(part['zone'], '([-+])(\d\d?):?(\d\d)?$', ['sign', 'hours', 'minutes']) AS shift
            FROM plain
        )
        SELECT spelling, if(part.day = '', regexp_replace(stamp, '^(\d+)\.\d+$', '\1'), part.day) AS day,
            try_cast(part.minute AS INTEGER) + 60 * CASE WHEN part.half = '' THEN try_cast(part.hour AS INTEGER)
                ELSE try_cast(part.hour AS INTEGER) % 12 + if(part.half ILIKE 'p%', 12, 0) END AS minutes,
            CASE {named_zones} ELSE if(shift.sign = '-', -1, 1)
                * (60 * try_cast(shift.hours AS INTEGER) + coalesce(try_cast(shift.minutes AS INTEGER), 0)) END AS east
        FROM split"""


def _shop_zone(intake: Intake) -> str | None:
    """None when the user has named no zone."""
    zone = intake.options.timezone
    if not _is_zone(zone):
        raise SourceError(f"There is no time zone {shown(zone)}. Give --timezone a name such as Europe/Rome.")
    if zone == "UTC" and "timezone" not in intake.options.model_fields_set:
        return None
    intake.how["Time zone"] = zone
    return zone


def _is_zone(name: str | None) -> bool:
    try:
        return bool(name and ZoneInfo(name))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return False


def _without_zone(intake: Intake, column: Column, minutes: list[float]) -> None:
    if 0 < len(minutes) <= 2 and all(m % 15 == 0 and (m == 0 or m >= 13 * 60) for m in minutes):
        hour, minute = divmod(int(max(minutes)), 60)
        raise SourceError(
            f"The times in column {shown(column.name)} are {hour:02}:{minute:02} UTC, which may be the midnight that "
            "starts the shop's next day. Name the shop's zone with --timezone, such as Europe/Rome or UTC."
        )
    intake.note(f"The times in column {shown(column.name)} are counted on UTC days. Set --timezone to the shop's zone.")


def settle_days(intake: Intake, spellings: list[str], column: str) -> dict[str, date]:
    """The day for each spelling that has one. Spellings with different punctuation are settled apart."""
    days = {}
    styles: dict[str, Choices] = defaultdict(dict)
    for spelling in sorted(spellings):
        found = meanings(spelling)
        if "any" in found:
            days[spelling] = found["any"]
        elif found:
            styles["".join(re.findall(r"(?<=\d)[-./](?=\d)", spelling)[:1])][spelling] = found
    for style, choices in styles.items():
        order: str | None = intake.options.date_order
        habit = f"order of dates with {style!r}"
        if order == "auto":
            order = (intake.habits_of_others or {}).get(habit)
            order = order or _order(choices, style, column, few=len(choices) <= len(spellings) / 50)
        if order:
            intake.habits[habit] = order
            days |= {spelling: found[order] for spelling, found in choices.items() if order in found}
            intake.how["Date order"] = WORDS[order]
    return days


def _order(choices: Choices, style: str, column: str, *, few: bool) -> str | None:
    """None leaves a few ambiguous dates among many clear ones to be set aside."""
    read = {order: [found[order] for found in choices.values() if order in found] for order in WORDS}
    most = max(map(len, read.values()))
    fitting = [order for order in WORDS if len(read[order]) == most]
    if "ymd" in fitting and len(fitting) > 1:
        spans = {order: max(read[order]) - min(read[order]) for order in fitting}
        if all(spans["ymd"] < spans[order] for order in fitting[:-1]):
            return "ymd"
        if style != "-" or spans["ymd"] > min(spans.values()) or max(read["ymd"]) > date.today():
            fitting.remove("ymd")
    if len(fitting) == 1:
        _refuse_mixture(choices, fitting[0], column)
        return fitting[0]
    if style == "." and "dmy" in fitting and all(found.keys() != {"mdy"} for found in choices.values()):
        return "dmy"
    _refuse_mixture(choices, fitting[0], column, tolerated=0)
    if all(read[order] == read[fitting[0]] for order in fitting):
        return fitting[0]
    for order in fitting:
        if most > 12 and all(day.day == 1 for day in read[order]):
            return order
    if few:
        return None
    spelling, found = next((s, f) for s, f in choices.items() if len({f.get(order) for order in fitting}) > 1)
    days = " or ".join(f"{found[order]:%d %B %Y} (--date-order {order})" for order in fitting if order in found)
    raise SourceError(f"{shown(spelling)} in column {shown(column)} could be {days}, and no other date settles it.")


def _refuse_mixture(choices: Choices, order: str, column: str, tolerated: int = 1) -> None:
    other = {"dmy": "mdy", "mdy": "dmy"}.get(order)
    against = [spelling for spelling, found in choices.items() if other in found and order not in found]
    backing = [spelling for spelling, found in choices.items() if order in found and other not in found]
    if backing and len(against) > tolerated:
        raise SourceError(
            f"Column {shown(column)} mixes dates with the {WORDS[order]} ({shown(backing[0])}) and with the "
            f"{WORDS[str(other)]} ({shown(against[0])}). Export them one way, or set --date-order."
        )
