"""The columns of the stored tables. `sales` and `series` also hold the user's drivers and describing columns."""

import pyarrow as pa

from forecaster.uncertainty.levels import LEVELS, column_of

NO_ROW = "the stock has no row for it"  # a `problem` in `orders`
TEXT = pa.string()
DAY = pa.date32()
NUMBER = pa.float64()
COUNT = pa.int32()
MOMENT = pa.timestamp("us")
NAMED_NUMBERS = pa.map_(TEXT, NUMBER)
TEXTS = pa.map_(TEXT, TEXT)
QUANTILES = {column_of(level): NUMBER for level in LEVELS}
SERIES_DAY = {"series_id": TEXT, "as_of": DAY}
BAND = {"horizon_from": COUNT, "horizon_to": COUNT}
FORECASTS = SERIES_DAY | {"date": DAY, "horizon": COUNT, "forecast": NUMBER} | QUANTILES
SERIES = {"series_id": TEXT, "_key": pa.int64(), "_first_row": DAY, "_last_row": DAY, "first_sale": DAY}
OVERRIDDEN = SERIES_DAY | {"date": DAY, "forecast": NUMBER, "model_forecast": NUMBER}
OVERRIDDEN |= {"is_shut": pa.bool_(), "reason": TEXT}
WHY = SERIES_DAY | {"date": DAY, "forecast": NUMBER, "occasion": TEXT}
WHY |= dict.fromkeys(("weekday", "season", "promo", "price", "events", "launch"), pa.float32())
GROUP = {"level": TEXT, "name": TEXT, "series": COUNT, "as_of": DAY}
NAMING = {"key": TEXT, "is_series_id": pa.bool_(), "named": TEXTS, "stranger": TEXT, "others": TEXTS}
PLANNERS_ROW = {"line": pa.int64(), "unreadable": TEXT} | NAMING
LAUNCH = {"like": TEXT, "succeeds": TEXT, "date": DAY, "factor": NUMBER, "ends": DAY}

