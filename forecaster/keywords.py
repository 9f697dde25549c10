"""The settings as typed keywords, for editors. `scripts/generate_docs.py` writes this file."""

from datetime import date
from typing import Any, Literal, TypedDict


class SettingKeywords(TypedDict, total=False):
    date_column: str | None
    sales_column: list[str]
    key_column: list[str]
    driver_column: list[str]
    status_column: list[str]
    table: str | None
    plan_table: str | None
    events_table: str | None
    stock_table: str | None
    deliveries_table: str | None
    suppliers_table: str | None
    overrides_table: str | None
    launches_table: str | None
    period: Literal["auto", "day", "week", "month"]
    week_start: Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"] | None
    timezone: str
    date_order: Literal["auto", "dmy", "mdy", "ymd"]
    decimal_mark: Literal["auto", "point", "comma"]
    encoding: str | None
    overlap: Literal["auto", "sum", "last"]
    max_bad_share: float
    reread_days: int
    read_all: bool
    country: str | None
    calendar: dict[str, list[date]]
    missing: Literal["zero", "unknown"]
    horizon: int
    quantiles: list[float]
    lead_times: list[int]
    models: list[str]
    model_options: dict[str, dict[str, Any]]
    arima_engine: Literal["numba", "statsmodels"]
    rule: Literal["nnls", "ls", "ms", "avr", "mlpol"]
    theta: float
    lambda_: float
    borrow: float
    warm_up_days: int
    shards: int
    threads: int
    keep_days: int
    publish_anyway: bool
    events: str | None
    deliver: list[dict[str, Any]]
    nightly_schedule: str
    weekly_schedule: str
    wait_hours: float
    deadline_hours: float
    notifier: dict[str, Any]
