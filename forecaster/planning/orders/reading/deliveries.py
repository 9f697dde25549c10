"""From the lines of open orders to what is coming for each series, and what has come."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from forecaster.errors import SourceError
from forecaster.periods import Period
from forecaster.planning.orders.reading.columns import LINE_STATES
from forecaster.planning.orders.reading.lines import SLACK, Lines, doubt, on_line, worded
from forecaster.sales.directory import Directory
from forecaster.sources.columns.wording import singles_in
from forecaster.text.messages import EXAMPLES, counted, listed

QUANTITIES = ["quantity", "received", "cancelled", "outstanding"]
LINE_COLUMNS = ["series_id", "date", "coming", "is_open", "came", "came_on"]
OF_ODOO = r"(?i)\b(?:purchase|rfq|to approve)\b"  # among the statuses
PARTLY = r"(?i)\bpart|teil"


class Deliveries(NamedTuple):
    lines: pd.DataFrame  # LINE_COLUMNS. `is_open` is the file's own word that a line has not come, whatever its date
    problems: dict[str, str]  # by series
    notes: list[str]
    unknown: dict[str, str] = {}  # by series, a column that is not used
    finished: pd.DataFrame | None = None  # the lines that say when they were ordered and when they came


def of_stock_column(items: pd.DataFrame) -> Deliveries:
    own = items[items.on_order > 0]
    lines = own.reset_index().assign(date=own.due_on.to_numpy(), coming=own.on_order.to_numpy(), is_open=True)
    return Deliveries(lines.assign(came=0.0, came_on=np.nan)[LINE_COLUMNS], {}, [])


def deliveries_in(lines: Lines, items: pd.DataFrame, directory: Directory, period: Period) -> Deliveries:
    """`items` are those of the stock, by their keys."""
    if lines.ends_early(has_lost_rows=False):
        raise SourceError(
            "The deliveries end in mid-line, so open orders may be lost. Export them again. If the file is whole, end "
            "its last line with a line break."
        )
    rows = lines.rows
    if lines.has("order"):  # an order's later lines may leave out what its first one says
        of_order = ["order", "status", "date", "ordered_on"]
        is_later_line = rows.order.isna() & rows.status.isna() & rows.line.notna()
        first_lines = rows[of_order].groupby((~is_later_line).cumsum()).transform("first")
        rows.loc[is_later_line, of_order] = rows[of_order].fillna(first_lines)[is_later_line]
    items = items[items.index.notna()]
    of_item = items[["case_size", "lead_time"]].reindex(rows.series_id).set_axis(rows.index)
    # An ERP gives each line the size of its own unit, whatever that is called.
    has_own_size = rows.unit.notna() & rows.case_size.notna() & (worded(rows.unit, singles_in) != 1)
    for name in QUANTITIES:
        lines.in_singles(name, rows.case_size.fillna(of_item.case_size), rows.unit.mask(has_own_size, "case"))
    lines.apply_rules()
    if not lines.has("date"):
        rows["date"] = rows.ordered_on + np.ceil(of_item.lead_time * period.rhythm.days)
    is_over = _settle_quantities(lines)
    doubt(rows, rows.coming.isna(), "quantity is empty")
    doubt(rows, (rows.coming > 0) & rows.date.isna(), "date is empty")
    is_a_remark = ~rows.is_series & rows[QUANTITIES].isna().all(axis=1) & rows.date.isna()
    counts = ~_is_repeated(rows) & ~is_a_remark & (rows.state != "never")

    strays = rows[counts & (rows.coming != 0) & ~rows.is_series & ~rows.series_id.isin(items.index)]
    problems, others = lines.of_strays(strays, directory)
    for row in rows[counts & rows.is_series & rows.problem.notna()][::-1].itertuples():
        problems[row.series_id] = f"in its deliveries{on_line(row.line)}, {row.problem}"
    notes = []
    if len(statuses := rows.status[is_over].dropna()):
        kinds = listed(sorted(statuses.unique()))
        notes.append(f"Deliveries with the status {kinds} are not coming: {counted(len(statuses), 'row')}.")
    if others:
        names = listed(others, EXAMPLES)
        notes.append(
            f"The deliveries have {counted(len(others), 'key')} unlike any of the sales, for no series: {names}."
        )
    unknown = dict(rows[counts & (rows.coming > 0)][["series_id", "unknown"]].dropna().to_numpy())
    finished = rows[counts & rows.problem.isna() & rows.ordered_on.notna() & rows.received_on.notna()]
    return Deliveries(rows[counts & rows.is_series][LINE_COLUMNS], problems, notes, unknown, finished)


def _settle_quantities(lines: Lines) -> pd.Series:
    """Adds the column `state`, and those of LINE_COLUMNS. Returns which lines their status ends."""
    rows = lines.rows
    state = lines.states(LINE_STATES)
    statuses = rows.status.fillna("").astype(str)
    is_odoo = lines.listing.headers.get("status", "").lower() == "state" or statuses.str.contains(OF_ODOO).any()
    has_figures = rows.outstanding.notna() | lines.has("received")
    state = state.mask(state == "silent", None)
    state = state.mask(state == "sent", "never" if is_odoo else "open")
    state = state.mask(state == "done", np.where(has_figures, "open", "arrived"))
    state = state.mask(state.isna() & rows.received_on.notna() & ~has_figures, "arrived")
    is_over = state.isin(["never", "closed", "arrived"])
    rest = (rows.quantity - rows.received.fillna(0) - rows.cancelled.fillna(0)).clip(lower=0)

    differ = lines.has("received") & ((rows.outstanding - rest).abs() > SLACK)
    doubt(rows, ~is_over & differ, "what is outstanding is not the quantity less what was received")
    doubt(rows, (state == "arrived") & (rows.received == 0) & (rest > 0), "it is called received, and none of it was")
    is_partial = ~is_over & statuses.str.contains(PARTLY)
    doubt(rows, is_partial & ~has_figures, "it is partly received, and no column says how much")

    in_full = rows.quantity.where(state.isin(["closed", "arrived"]), 0)
    rows["state"] = state
    rows["coming"] = rows.outstanding.fillna(rest).mask(is_over, 0)
    rows["is_open"] = has_figures | state.notna() | lines.has("received_on")
    rows["came"] = rows.received.fillna(rows.quantity - rows.outstanding).fillna(in_full).fillna(0)
    rows["came_on"] = rows.received_on.fillna(rows.date)
    return is_over


def _is_repeated(rows: pd.DataFrame) -> pd.Series:
    """Two lines that are alike may be two orders, unless they have a number."""
    is_copy = rows.duplicated("content")
    is_coming = rows.coming > 0
    doubt(rows, is_copy & is_coming & rows.order.isna(), "the line is given twice, with no order's number")
    is_same_line = rows.order.notna() & rows.order_line.notna() & rows.duplicated(["series_id", "order", "order_line"])
    doubt(rows, is_same_line & ~is_copy & is_coming, "the same line of an order is given twice, and they differ")
    return is_copy & rows.order.notna()
