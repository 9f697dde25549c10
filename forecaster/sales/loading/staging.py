"""Find the days on which a source differs from what was loaded, and split their rows by block on the local disk."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from forecaster.periods import DAILY, DAY_SQL, DAY_ZERO_SQL, WEEK
from forecaster.sales.rows import EVERY_SERIES
from forecaster.sources.intake import Reading
from forecaster.text.sql import identifier, literal
from forecaster.warehouse.manifest import KEY_BITS, SLOTS, File

KEY_SQL = f"('0x' || md5(series_id)[:{KEY_BITS // 4}])::BIGINT"
SHARED = -1  # the block of plan rows that hold for every series


@dataclass(frozen=True)
class Survey:
    fingerprints: dict[int, str]
    sold: list[int]  # the days that have sales
    unsold: dict[int, str]  # the fingerprints of the rows whose sales are empty

    def of_days(self, days: set[int]) -> "Survey":
        return Survey(
            {day: text for day, text in self.fingerprints.items() if day in days},
            [day for day in self.sold if day in days],
            {day: text for day, text in self.unsold.items() if day in days},
        )


def survey(con: duckdb.DuckDBPyConnection, reading: Reading) -> Survey:
    """One pass over the source."""
    columns = ", ".join(map(identifier, ("series_id", "sales", *sorted([*reading.drivers, *reading.describing]))))
    # The second hash mixes the columns, so that two series which swap their sales change the sum.
    hashed = f"hash(hash({columns})) >> 8"
    has_come = f"date < DATE '{date.today()}'"  # a plan may have 0 in the place of empty sales
    empty = "FILTER (sales IS NULL)"
    days = con.execute(
        f"SELECT {DAY_SQL}, count(sales) > 0 AND ({has_come} OR bool_or(sales <> 0)), count(*) || ':' || sum({hashed}),"
        f" count(*) {empty} || ':' || sum({hashed}) {empty} FROM {identifier(reading.relation)} GROUP BY date"
    ).fetchall()
    return Survey(
        {day: text for day, _, text, _ in days},
        [day for day, sold, _, _ in days if sold],
        {day: text for day, _, _, text in days if text},
    )


def series_in(con: duckdb.DuckDBPyConnection, reading: Reading) -> pa.Table:
    """With their keys, their describing columns and the days of their first and last rows and sales."""
    described = "".join(f", min({name}) AS {name}" for name in map(identifier, reading.describing))
    return con.sql(
        f"SELECT series_id, {KEY_SQL} AS _key, min(date) AS _first_row, max(date) AS _last_row,"
        f" min(date) FILTER (sales > 0) AS first_sale, max(date) FILTER (sales IS NOT NULL) AS _last_sale {described}"
        f" FROM {identifier(reading.relation)} GROUP BY series_id"
    ).to_arrow_table()


def _on_days(days: list[int]) -> str:
    """SQL. Plain bounds let the reader skip what it can, and need no look-up for each row."""
    if not days:
        return "false"
    within = f"date BETWEEN {DAY_ZERO_SQL} + {min(days)} AND {DAY_ZERO_SQL} + {max(days)}"
    has_gaps = len(days) <= max(days) - min(days)
    return f"{within} AND {DAY_SQL} IN (SELECT unnest({days}))" if has_gaps else within


class Stage:
    """The rows of `days`. Sales after `cut` are hidden here, before anything else can see them.

    With `only_what_sold`, the feed has a row only where something sold, so such a row after `cut` is hidden whole.
    """

    def __init__(
        self,
        con: duckdb.DuckDBPyConnection,
        reading: Reading,
        kind: str,
        days: list[int],
        cut: int,
        only_what_sold: bool,
    ) -> None:
        self.con = con
        self.reading = reading
        self.kind = kind
        self.days = days
        self.cut = cut
        self.lines = f"changed_{kind}"
        self.names = f"names_{kind}"
        chosen = _on_days(days)
        if only_what_sold:
            chosen += f" AND ({DAY_SQL} <= {cut} OR {identifier(reading.relation)}.sales IS NULL)"
        # Only a plan may name no series. Names that are left as they are keep their dictionary, which is faster.
        name = "series_id" if kind == "sales" else f"coalesce(series_id, {literal(EVERY_SERIES)})"
        kept_as = "TABLE" if len(days) <= WEEK else "VIEW"  # so that a night's few rows are sought only once
        con.execute(
            f"CREATE OR REPLACE TEMP {kept_as} {self.lines} AS SELECT * REPLACE ({name} AS series_id,"
            f" CASE WHEN {DAY_SQL} <= {cut} THEN sales END AS sales) FROM {identifier(reading.relation)} WHERE {chosen}"
        )
        described = list(map(identifier, reading.describing if kind == "sales" else ()))
        known = f"FILTER ({DAY_SQL} <= {cut if kind == 'sales' else -(2**30)})"
        latest = "".join(f", arg_max({c}, (_last_row, {c})) FILTER (_last_row IS NOT NULL) AS {c}" for c in described)
        con.execute(
            f"CREATE OR REPLACE TEMP TABLE {self.names} AS SELECT series_id,"
            f" {KEY_SQL} AS _key,"
            f" min(_first_row) AS _first_row, max(_last_row) AS _last_row {latest}"
            f" FROM (SELECT {', '.join(['series_id', *described])}, min(date) {known} AS _first_row,"
            f" max(date) {known} AS _last_row FROM {self.lines} GROUP BY ALL) GROUP BY series_id"
        )

    def series(self) -> pa.Table:
        return self.con.sql(f"FROM {self.names} WHERE series_id <> {literal(EVERY_SERIES)}").to_arrow_table()

    def series_count(self) -> int:
        return self.con.execute(f"SELECT count(*) FROM {self.names}").fetchall()[0][0]

    def event_names(self) -> list[str]:
        """In order of their first day."""
        if "event" not in self.reading.drivers:
            return []
        query = f"SELECT event FROM {self.lines} WHERE event <> '' GROUP BY event ORDER BY min(date), event"
        return [name for (name,) in self.con.execute(query).fetchall()]

    def numbers(self) -> dict[str, bool]:
        """For each driver, whether it holds anything but 0 and 1."""
        is_by_share = self.kind == "plan" and not (self.reading.roles.period or DAILY).is_day  # of a period's days
        others = "NOT BETWEEN 0 AND 1" if is_by_share else "NOT IN (0, 1)"
        tests = [
            "false" if name == "event" else f"coalesce(bool_or({identifier(name)} {others}), false)"
            for name in self.reading.drivers
        ]
        found = self.con.execute(f"SELECT count(*), {', '.join(tests)} FROM {self.lines}").fetchone() if tests else None
        return dict(zip(self.reading.drivers, found[1:] if found else (), strict=True))

    def split(self, blocks: int, scratch: Path) -> list[File]:
        """Write its rows and its series by block, under `scratch`."""
        width = SLOTS // blocks
        shift = KEY_BITS - (blocks.bit_length() - 1)
        folder = scratch / self.kind
        drivers = "".join(f", lines.{identifier(name)}" for name in self.reading.drivers)
        part = f"CASE WHEN series_id = {literal(EVERY_SERIES)} THEN {SHARED} ELSE _key >> {shift} END"
        self.con.execute(
            f"COPY (SELECT names.part, names._key AS series_id, date, sales {drivers} FROM {self.lines} AS lines"
            f" JOIN (SELECT series_id, _key, {part} AS part FROM {self.names}) AS names USING (series_id))"
            f" TO {literal(str(folder))} (FORMAT parquet, PARTITION_BY (part), COMPRESSION lz4)"
        )

        def listed(kind: str, path: Path, **slots: int) -> File:
            return File(kind=kind, path=path.relative_to(scratch).as_posix(), size=path.stat().st_size, **slots)

        files = [listed("calendar", path) for path in sorted(folder.glob(f"part={SHARED}/*.parquet"))]
        series = self.series().sort_by("_key")
        starts = np.searchsorted(series["_key"].to_numpy() >> shift, np.arange(blocks + 1))
        for number in np.flatnonzero(np.diff(starts)).tolist():
            slots = {"lo": number * width, "hi": (number + 1) * width}
            files += [listed(self.kind, path, **slots) for path in sorted(folder.glob(f"part={number}/*.parquet"))]
            path = folder / f"series-{number}.parquet"
            pq.write_table(series[starts[number] : starts[number + 1]], path, compression="lz4", use_dictionary=False)
            files.append(listed("series", path, **slots))
        return files
