"""From the user's stock and open orders to one table with a row per series, and what is wrong with each."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import duckdb
import pyarrow as pa

from forecaster.checks.alerts import Alert
from forecaster.config import Settings
from forecaster.errors import SettingsError, SourceError
from forecaster.numerics.hashing import stable_hash
from forecaster.sales.series import read_series, with_launch_series
from forecaster.shipped import shipped
from forecaster.sources.columns.roles import Roles
from forecaster.sources.listings import read_listing, with_series_ids
from forecaster.sources.read import scratch_connection
from forecaster.text.messages import EXAMPLES, counted, listed, shown
from forecaster.uncertainty.levels import FURTHEST_LEVEL
from forecaster.warehouse.manifest import SLOTS, File, SalesStore
from forecaster.warehouse.schemas import SCHEMAS
from forecaster.warehouse.storage.storage import Storage

NO_SERIES = "no series has this key"
NO_DELIVERIES = (
    "SELECT NULL::VARCHAR AS series_id, NULL::DATE AS date, 0.0 AS quantity, 0 AS line, '' AS unreadable LIMIT 0"
)


class Shelves(NamedTuple):
    """Each is a source, or None."""

    stock: Any
    deliveries: Any

    @classmethod
    def of(cls, settings: Settings, stock: Any = None, deliveries: Any = None) -> "Shelves":
        given = cls(
            settings.stock if stock is None else stock, settings.deliveries if deliveries is None else deliveries
        )
        if given.stock is None and given.deliveries is not None:
            raise SettingsError("There are `deliveries` but no `stock`, and orders need both.")
        return given

    @classmethod
    def required(cls, settings: Settings, stock: Any = None, deliveries: Any = None) -> "Shelves":
        if stock is None and settings.stock is None:
            raise SettingsError("There is no stock. Give a table of it, or set `stock` in the settings.")
        return cls.of(settings, stock, deliveries)


@dataclass(frozen=True)
class LoadedStock:
    file: File | None  # None if it could not be read
    digest: int = 0
    alerts: list[Alert] = field(default_factory=list)


def load_stock(
    storage: Storage,
    run_id: str,
    shelves: Shelves,
    settings: Settings,
    sales_store: SalesStore,
    planner: list[File],
    notes: list[str],
) -> LoadedStock | None:
    """For a night. Stock that cannot be read does not hold the forecasts up, and leaves no orders at all."""
    if shelves.stock is None:
        return None
    series = with_launch_series(storage, planner, read_series(storage, sales_store, 0, SLOTS), 0, SLOTS)
    try:
        table = read_stock(shelves, settings, sales_store.roles, series, notes)
    except SourceError as error:
        action = "Correct it and run again, or use `forecaster orders`."
        alert = Alert("no_orders", "warning", "catalogue", 1, 1, f"There are no orders. {error}", action)
        return LoadedStock(None, stable_hash(str(error)), [alert])
    with duckdb.connect() as con:
        digest = con.register("stock", table).execute("SELECT sum(hash(stock)) FROM stock").fetchall()
    return LoadedStock(storage.write_table("stock", f"data/{run_id}/stock.parquet", table), stable_hash(str(digest)))


def read_stock(
    shelves: Shelves, settings: Settings, roles: Roles | None, series: pa.Table, notes: list[str]
) -> pa.Table:
    """The columns of the stored table `stock`. `roles` are those of the sales, and `series` lists them."""
    with scratch_connection(settings.workers) as (con, folder):
        con.register("known", series)
        con.execute(f"CREATE TEMP VIEW deliveries AS {NO_DELIVERIES}")
        for side, source in zip(("stock", "deliveries"), shelves, strict=True):
            if source is not None:
                listing = read_listing(con, source, settings, side, roles or Roles(), folder)  # type: ignore[arg-type]
                con.execute(f"CREATE OR REPLACE TEMP VIEW {side} AS {with_series_ids(listing)}")
                notes += listing.notes
                if listing.on_order and shelves.deliveries is None:
                    raise SourceError(
                        f"The stock has the column {shown(listing.on_order)}, but an open order counts only with its "
                        "date. Give them as `deliveries`, or they would be ordered again."
                    )
        strays = con.sql(
            "SELECT DISTINCT coalesce(series_id, '') FROM deliveries ANTI JOIN known USING (series_id) ORDER BY 1"
        )
        if names := [name for (name,) in strays.fetchall()]:
            notes.append(
                f"The deliveries name {counted(len(names), 'key')} that the sales do not have, and those count for "
                f"no series: {listed(names, EXAMPLES)}."
            )
        query = (shipped("sql") / "ordering" / "stock.sql").read_text("utf-8").format(highest=1 - FURTHEST_LEVEL)
        table = con.sql(query).to_arrow_table().cast(SCHEMAS["stock"])
    if not len(table):
        raise SourceError("The stock table has no rows.")
    return table
