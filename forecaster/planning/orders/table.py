"""The rows of `orders`, from a table of stock and a run's saved demand. The night, the command and Python share it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.checks.alerts import Findings
from forecaster.config import Settings
from forecaster.errors import WarehouseError
from forecaster.numerics.arrays import put_rows
from forecaster.periods import WEEK, YEAR, Evening, to_date
from forecaster.planning.demand import SavedDemand, read_demand
from forecaster.planning.orders.age import STALE
from forecaster.planning.orders.minimums import grouping_of, meet_minimums
from forecaster.planning.orders.quantities import STAKES, Orders, Stakes, orders_for
from forecaster.planning.orders.reading.columns import STORED
from forecaster.planning.orders.reading.lines import caution
from forecaster.planning.orders.reading.stock import NO_SERIES, StockReader
from forecaster.planning.orders.remarks import add_cautions, add_consequences, add_findings
from forecaster.planning.orders.shelf import Stock, projected, runs_out
from forecaster.planning.orders.shelving import Shelving
from forecaster.planning.orders.stored import with_costs
from forecaster.sales.series import NOT_YET, conformed, dates
from forecaster.system.progress import Progress
from forecaster.uncertainty.distribution import Demand
from forecaster.warehouse.manifest import File, of_kind, slot_of
from forecaster.warehouse.schemas import NO_ROW, orders_schema
from forecaster.warehouse.snapshot import Snapshot

EXCESS_DAYS = 4 * WEEK  # of demand, beyond what the aim asks for
FOR_MINIMUMS = pa.schema(
    dict.fromkeys(("rate", "per_sale", "per_waste", "per_year"), pa.float64())
    | dict.fromkeys(("is_held", "is_by_service"), pa.bool_())
    | {"stakes": pa.list_(pa.float64())}
)
"""What a block's rows hold besides, until those of all blocks have been weighed together."""
WORKED_OUT = {*Orders._fields, "arrives", "order_on", "needed_on", "runs_out_on", "caution", "concern"}
WORKED_OUT |= {"value", "for_minimum", "cover", "excess", "at_stake"}


