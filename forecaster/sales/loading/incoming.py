"""Open the sales and the plan, and survey them. Nothing is written to the warehouse."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import duckdb
import pyarrow as pa

from forecaster.config import Settings
from forecaster.errors import SettingsError, SourceError
from forecaster.periods import DAILY, DAY_SQL, LEAP_YEAR, Period, date_before, to_date, to_day
from forecaster.sales.loading.columns import settle_columns
from forecaster.sales.loading.plans import for_each_series
from forecaster.sales.loading.source_files import SourceChanges
from forecaster.sales.loading.staging import Survey, survey
from forecaster.sales.series import read_series
from forecaster.sources.files.formats import Located
from forecaster.sources.files.locate import File
from forecaster.sources.intake import Reading, unreadable
from forecaster.sources.kinds import as_files
from forecaster.sources.options import Roles
from forecaster.sources.read import read_source, scratch_connection
from forecaster.text.messages import counted
from forecaster.text.sql import identifier
from forecaster.warehouse.manifest import SLOTS, Manifest, SalesStore, SourceFiles
from forecaster.warehouse.storage.storage import Storage

NO_ROWS = "SELECT NULL::VARCHAR AS series_id, NULL::DATE AS date, NULL::DOUBLE AS sales WHERE false"
LONGEST_SILENCE = LEAP_YEAR  # days after the last sale that as_of may lie


@dataclass(frozen=True)
class Incoming:
    con: duckdb.DuckDBPyConnection
    folder: Path
    readings: dict[str, Reading]  # by kind: sales, and perhaps plan
    surveys: dict[str, Survey]
    first_seen: dict[str, int]  # as in the sales store
    brings_plans: bool = True  # whether its days to come take the place of the stored ones
    source_files: SourceFiles | None = None
    last_sale_unread: int | None = None  # in the files that were left unread

    @property
    def period(self) -> Period:
        return self.readings["sales"].roles.period or DAILY

    @property
    def first_sale(self) -> int | None:
        return min(self.surveys["sales"].sold, default=None)

    @property
    def last_sale(self) -> int | None:
        return max([*self.surveys["sales"].sold, *filter(None, [self.last_sale_unread])], default=None)

    def days_after(self, cut: int) -> dict[str, list[int]]:
        """By kind, the days to come that it has rows for."""
        return {kind: [day for day in own.fingerprints if day > cut] for kind, own in self.surveys.items()}

    def with_plan(self, plan: Any, settings: Settings, known: pa.Table) -> "Incoming":
        """Its rows hold for the source's series, and for the `known` ones."""
        con = self.con
        sales = self.readings["sales"]
        planned = read_source(con, plan, settings, name="planned", side="plan", settled=sales.roles, folder=self.folder)
        planned = for_each_series(con, planned, sales, known)
        return replace(
            self, readings=self.readings | {"plan": planned}, surveys=self.surveys | {"plan": survey(con, planned)}
        )


def first_day_to_read(manifest: Manifest, settings: Settings) -> date | None:
    """None where the whole history is needed. A blocked run's days count as not loaded."""
    stores = [store for store in (manifest.sales_store, manifest.quarantined) if store]
    last_sale = manifest.sales_store.last_sale
    if settings.read_all or last_sale is None or any(store.lost_days or not store.is_whole for store in stores):
        return None
    return date_before(last_sale, settings.reread_days)


@contextmanager
def opened(source: Any, settings: Settings, base: Manifest) -> Iterator[Incoming]:
    """What `base` has loaded already may be left out: unchanged files, and a database's older days."""
    before = base.quarantined or base.sales_store
    since = first_day_to_read(base, settings)
    settled = before.roles or (Roles(period=DAILY) if before.files else None)
    with scratch_connection(settings.workers) as (con, folder):

        def read(given: object, habits: dict[str, str] | None = None) -> Incoming:
            sales = read_source(
                con, given, settings, settled=settled, since=since, folder=folder, habits_of_others=habits
            )
            sales, first_seen = settle_columns(con, sales, before)
            sales = _with_unknowns(con, sales, partial(_stored_names, Storage(settings.warehouse), before))
            return Incoming(con, folder, {"sales": sales}, {"sales": survey(con, sales)}, first_seen)

        try:
            source = as_files(con, source)
        except OSError as error:
            raise unreadable("The source", error) from error
        if not isinstance(source, Located):
            yield read(source)
            return
        files = SourceChanges(source.files, before, settings)
        incoming = _only_new(files, read, con, folder) if since and not base.quarantined else None
        if incoming is None:
            incoming = read(source)
            incoming = replace(incoming, source_files=files.record(incoming.readings["sales"]))
        yield incoming


