"""The stored table `stock`, as the figures that orders are worked out from."""

import numpy as np
import pandas as pd
import pyarrow as pa

from forecaster.periods import YEAR
from forecaster.planning.orders.shelf import DELAYS

YEARLY_HOLDING = 0.25  # of a unit's cost


def as_frame(stock: pa.Table) -> pd.DataFrame:
    """Without its lists, and with days as numbers."""
    columns = {}
    for own in stock.schema:
        values = stock[own.name]
        if own.type == pa.string():
            columns[own.name] = pd.Series(values.to_numpy(), dtype=object)
        elif own.type == pa.bool_():
            columns[own.name] = values.fill_null(False).to_numpy()
        elif not pa.types.is_list(own.type):
            columns[own.name] = (
                (values.cast(pa.int32()) if own.type == pa.date32() else values).to_numpy().astype(float)
            )
    return pd.DataFrame(columns).drop(columns="series_id")


def delays_in(stock: pa.Table) -> np.ndarray:
    """[n, DELAYS], rising. All 0 where none were learned."""
    lists = stock["delays"].combine_chunks()
    delays = np.zeros((len(stock), DELAYS), np.int64)
    delays[np.asarray(lists.is_valid())] = lists.flatten().to_numpy().reshape(-1, DELAYS)
    return delays


def with_costs(items: pd.DataFrame, period_days: float) -> dict[str, pd.Series]:
    """The three costs. Those that are not given follow from `unit_cost` and `price`."""
    return {
        "holding_cost": items.holding_cost.fillna(items.unit_cost * YEARLY_HOLDING * period_days / YEAR),
        "shortage_cost": items.shortage_cost.fillna((items.price - items.unit_cost).clip(lower=0)),
        "waste_cost": items.waste_cost.fillna(items.unit_cost),
    }