@dataclass(frozen=True)
class Ordering:
    stock: pa.Table  # the stored table, or a shard's part of it
    evening: Evening
    describing: list[str]  # the sales' columns

    @classmethod
    def of(cls, snapshot: Snapshot, stock: File) -> "Ordering":
        table = conformed(snapshot.storage.read_table(stock), STORED)
        return cls(table, snapshot.evening, snapshot.sales_store.describing)

    def part_of(self, series: pa.Table, saved: SavedDemand) -> pa.Table:
        """A row of `orders` for each series of a block, with the `stakes` of those that have a minimum to meet."""
        items, shelves, demand = Shelving(self.stock, self.evening).of(series, saved)
        is_sound = items.problem.isna()
        has_minimum = is_sound & (items.order == items.today) & ((items.min_value > 0) | (items.min_quantity > 0))
        orders = Orders(*np.full((len(Orders._fields), len(items)), np.nan))
        stakes = np.zeros((len(shelves.on_hand), STAKES))
        put_rows(
            orders,
            np.flatnonzero(is_sound),
            orders_for(shelves, demand, saved.calibration, stakes if has_minimum.any() else None),
        )
        items["is_by_service"] = items.service_level.notna()
        items = items.assign(**orders._asdict() | {"service_level": np.fmax(orders.service_level, items.service_level)})
        items = items.assign(for_minimum=0 * items.quantity, lost_by_waiting=0.0, wasted_by_filling=0.0)
        self._add_outlook(items, shelves, demand)
        add_cautions(items, saved, self.evening.period.unit)
        add_consequences(items, is_final=~has_minimum)

        schema = pa.unify_schemas([orders_schema(self.describing), FOR_MINIMUMS])
        columns = {name: pa.array(items[name], from_pandas=True) for name in items if name in schema.names}
        columns |= {name: series[name] for name in ("series_id", *self.describing)} | self._dates(items)
        offsets = np.append(0, has_minimum.cumsum() * STAKES)
        columns["stakes"] = pa.ListArray.from_arrays(offsets, stakes[has_minimum[is_sound]].ravel())
        return conformed(pa.table(columns), schema)

    def _add_outlook(self, items: pd.DataFrame, shelves: Stock, demand: Demand) -> None:
        period = self.evening.period
        is_sound = items.problem.isna()
        items.loc[is_sound, "rate"] = demand.mean.mean(axis=1)
        items.loc[is_sound, "runs_out"] = runs_out(shelves, demand.mean)
        items["cover"] = items.on_hand / items.rate.where(items.rate > 0)
        items["excess"] = (-items.needed - items.rate * period.count(EXCESS_DAYS)).clip(0, items.on_hand)
        ends = shelves.lead_time + np.array([shelves.review, items.review[is_sound]], np.int64)
        uncovered, _ = demand.between(*ends.clip(max=demand.mean.shape[1])[:, :, None])
        items.loc[is_sound, "uncovered"] = uncovered[:, 0]  # the demand after it has expired, until the next order
        items["stockout_chance"] = np.maximum(items.stockout_chance, -np.expm1(-items.uncovered))
        costs = with_costs(items, period.rhythm.days)
        items["per_sale"] = costs["shortage_cost"].fillna(items.price).fillna(items.unit_cost)
        items["per_waste"] = costs["waste_cost"]
        items["per_year"] = costs["holding_cost"] * YEAR / period.rhythm.days

    def _dates(self, items: pd.DataFrame) -> dict[str, pa.Array]:
        period = self.evening.period
        arrival = self.evening.first_period + items.arrival.to_numpy()
        run_out = period.dated(self.evening.first_period + items.runs_out.fillna(0).to_numpy(np.int64))
        days = {
            "order_on": items.order_day,
            "arrives": period.dated(arrival),
            "needed_on": np.maximum(period.first_day(arrival), items.order_day),
            "runs_out_on": np.where(items.runs_out.isna(), NOT_YET, run_out),
        }
        columns = {name: dates(np.where(items.problem.isna(), own, NOT_YET)) for name, own in days.items()}
        return columns | {"as_of": dates(np.full(len(items), self.evening.as_of))}

    def table(self, parts: list[pa.Table]) -> pa.Table:
        """The blocks' parts, and the stock's rows that are for no series. Series that it has no row for come last."""
        schema = orders_schema(self.describing)
        orders = _with_minimums(pa.concat_tables(parts), schema) if parts else schema.empty_table()
        is_stray = pc.invert(pc.is_in(self.stock["series_id"], orders["series_id"].combine_chunks()))
        strays = self.stock.select(["series_id", "on_hand", "lead_time", "review", "problem"]).filter(is_stray)
        given = {name: strays[name] for name in strays.column_names}
        given["as_of"] = dates(np.full(len(strays), self.evening.as_of))
        given["problem"] = pc.if_else(strays["series_id"].is_null(), strays["problem"], NO_SERIES)
        orders = pa.concat_tables([orders, conformed(pa.table(given), schema)])
        if pc.all(self.stock["is_same_table"]).as_py() and pc.any(pc.starts_with(orders["problem"], STALE)).as_py():
            orders = _withheld(
                orders, f"{STALE}: no figure has moved since the run before. Export it again, or give as_of"
            )
        has_no_row = pc.equal(orders["problem"], NO_ROW).fill_null(False)
        keys = pa.table({"has_no_row": has_no_row, "series_id": orders["series_id"]})
        return orders.take(pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]))


