"""Load a source, and a plan, into the ledger. Only the days that differ from the last load are merged."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from forecaster.config import Settings
from forecaster.days import to_date
from forecaster.drivers.design import DAYS_BEFORE
from forecaster.ingest.reading import DataIssue
from forecaster.ledger import trading
from forecaster.ledger.blocks import BlockUpdate, Change
from forecaster.ledger.calendar import public_holidays
from forecaster.ledger.incoming import Incoming
from forecaster.ledger.merge import Tally
from forecaster.ledger.rows import days_of, quarter
from forecaster.ledger.series import NOT_YET
from forecaster.ledger.staging import SHARED, Stage
from forecaster.warehouse.manifest import File, Ledger, of_kind
from forecaster.warehouse.store import Store

BLOCK_SERIES = 2048
PLAN_DAYS = 120  # how far ahead plans are kept, unless the horizon is longer
HAPPENINGS = {
    "summed": "rows shared their series and day with another, and were summed",
    "return": "rows had a negative quantity, and were netted as returns",
    "correction": "days of single series differ from what was loaded before; those series are replayed",
}


def load(
    store: Store, run_id: str, before: Ledger, incoming: Incoming, as_of: int, settings: Settings
) -> tuple[Ledger, list[DataIssue]]:
    """Whether the source's later sales come with a plan depends on the kind of feed, which the earlier days show."""

    def loaded(only_what_sold: bool) -> tuple[Ledger, list[DataIssue]]:
        return _load(store, run_id, before, incoming, as_of, settings, only_what_sold)

    cut = before.cut_after(as_of)
    if not incoming.readings["sales"].drivers or (incoming.last_sale or cut) <= cut:
        return loaded(False)
    expected = _lists_only_what_sold(store, before, cut)
    ledger, issues = loaded(expected)
    return (ledger, issues) if _lists_only_what_sold(store, ledger, cut) == expected else loaded(not expected)


def _lists_only_what_sold(store: Store, ledger: Ledger, as_of: int) -> bool:
    return ledger.is_whole and trading.read_trading(store, ledger, as_of).only_what_sold


def _load(
    store: Store, run_id: str, before: Ledger, incoming: Incoming, as_of: int, settings: Settings, only_what_sold: bool
) -> tuple[Ledger, list[DataIssue]]:
    ledger = before.model_copy(deep=True)
    ledger.roles, ledger.first_seen = incoming.readings["sales"].roles, incoming.first_seen
    ledger.lost_days = sorted(set(before.lost_days) - set(incoming.surveys["sales"].fingerprints))
    ledger.cut = cut = before.cut_after(as_of)
    reach = cut + max(PLAN_DAYS, settings.horizon + DAYS_BEFORE)
    stages = {kind: _stage(incoming, kind, ledger, cut, reach, only_what_sold) for kind in incoming.readings}
    named = [stage.series() for stage, _ in stages.values()]
    for stage, _ in stages.values():
        ledger.drivers |= {name: ledger.drivers.get(name, False) or number for name, number in stage.numbers().items()}
        ledger.events = list(dict.fromkeys([*ledger.events, *stage.events()]))
    ledger.describing = list(dict.fromkeys([*ledger.describing, *incoming.readings["sales"].describing]))
    ledger.series = max(before.series, len(named[0]))
    wanted = max(-(-ledger.series // BLOCK_SERIES), min(settings.shards, ledger.series), 1)
    ledger.blocks = max(before.blocks, 1 << (wanted - 1).bit_length())
    rewrite = any(getattr(ledger, name) != getattr(before, name) for name in ("blocks", "describing"))
    rewrite |= list(ledger.drivers) != list(before.drivers) or not trading.is_complete(store, before)

    changes = {}
    for kind, stored in (("sales", ("sales",)), ("plan", ("plan", "calendar"))):
        staged, replaced = stages.get(kind) or (None, [])
        days = [*replaced, *(staged.days if staged else [])]
        days += [file.first for file in before.files if rewrite and file.kind in stored]
        last_sale = NOT_YET if kind == "plan" else -NOT_YET if incoming.last_sale is None else incoming.last_sale
        changes[kind] = Change(staged, np.array(replaced), set(quarter(np.array(days, int)).tolist()), last_sale)
        if staged and staged.days:
            staged.split(ledger.blocks)
    issues = [issue for reading in incoming.readings.values() for issue in reading.issues]
    if any(change.quarters for change in changes.values()):
        with ThreadPoolExecutor(settings.workers) as pool:
            blocks = (BlockUpdate(store, run_id, ledger, rewrite, number) for number in range(SHARED, ledger.blocks))
            updates = list(pool.map(lambda block: block.apply(changes, named), blocks))
        files = [file for update in updates for file in update.files]
        ledger.files = files + _trading(store, run_id, ledger, updates, changes["sales"].quarters)
        ledger.series = sum(update.series for update in updates)
        first_sale = min(update.opened for update in updates)
        ledger.opened = first_sale if first_sale < NOT_YET else ledger.opened
        issues += _reported(sum((update.tally for update in updates), Tally()))
    if settings.country and ledger.opened is not None:
        holidays = public_holidays(settings.country, ledger.opened, reach)
        ledger.events = list(dict.fromkeys([*ledger.events, *holidays.values()]))
    return ledger, issues


def _stage(
    incoming: Incoming, kind: str, ledger: Ledger, cut: int, reach: int, only_what_sold: bool
) -> tuple[Stage, list[int]]:
    """The changed days, and those whose stored plan gives way. Notes the new fingerprints in `ledger`."""
    reading, held = incoming.readings[kind], ledger.fingerprints.setdefault(kind, {})
    columns = ",".join(reading.drivers + reading.describing)
    offered = incoming.surveys[kind].fingerprints
    if only_what_sold:
        offered = incoming.surveys[kind].unsold | {day: text for day, text in offered.items() if day <= cut}
    found = {
        day: f"{text}:{len(columns)}{'?' if day > cut else ''}"
        for day, text in offered.items()
        if day <= (reach if reading.drivers and incoming.brings_plans else cut)
    }
    changed = sorted(day for day, text in found.items() if held.get(day) != text)
    # A source with no plan at all, such as one day's file, leaves the stored plan alone.
    has_plan = incoming.brings_plans and (kind == "plan" or max(found, default=cut) > cut)
    cancelled = [day for day in held if day > cut and day not in found and has_plan]
    held.update(found)
    for day in cancelled:
        del held[day]
    stage = Stage(incoming.con, reading, kind, changed, cut, incoming.folder, only_what_sold)
    return stage, [day for day in changed if day > cut] + cancelled


def _trading(store: Store, run_id: str, ledger: Ledger, updates: list[BlockUpdate], quarters: set[int]) -> list[File]:
    """Also notes the last day with sales, and the first day with any, in `ledger`."""
    old = [store.read_table(file) for file in of_kind(ledger.files, "trading")]
    parts = [table.filter(~np.isin(quarter(days_of(table["date"])), list(quarters))) for table in old]
    parts += [part for update in updates for part in update.trading]
    return trading.write_trading(store, f"data/{run_id}/trading.parquet", ledger, parts)


def _reported(tally: Tally) -> list[DataIssue]:
    issues = []
    for kind, text in HAPPENINGS.items():
        if days := sorted(day for what, day in tally if what == kind):
            rows, (first, last) = sum(tally[kind, day] for day in days), map(to_date, (days[0], days[-1]))
            when = f"On {first}" if first == last else f"From {first} to {last}"
            issues.append(DataIssue(kind, f"{when}, {rows:,} {text}.", day=last, rows=rows))
    return issues
