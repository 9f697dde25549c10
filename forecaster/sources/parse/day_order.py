"""Settle whether the day or the month comes first, from all of a column's spellings together."""

import re
from collections import defaultdict
from datetime import date

from forecaster.errors import SourceError
from forecaster.sources.intake import Intake
from forecaster.sources.parse.day_spelling import meanings
from forecaster.text.messages import shown

Choices = dict[str, dict[str, date]]
WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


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