# fmt: off
ORDER_NUMBERS = (
    "stockout_chance", "on_hand", "on_order", "demand_until_arrival", "lost_until_arrival", "stock_on_arrival",
    "due_later", "review_demand", "safety_stock", "needed", "service_level", "lead_time", "review", "pack", "min_order",
)
FURTHER_ORDER_NUMBERS = (
    "value", "unit_cost", "shelf_life", "min_value", "min_quantity", "for_minimum", "delay", "cover", "excess", "late",
    "at_stake",
)
COLUMNS: dict[str, dict[str, pa.DataType]] = {
    "sales": {"series_id": TEXT, "date": DAY, "sales": NUMBER, "reported": pa.bool_()},
    "series": SERIES,
    "trading": {
        "store": TEXT, "date": DAY, "listed": COUNT, "seen": COUNT, "shut": COUNT, "units": NUMBER, "zeros": COUNT,
        "returning": COUNT,
    },
    "gaps": {"store": TEXT, "date": DAY},
    "forecasts": FORECASTS,
    "superseded": FORECASTS | {"superseded_by": TEXT},
    "weights": SERIES_DAY | BAND | {"model": TEXT, "weight": NUMBER},
    "lead_time": SERIES_DAY | {"days": COUNT, "forecast": NUMBER} | QUANTILES,
    "group_forecasts": GROUP | {"date": DAY, "horizon": COUNT, "forecast": NUMBER} | QUANTILES,
    "group_lead_time": GROUP | {"days": COUNT, "forecast": NUMBER} | QUANTILES,
    "lone_series": {"level": TEXT, "name": TEXT, "series_id": TEXT},
    "stock": {  # it also holds each item's terms, which `planning/orders/reading/columns.py` lists
        "series_id": TEXT, "on_hand": NUMBER,
        "due": pa.list_(COUNT), "due_quantities": pa.list_(NUMBER), "problem": TEXT, "caution": TEXT,
        "expires": pa.list_(COUNT), "expiring": pa.list_(NUMBER), "status": TEXT, "is_stopped": pa.bool_(),
        "as_of": DAY, "came_since": NUMBER, "came_lately": NUMBER, "undated": NUMBER,
        "unmoved_since": DAY, "due_since": NUMBER, "is_same_table": pa.bool_(), "late": NUMBER,
        "supplier": TEXT, "supplier_item": TEXT, "description": TEXT, "has_terms": pa.bool_(),
        "delays": pa.list_(COUNT),
    },
    "orders": SERIES_DAY | {"quantity": NUMBER, "arrives": DAY} | dict.fromkeys(ORDER_NUMBERS, NUMBER) | {
        "problem": TEXT, "caution": TEXT, "order_on": DAY, "expected_waste": NUMBER,
        "supplier": TEXT, "supplier_item": TEXT, "description": TEXT, "runs_out_on": DAY, "concern": TEXT,
        "needed_on": DAY,
    } | dict.fromkeys(FURTHER_ORDER_NUMBERS, NUMBER),
    "overrides": PLANNERS_ROW | {
        "level": TEXT, "group": TEXT, "date": DAY, "from": DAY, "to": DAY, "forecast": NUMBER, "factor": NUMBER,
        "reason": TEXT, "target": TEXT, "from_date": DAY, "to_date": DAY, "series": COUNT, "status": TEXT,
        "problem": TEXT,
    },
    "overridden": OVERRIDDEN,
    "superseded_overridden": OVERRIDDEN | {"superseded_by": TEXT},
    "launch_rows": PLANNERS_ROW | LAUNCH,
    "launches": {"series_id": TEXT, "line": pa.int64()} | LAUNCH | {
        "status": TEXT, "problem": TEXT, "like_series": pa.list_(TEXT), "own_factor": NUMBER,
    },
    "launch_series": SERIES,
    "members": SERIES_DAY | {
        "model": TEXT, "status": TEXT, "reason": TEXT, "fitted_on": DAY, "parameters": NAMED_NUMBERS,
        "forecasts": pa.list_(pa.float32()), "clipped": pa.list_(COUNT),
    },
    "why": WHY | {"previous_as_of": DAY} | dict.fromkeys(("plan_change", "nearer", "rivals"), pa.float32()),
    "past_why": WHY,
    "status": SERIES_DAY | {
        "status": TEXT, "last_sale": DAY, "assumed_from": DAY, "theta": NUMBER, "lambda": NUMBER, "level": NUMBER,
    },
    "errors": SERIES_DAY | BAND | {"rmse": NUMBER, "bias": NUMBER, "naive_rmse": NUMBER, "bases": NAMED_NUMBERS},
    "event_risk": SERIES_DAY | {
        "probability": NUMBER, "event": TEXT, "auc": NUMBER, "baseline_auc": NUMBER, "words": TEXT,
    },
    "scorecard": {"date": DAY} | BAND | {
        "warm_up": pa.bool_(), "series": COUNT, "sold": NUMBER, "wape": NUMBER, "naive_wape": NUMBER, "bias": NUMBER,
        "above_p90": NUMBER, "turnover": NUMBER,
    },
    "runs": {
        "run_id": TEXT, "as_of": DAY, "kind": TEXT, "status": TEXT, "started": MOMENT, "finished": MOMENT,
        "series": COUNT, "replayed": COUNT, "rebuilt": COUNT, "shards": COUNT, "last_sale": DAY, "note": TEXT,
    },
    "alerts": {
        "run_id": TEXT, "as_of": DAY, "kind": TEXT, "severity": TEXT, "scope": TEXT, "value": NUMBER,
        "threshold": NUMBER, "message": TEXT, "action": TEXT,
    },
    "data_issues": {
        "run_id": TEXT, "as_of": DAY, "kind": TEXT, "reason": TEXT, "file": TEXT, "line": pa.int64(),
        "series_id": TEXT, "date": DAY, "rows": pa.int64(),
    },
    "tuning": {
        "as_of": DAY, "theta": NUMBER, "lambda": NUMBER, "loss": NUMBER, "noise": NUMBER,
        "champion": pa.bool_(), "chosen": pa.bool_(), "reason": TEXT, "borrow": NUMBER,
    },
    "parameters": {
        "since": DAY, "theta": NUMBER, "lambda": NUMBER, "exceptions": COUNT, "set_by": TEXT, "borrow": NUMBER,
    },
}
# fmt: on
SCHEMAS = {kind: pa.schema(columns.items()) for kind, columns in COLUMNS.items()}
HISTORY = ("forecasts", "weights", "overridden", "past_why")
"""Kept for every night. Each night replaces the other tables that the shards write."""
SUPERSEDED = {"forecasts": "superseded", "overridden": "superseded_overridden"}
"""Where the rows of these go when their day is run again."""
LATEST = ("lead_time", "members", "why", "status", "errors")
GATHERED = ("group_forecasts", "group_lead_time", "lone_series", "stock", "orders")
"""Each night makes these from all shards together."""
PLANNERS = ("overrides", "launch_rows")
"""The planner's own rows, which pass from run to run until they are replaced."""
OF_LAUNCHES = ("launches", "launch_series")
GROWN = ("orders", "why", "tuning", "parameters")
"""A file from an earlier format lacks some of their columns."""
CHECKPOINTS = ("state", "sample_state")
STATES = (*CHECKPOINTS, "pooled", "base_log", "demand", "plan_ahead", "launch_inputs", "factors")
"""Arrays, not tables."""
KINDS = frozenset((*COLUMNS, *STATES, "plan", "calendar"))
UNIQUE = (
    "forecast", "model_forecast", "forecasts", "weight", "parameters", "bases", "rmse", "bias", "naive_rmse",
    "weekday", "season", "sums", "stockout_chance", "demand_until_arrival", "lost_until_arrival", "stock_on_arrival",
    "review_demand", "safety_stock", "needed", "cover", "rate",
)  # fmt: skip
"""Columns of the shards' tables whose values seldom repeat."""


def orders_schema(describing: list[str]) -> pa.Schema:
    """With the series' key and describing columns, unless a name is taken."""
    own = COLUMNS["orders"]
    return pa.schema((own | {name: TEXT for name in describing if name not in own}).items())