def _with_minimums(orders: pa.Table, schema: pa.Schema) -> pa.Table:
    """The lines of a supplier and store may come from any block."""
    has_minimum = pc.greater(pc.list_value_length(orders["stakes"]), 0)
    own = orders.filter(has_minimum).sort_by("series_id")  # so that the split settles no tie
    if not len(own):
        return conformed(orders, schema)
    rows = own.drop_columns("stakes").to_pandas()
    meet_minimums(rows, Stakes.of_matrix(pc.list_flatten(own["stakes"]).to_numpy().reshape(len(own), -1)))
    group = grouping_of(rows)
    withheld = orders.filter(pc.field("problem").is_valid()).select(group).to_pandas()
    is_beside = pd.MultiIndex.from_frame(rows[group]).isin(pd.MultiIndex.from_frame(withheld))
    caution(rows, is_beside & (rows.for_minimum != 0), "its supplier's minimum was judged without the withheld lines")
    add_consequences(rows)
    weighed = pa.Table.from_pandas(rows, schema, preserve_index=False).replace_schema_metadata()
    return pa.concat_tables([conformed(orders, schema).filter(pc.invert(has_minimum)), weighed])


def _withheld(orders: pa.Table, cause: str) -> pa.Table:
    kept = orders.drop_columns([*WORKED_OUT, "problem"]).append_column("problem", orders["problem"].fill_null(cause))
    return conformed(kept, orders.schema)


def orders_from(snapshot: Snapshot, stock: pa.Table) -> pa.Table:
    """By the latest published run."""
    if not (files := of_kind(snapshot.files, "demand")):
        raise WarehouseError(
            f"{snapshot.storage.root} has no forecasts to order from. Do a run with this release first."
        )
    ordering = Ordering(stock, snapshot.evening, snapshot.sales_store.describing)
    progress = Progress("Ordering", len(files), "blocks")
    return ordering.table([ordering.part_of(*read_demand(snapshot, file)) for file in progress.over(files)])


def stored_stock(snapshot: Snapshot) -> pa.Table:
    tables = [conformed(snapshot.storage.read_table(file), STORED) for file in of_kind(snapshot.files, "stock")]
    return tables[0] if tables else STORED.empty_table()


def projections(snapshot: Snapshot, stock: pa.Table, quantities: dict[str, float]) -> dict[str, dict[str, list]]:
    """The stock to come of the published run's series, with those orders and no later ones."""
    found: dict[str, dict[str, list]] = {}
    slots = set(map(slot_of, quantities))
    wanted = pa.array(quantities.keys(), pa.string())
    for file in of_kind(snapshot.files, "demand"):
        if any(file.lo <= slot < file.hi for slot in slots):
            series, saved = read_demand(snapshot, file)
            rows = np.flatnonzero(pc.is_in(series["series_id"], wanted))
            items, shelves, demand = Shelving(stock, snapshot.evening).of(series.take(rows), saved.of_rows(rows))
            names = series["series_id"].take(rows[items.problem.isna()]).to_pylist()
            ordered = np.zeros(shelves.due.shape)
            ordered[np.arange(len(names)), shelves.lead_time] = [quantities[name] for name in names]
            figures = projected(shelves.with_delivery(ordered), demand, saved.calibration)
            figures |= {"due": shelves.due, "ordered": ordered}
            found |= {
                name: {key: own[i].round(2).tolist() for key, own in figures.items()} for i, name in enumerate(names)
            }
    return found


def orders_now(settings: Settings) -> tuple[pa.Table, Findings]:
    """It changes nothing in the warehouse."""
    snapshot = Snapshot.published(settings.warehouse)
    manifest = snapshot.manifest
    evening = snapshot.evening
    findings = Findings()
    orders = orders_from(snapshot, StockReader.of(snapshot, snapshot.files).read(settings, findings.notes))
    add_findings(orders, findings)
    first, last = (day.as_py() for day in pc.min_max(orders.filter(pc.field("quantity") > 0)["order_on"]).values())
    days = f"{first}" if first == last else f"{first} to {last}"
    day_note = f"These are the orders for {days}" if first else "Nothing is to be ordered today"
    day_note += f", from the forecasts as of {to_date(evening.as_of)}."
    if manifest.quarantine or "night" in manifest.failures:
        day_note += " The latest run did not publish."
    findings.notes.insert(0, day_note)
    return orders, findings
