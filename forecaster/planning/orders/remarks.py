"""What there is to say about the orders: each line's caution and concern, and the run's alerts."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.checks.alerts import Alert, Findings
from forecaster.planning.demand import IDLE_DAYS, SavedDemand
from forecaster.planning.orders.reading.lines import SLACK, caution
from forecaster.sources.intake import DataIssue
from forecaster.text.messages import EXAMPLES, ROWS_LISTED, counted, listed, shown
from forecaster.warehouse.schemas import NO_ROW

ODD = "check"  # begins a caution that also raises a warning
ODD_TIMES = 25  # the demand of the lead time and review
LEAST_DEMAND = 10  # sales, which stand in for less than that
LEAST_CONCERN = 0.5  # units
WASTEFUL = 0.1  # of an order
CONCERNS = np.array(["runs out", "late", "expires", "excess"], object)


def add_cautions(items: pd.DataFrame, saved: SavedDemand, unit: str) -> None:
    """About each line on its own."""
    caution(items, items.is_stopped, "its status is " + items.status.astype(str) + ", so nothing is ordered")
    is_ordered = items.quantity > 0
    is_idle = items.is_idle & (is_ordered | (items.has_faded & (items.needed > 0)))
    caution(items, is_idle, f"it has sold nothing for {IDLE_DAYS} days or more")
    runs_out = items.on_hand < items.demand_until_arrival
    caution(items, (items.undated > 0) & runs_out, "what is on order has no date, and counts as coming at once")
    is_unseen = items.came_lately > items.on_hand + items.sold_lately + SLACK
    caution(items, is_unseen, "a delivery that was due counts as arrived, but is not in the stock: is it late?")
    caution(items, saved.is_oddly_overridden, "an override makes its forecast many times the models'")
    caution(items, is_ordered & (items.uncovered >= LEAST_CONCERN), "it expires before the next order arrives")
    is_off = is_ordered & (items.delay.abs() > 0)
    off = f"its supplier's real lead time is used, which is {{:+.0f}} {unit}s from the stated one"
    caution(items, is_off, items.delay[is_off].map(off.format))
    span = items.lead_time + items.review
    usual = np.fmax(items.demand_until_arrival + items.review_demand, saved.lately.former_rate * span)
    most = ODD_TIMES * np.maximum(usual, LEAST_DEMAND * saved.demand.units.least)
    figures = {
        "on_hand": items.on_hand,
        "what is on order": items.on_order + items.due_later,
        "the order": items.quantity,
    }
    for name, units in figures.items():
        caution(items, units > most, f"{ODD} {name}: it is over {ODD_TIMES} times the demand that it has to meet")
    items["caution"] = items.caution.where(items.quantity.notna())


def add_consequences(items: pd.DataFrame, is_final: pd.Series | bool = True) -> None:
    """What follows from the quantities. The rows that are not final get no caution yet."""
    items["value"] = items.quantity * items.unit_cost
    is_put_off = is_final & (items.lost_by_waiting >= LEAST_CONCERN)
    put_off = "it is put off for its supplier's minimum, and {:,.1f} sales are expected to be lost"
    caution(items, is_put_off, items.lost_by_waiting[is_put_off].map(put_off.format))
    by_service = items.expected_waste.where(items.is_by_service & items.shelf_life.notna()) - items.wasted_by_filling
    for waste, cause in ((by_service, "at this service level"), (items.wasted_by_filling, "to meet the minimum")):
        is_much = is_final & (items.quantity > 0) & (waste > np.maximum(WASTEFUL * items.quantity, LEAST_CONCERN))
        caution(items, is_much, waste[is_much].map(f"{cause}, {{:,.1f}} are expected to expire".format))

    lost = items.lost_until_arrival + items.lost_by_waiting
    units = np.nan_to_num(np.column_stack([lost, items.late, items.expected_waste, items.excess]))
    counts = (units >= LEAST_CONCERN) & items.quantity.notna().to_numpy()[:, None]
    resting_on_late = (items.demand_until_arrival - items.on_hand).clip(0, items.late)
    money = [lost * items.per_sale, resting_on_late * items.per_sale, items.expected_waste * items.per_waste]
    at_stake = pd.DataFrame(np.column_stack([*money, items.excess * items.per_year]), items.index).where(counts)
    items["at_stake"] = at_stake.sum(axis=1, min_count=1)
    gravity = np.where(counts, np.where(items.at_stake.to_numpy()[:, None] > 0, at_stake.fillna(0), units), -1)
    items["concern"] = np.where(counts.any(axis=1), CONCERNS[gravity.argmax(axis=1)], None)


def add_findings(orders: pa.Table, found: Findings) -> None:
    def rows_with(column: str, test: pc.Expression) -> list[tuple[str, str]]:
        rows = orders.filter(test)
        return list(zip(rows["series_id"].fill_null("").to_pylist(), rows[column].to_pylist(), strict=True))

    def examples(rows: list[tuple[str, str]]) -> str:
        return "; ".join(f"{shown(name)}: {text}" for name, text in rows[:EXAMPLES])

    without_row = [name for name, _ in rows_with("problem", pc.field("problem") == NO_ROW)]
    if problems := rows_with("problem", pc.field("problem") != NO_ROW):
        rows = counted(len(orders) - len(without_row), "stock row")
        message = f"There is no order for {len(problems):,} of {rows}. {examples(problems)}."
        action = "The column `problem` of `orders` has each cause."
        found.alerts.append(Alert.warning("bad_stock", message, action, len(problems)))
    for name, problem in problems[:ROWS_LISTED]:
        found.issues.append(DataIssue("bad_stock", f"There is no order: {problem}.", series_id=name or None))
    if without_row:
        names = listed(without_row, EXAMPLES)
        reason = f"The stock has no row for {len(without_row):,} series, so they get no order: {names}."
        found.notes.append(reason)
        found.issues.append(DataIssue("missing_stock", reason, rows=len(without_row)))
    cautions = rows_with("caution", pc.field("caution").is_valid())
    if odd := [(name, text) for name, text in cautions if f"{ODD} " in text]:
        action = "The orders go by these figures. If one is wrong, correct it and order again."
        found.alerts.append(Alert.warning("odd_stock", f"Some figures look wrong. {examples(odd)}.", action, len(odd)))
    if cautions:
        found.notes.append(f"Orders with a `caution`: {len(cautions):,}. {examples(cautions)}.")
