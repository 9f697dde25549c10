"""The rows of a stock or of open orders as a data frame: matched to the series, in single units, and judged."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.config import Settings
from forecaster.periods import DAY_ZERO_SQL, WEEK, Period, to_day
from forecaster.planning.orders.reading.columns import SUPPLIERS
from forecaster.sales.directory import Directory, Name
from forecaster.sources.columns.described import Described
from forecaster.sources.columns.wording import SMALL_MEASURES, WORKING_DAYS, days_in, singles_in, words_of
from forecaster.sources.listings import BETWEEN_LABELS, Listing, read_listing
from forecaster.sources.options import Roles
from forecaster.sources.read import scratch_connection
from forecaster.text.messages import shown

UNKNOWN = "unknown"  # as a state
EARLIEST, LATEST = to_day("1971-01-01"), to_day("2099-01-01")  # ERPs write a date beyond these for none
CUT_DATE = re.compile(r"\d{4}-\d\d-\d")
SLACK = 1e-6  # of a unit or a period
COUNTED = ("on_hand", "available", "quantity", "outstanding")  # whose last digits cannot be guessed from other rows


def doubt(rows: pd.DataFrame, where: Any, cause: str | pd.Series) -> None:
    """Gives those rows a problem, unless they have one."""
    if np.any(where):
        rows["problem"] = rows.problem.astype(object).mask(where & rows.problem.isna(), cause)


def caution(rows: pd.DataFrame, where: Any, text: str | pd.Series) -> None:
    """Adds to any that those rows have."""
    if np.any(where):
        texts = pd.Series(text, rows.index, object)[where]
        earlier = rows.caution[where]
        rows.loc[where, "caution"] = texts.where(earlier.isna(), earlier.fillna("") + "; " + texts)


def worded(values: pd.Series, words: Callable[[Any], Any]) -> pd.Series:
    """What `words` makes of each value, worked out once for those that are alike. An empty one stays so."""
    codes, distinct = pd.factorize(values)
    return pd.Series(np.array([*map(words, distinct), None], object)[codes], values.index, object)


def _cells(column: pa.ChunkedArray, order: pa.Array) -> pd.Series:
    """Numbers with NaN for an empty cell, or objects with None. Most columns are empty throughout."""
    values = column.take(order if column.null_count < len(column) else order[:1])
    cells = values.to_numpy()
    return pd.Series(np.broadcast_to(cells, len(column)), dtype=cells.dtype, copy=True)


class Lines(NamedTuple):
    """`rows` has the listing's columns with days as numbers, `series_id`, `is_series`, and `problem`."""

    rows: pd.DataFrame
    described: Described
    listing: Listing

    @classmethod
    def read(cls, source: Any, described: Described, settings: Settings, roles: Roles, directory: Directory) -> "Lines":
        days = [field.name for field in described.fields if field.kind == "day"]
        changed = [f"({name} - {DAY_ZERO_SQL})::DOUBLE AS {name}" for name in days]
        changed.append(
            "named AS named" if described is SUPPLIERS else "CASE WHEN NOT is_series THEN named END AS named"
        )
        with scratch_connection(settings.workers) as (con, folder):
            listing = read_listing(con, source, settings, described, roles, folder, directory.is_product)
            table = con.sql(f"""
                SELECT * EXCLUDE (others, unreadable) REPLACE ({", ".join(changed)}), unreadable AS problem
                FROM ({directory.matched(con, listing)})
                WHERE is_series OR NOT is_labelled_total
            """).to_arrow_table()
        order = pc.sort_indices(table, [(name, "ascending") for name in ("line", "series_id", "content")])
        rows = pd.DataFrame({name: _cells(table[name], order) for name in table.column_names}, copy=False)
        rows[days] = rows[days].where((rows[days] > EARLIEST) & (rows[days] < LATEST))
        return cls(rows, described, listing)

    def has(self, field: str) -> bool:
        return field in self.listing.headers

    def apply_rules(self) -> None:
        for field in self.described.fields:
            if field.rule:
                values = self.rows[field.name]
                doubt(self.rows, values.notna() & ~field.rule.holds(values), f"{field.name} {field.rule.otherwise}")

    def in_singles(self, field: str, case_size: pd.Series, of_row: pd.Series | None = None) -> None:
        """The unit in its cell or header holds, and then that `of_row`."""
        rows = self.rows
        if not (is_counted := rows[field].notna() & (rows[field] != 0)).any():
            return
        units = rows[f"{field}_unit"]
        units = units if of_row is None else units.where(units.notna(), of_row)
        distinct = set(worded(units[is_counted], str.lower))
        if len(distinct) == 1 and distinct <= SMALL_MEASURES:
            return
        size = worded(units, singles_in).astype(float)
        size = size.mask(size == 0, case_size).where(units.notna(), 1.0)
        cause = worded(units, lambda unit: f"{field} is in {shown(unit)}, whose size is not known: give case_size")
        doubt(rows, is_counted & size.isna(), cause)
        rows[field] = rows[field].mask(is_counted, rows[field] * size)

    def in_periods(self, period: Period) -> None:
        """A wait is rounded up, and a shelf life down."""
        rows = self.rows
        for name in (own.name for own in self.described.fields if own.kind == "periods"):
            days = worded(rows[f"{name}_unit"], days_in).astype(float)
            has_unit = rows[f"{name}_unit"].notna() & rows[name].notna()
            doubt(rows, has_unit & days.isna(), f"{name} cannot be read: its unit is no span of time")
            periods = (rows[name] * days / period.rhythm.days).round(3)  # or a year of days is over 12 months
            if name == "lead_time":
                rows["working_days"] = rows.lead_time.where(days == WEEK / WORKING_DAYS)
            elif name == "shelf_life":
                doubt(
                    rows,
                    periods.between(0, 1, "neither"),
                    f"its shelf_life is under a {period.unit}, which is forecast as one",
                )
            rows[name] = rows[name].mask(has_unit, np.floor(periods) if name == "shelf_life" else np.ceil(periods))

    def states(self, meanings: dict[str, str]) -> pd.Series:
        """What each row's status and flags mean. Of several meanings, the first in `meanings` holds."""
        rows = self.rows
        order = [UNKNOWN, *dict.fromkeys(meanings.values())]

        def meaning(labels: str) -> str:
            found = (meanings.get(" ".join(words_of(label)), UNKNOWN) for label in labels.split(BETWEEN_LABELS))
            return min(found, key=order.index)

        both = rows.status.fillna("") + BETWEEN_LABELS + rows["flags"].fillna("")
        rows["status"] = worded(both, lambda labels: labels.strip(BETWEEN_LABELS) or None)
        states = worded(rows.status, meaning)
        doubt(rows, states == UNKNOWN, worded(rows.status, lambda text: f"the status {shown(text)} is not understood"))
        return states

    def ends_early(self, has_lost_rows: bool) -> bool:
        """Whether the file was cut off. Many whole files lack the last line break too, so that is not enough."""
        if (end := self.listing.open_end) is None or end.is_short:
            return end is not None
        if end.cell in end.cells_above or end.header not in self.listing.headers.values():
            return False
        if not end.cell:
            return bool(end.cells_above)
        is_a_beginning = end.cell[-1] in ".,-" or bool(CUT_DATE.fullmatch(end.cell))
        is_a_beginning |= any(cell.startswith(end.cell) for cell in end.cells_above)
        digits_lacking = min(map(len, end.cells_above), default=0) - len(end.cell)
        is_a_count = end.header in map(self.listing.headers.get, COUNTED)
        # Nothing shows that open orders have lost rows.
        is_suspect = has_lost_rows or (self.described.side == "deliveries" and digits_lacking > 0)
        return is_a_beginning or (is_a_count and (is_suspect or digits_lacking > 1))

    def of_strays(self, strays: pd.DataFrame, directory: Directory) -> tuple[dict[str, str], list[str]]:
        """For rows that name no series: a problem for each series that one may be meant for, and the other names."""
        problems: dict[str, str] = {}
        others = []
        for row in strays[~strays.key.duplicated() | strays.key.isna()].itertuples():
            name = Name(row.key, dict(row.named or ()), row.is_series_id, row.stranger)
            # Where nothing fits, the keys may be the supplier's own.
            suspects = directory.names[directory.suspects(name) if self.rows.is_series.any() else slice(None)]
            what = f"names {shown(name)}, which is no series" if name.key or name.named else "has no key"
            cause = f"a row of the {self.described.side}{on_line(row.line)} {what}, and may be meant for this one"
            problems = dict.fromkeys(suspects, cause) | problems
            if len(suspects) == len(directory.names):
                break
            if not len(suspects):
                others.append(str(name))
        return problems, others


def on_line(line: float) -> str:
    return "" if pd.isna(line) else f" (line {line:.0f})"