def _only_new(
    files: SourceChanges, read: Callable[..., Incoming], con: duckdb.DuckDBPyConnection, folder: Path
) -> Incoming | None:
    """None if every file has to be read. That is also what judges anything doubtful in the new ones."""
    if (earlier := files.earlier) is None:
        return None
    con.execute(f"CREATE TEMP VIEW no_rows AS {NO_ROWS}")
    nothing = Reading("no_rows", roles=files.before.roles or Roles())
    incoming = Incoming(con, folder, {"sales": nothing}, {"sales": Survey({}, [], {})}, files.before.first_seen)
    chosen: list[File] = []
    # A new file's days show only once it is read. If others have rows of those days, it is read again with them.
    while (needed := files.needed(incoming.readings["sales"].spans)) != chosen:
        chosen = needed
        if len(chosen) == len(files.files):
            return None
        try:
            incoming = read(Located(chosen), earlier.habits)
        except SourceError:
            return None
        if not files.is_like_the_others(incoming.readings["sales"], incoming.surveys["sales"].sold):
            return None
    sales = incoming.readings["sales"]
    days = files.days_read_whole(sales.spans, incoming.surveys["sales"].fingerprints)
    con.execute(
        f"CREATE TEMP VIEW whole_days AS FROM {identifier(sales.relation)}"
        f" WHERE {DAY_SQL} IN (SELECT unnest({sorted(days)}::INTEGER[]))"
    )
    note = f"Files of the source that have not changed, and were not read: {len(files.files) - len(chosen):,}."
    notes = [*sales.notes, note] if len(files.files) > 1 else sales.notes
    return replace(
        incoming,
        readings={"sales": replace(sales, relation="whole_days", notes=notes)},
        surveys={"sales": incoming.surveys["sales"].of_days(days)},
        source_files=files.record(sales, chosen),
        last_sale_unread=files.last_sale_outside(chosen),
    )


def _stored_names(storage: Storage, sales_store: SalesStore) -> pa.Table:
    return read_series(storage, sales_store, 0, SLOTS).select(["series_id"])


def _with_unknowns(con: duckdb.DuckDBPyConnection, reading: Reading, stored_names: Callable[[], pa.Table]) -> Reading:
    """A day whose only row was set aside is unknown. With no row at all, it would count as selling 0."""
    if not (aside := {(issue.series_id, issue.day) for issue in reading.issues if issue.series_id and issue.day}):
        return reading
    rows = identifier(reading.relation)
    period = reading.roles.period or DAILY
    aside = {(name, period.to_date(period.number(to_day(day)))) for name, day in aside}
    con.register("aside", pa.table(dict(zip(("series_id", "date"), zip(*aside, strict=True), strict=True))))
    con.register("stored_names", stored_names())
    con.execute(
        f"CREATE OR REPLACE TEMP TABLE unknowns AS FROM aside ANTI JOIN {rows} USING (series_id, date)"
        f" WHERE series_id IN (SELECT series_id FROM {rows} UNION ALL FROM stored_names)"
        f" AND date BETWEEN (SELECT min(date) FROM {rows}) AND (SELECT max(date) FROM {rows});"
        f" CREATE OR REPLACE TEMP VIEW with_unknowns AS FROM {rows} UNION ALL BY NAME FROM unknowns"
    )
    return replace(reading, relation="with_unknowns")


def settled_as_of(
    as_of: int | None, base: Manifest, incoming: Incoming, keep: int, timezone: str, notes: list[str]
) -> int:
    """`keep` is the days of history that are kept."""
    before = base.quarantined or base.sales_store
    firsts = [day for day in (incoming.first_sale, before.first_sale) if day is not None]
    lasts = [day for day in (incoming.last_sale, before.last_sale) if day is not None]
    if not lasts:
        raise SourceError("The source has no sales: its sales column is empty in every row.")
    today = to_day(datetime.now(ZoneInfo(timezone)))
    if as_of is not None and as_of > max(today, *lasts):
        raise SettingsError(
            f"as_of is {to_date(as_of)}, which is in the future. It is the last day of known sales, "
            f"and those end on {to_date(max(lasts))}."
        )
    if not incoming.period.is_day:
        lasts = [_last_complete(incoming.period, max(lasts), today, notes)]
        as_of = None if as_of is None else _on_a_period(incoming.period, as_of, lasts[0])
        if lasts[0] < min(firsts):
            raise SourceError(f"The sales do not cover a whole {incoming.period.unit} yet.")
    if as_of is None:
        return max(lasts + ([] if base.as_of is None else [base.as_of]))
    if as_of < min(firsts) or as_of > max(lasts) + LONGEST_SILENCE:
        raise SettingsError(
            f"as_of is {to_date(as_of)}, but the sales run from {to_date(min(firsts))} to {to_date(max(lasts))}."
        )
    if base.as_of is not None and as_of < base.as_of - keep:
        raise SettingsError(
            f"as_of is {to_date(as_of)}, further back than the {keep} days of history that are kept. "
            "Raise keep_days, or use `forecaster backtest`."
        )
    return as_of


def _last_complete(period: Period, last_sale: int, today: int, notes: list[str]) -> int:
    """Of sales that come by the week or the month."""
    number = period.number(last_sale)
    if number != period.number(today):
        return last_sale
    notes.append(f"The {period.unit} of {to_date(last_sale)} is not over, so its sales are not used yet.")
    return period.dated(number - 1)


def _on_a_period(period: Period, as_of: int, last_sale: int) -> int:
    """The latest date of a period up to `as_of`. One that has no sales yet is not waited for until the next is due."""
    number = period.number(as_of) - (period.dated(period.number(as_of)) > as_of)
    return period.dated(number - (period.dated(number) > last_sale))


def partial_period_notes(before: SalesStore, incoming: Incoming, period: Period, as_of: int) -> list[str]:
    """For daily sales that are forecast by the week or the month."""
    first = period.last_known(as_of, incoming.period) + 1
    days = as_of + 1 - period.first_day(first)
    first_sale = min(day for day in (before.first_sale, incoming.first_sale) if day is not None)
    if period.number(first_sale) >= first:
        raise SourceError(f"The sales do not cover a whole {period.unit} yet.")
    if period == incoming.period or not days:
        return []
    return [
        f"The {period.unit} of {period.to_date(first)} is not over. It is forecast whole, "
        f"and its first {counted(days, 'day')} of sales will count once it is."
    ]
