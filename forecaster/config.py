"""Settings: defaults, then a TOML file, then FORECASTER_ variables, then flags."""

import json
import os
import tomllib
from collections.abc import Mapping
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, get_origin
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from forecaster.errors import SettingsError
from forecaster.models import DEFAULT_POOL, DEFAULT_POOL_OF_LONG_PERIODS, KINDS, POOLS
from forecaster.periods import Period
from forecaster.sources.options import ReadOptions
from forecaster.text.messages import shown
from forecaster.text.passwords import masked
from forecaster.uncertainty.levels import DECIMALS, FURTHEST_LEVEL, LEVELS
from forecaster.warehouse.views.definitions import require_view

PREFIX = "FORECASTER_"


def _as_source(given: Any) -> Any:
    if isinstance(given, int | float | list | dict):
        raise ValueError("give a file, a query, an address or a data frame")
    if given is None or isinstance(given, str):
        return given
    from forecaster.sources.arrow import readable_again

    return readable_again(given)


Table = Annotated[Any, AfterValidator(_as_source)]
"""A setting that names a table. In Python it may be the table itself."""


class Destination(BaseModel):
    """One `[[deliver]]` table of the settings."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    to: str = Field(min_length=1, repr=False)
    views: list[str] = Field(["forecasts"], min_length=1)
    format: Literal["parquet", "csv", "xlsx"] | None = None
    schema_: str | None = Field(None, alias="schema")

    @field_validator("views")
    @classmethod
    def _known_views(cls, names: list[str]) -> list[str]:
        for name in names:
            require_view(name)
        return list(dict.fromkeys(names))

    @property
    def name(self) -> str:
        """For messages."""
        return masked(self.to)


class Settings(ReadOptions):
    model_config = ConfigDict(hide_input_in_errors=True)

    source: Table = Field(
        None, repr=False, description="The sales: a file, folder, glob, SQL query, s3:// address or database URL."
    )
    reread_days: int = Field(
        35, ge=0, description="How many days before the last loaded sale a database is read again, for corrections."
    )
    read_all: bool = Field(
        False, description="Read the whole source: also its unchanged files, or a database's older days."
    )
    warehouse: str = Field("warehouse", min_length=1, description="The folder or s3:// prefix that holds the tables.")
    plan: Table = Field(
        None,
        repr=False,
        description="A table of prices, promos, events and opening days to come. `none` clears an earlier plan.",
    )
    country: str | None = Field(None, description="The country whose public holidays to use, such as DE or US-TX.")
    calendar: dict[str, list[date]] = Field(
        {}, description="Your own yearly occasions, such as a town fair: each name with its first day in each year."
    )
    missing: Literal["zero", "unknown"] = Field(
        "zero", description="Whether a series with no row for a day sold nothing, or its sales are unknown."
    )
    horizon: int = Field(
        28, ge=1, le=366, description="Periods to forecast. For weeks the default is 13, and for months 12."
    )
    quantiles: list[float] = Field(
        [], max_length=100, description="Further quantile levels. 0.2 adds the column p20, and 0.975 p97_5. Repeatable."
    )
    lead_times: list[int] = Field(
        [],
        max_length=100,
        description="The periods that `lead_time_demand` sums over. By default 7, 14 and 28 days, 2, 4 and 8 weeks, "
        "or 2, 3 and 6 months. Repeatable.",
    )
    stock: Table = Field(
        None, repr=False, description="A table of each series' stock, lead time and aim. With it, a run makes `orders`."
    )
    deliveries: Table = Field(None, repr=False, description="A table of the open orders, by date of arrival.")
    suppliers: Table = Field(None, repr=False, description="A table of the suppliers' days, lead times and minimums.")
    overrides: Table = Field(
        None,
        repr=False,
        description="A table of the planner's own numbers or factors, with reasons. `none` clears an earlier one.",
    )
    launches: Table = Field(
        None,
        repr=False,
        description="A table of new series, with what each is like, and of end dates. `none` clears an earlier one.",
    )
    models: list[str] = Field(
        list(DEFAULT_POOL),
        min_length=1,
        max_length=32,
        description="The base models to blend. Repeatable. `default` and `six_arimas` each stand for several.",
    )
    model_options: dict[str, dict[str, Any]] = Field(
        {},
        description="Options by model name. A variant has a new name, and the original's as `kind`. "
        "So has a `function` or a `table` of your own.",
    )
    arima_engine: Literal["numba", "statsmodels"] = Field(
        "numba", description="How ARIMAs are fitted. statsmodels uses exact likelihood, and is far slower."
    )
    rule: Literal["nnls", "ls", "ms", "avr", "mlpol"] = Field(
        "nnls", description="How the models' weights in the blend are chosen."
    )
    theta: float = Field(
        0.99,
        ge=0,
        le=1,
        description="θ: how much of a past error's weight is left after each day. Tuning may change it.",
    )
    lambda_: float = Field(
        10.0,
        alias="lambda",
        ge=0,
        le=1e12,
        description="λ: how strongly the weights resist changing from day to day. Tuning may change it.",
    )
    borrow: float = Field(
        0.5,
        ge=0,
        le=1,
        description="How far a series' weights follow the catalogue's errors. Tuning may change it, unless 0.",
    )
    warm_up_days: int = Field(
        112,
        ge=0,
        le=730,
        description="Past days that a first run simulates, so that it starts with tested weights. "
        "For weeks and months the default is two years.",
    )
    shards: int = Field(1, ge=1, le=1024, description="Parts to split a run into; one Airflow task each.")
    threads: int = Field(0, ge=0, le=1024, description="Threads per process. 0 is one per usable core.")
    keep_days: int = Field(400, ge=1, description="Days of past forecasts, weights, runs and alerts to keep.")
    publish_anyway: bool = Field(False, description="Publish even when a check would block the run.")
    events: str | None = Field(
        None,
        repr=False,
        description="Write this event's chance to `event_risk` nightly: spike, collapse, stockout, or a file of dates.",
    )
    deliver: list[dict[str, Any]] = Field(
        [], repr=False, description="Where to copy views after each publish: `to`, `views`, and `format` or `schema`."
    )
    # Only the DAGs read these.
    nightly_schedule: str = Field("0 2 * * *", description="When the nightly DAG runs: cron, in the shop's time zone.")
    weekly_schedule: str = Field("0 12 * * 0", description="When the weekly DAG runs.")
    wait_hours: float = Field(3, ge=0, le=23, description="How many hours a scheduled night waits for the day's sales.")
    deadline_hours: float = Field(
        4, gt=0, le=168, description="A night that takes more hours than this is reported late."
    )
    notifier: dict[str, Any] = Field({}, description="An Airflow notifier for alerts: its `class`, and its arguments.")

    @field_validator("models")
    @classmethod
    def _expand_pools(cls, names: list[str]) -> list[str]:
        return list(dict.fromkeys(member for name in names for member in POOLS.get(name, (name,))))

    @field_validator("quantiles")
    @classmethod
    def _further_levels(cls, levels: list[float]) -> list[float]:
        if not all(FURTHEST_LEVEL <= level <= 1 - FURTHEST_LEVEL for level in levels):
            raise ValueError(f"a level lies between {FURTHEST_LEVEL} and {1 - FURTHEST_LEVEL}, such as 0.2 for p20")
        return sorted({round(level, DECIMALS) for level in levels} - set(LEVELS))

    @field_validator("lead_times")
    @classmethod
    def _rising(cls, lengths: list[int]) -> list[int]:
        if min(lengths, default=1) < 1:
            raise ValueError("a lead time is at least 1")
        return sorted(set(lengths))

    @field_validator("deliver", mode="before")
    @classmethod
    def _sound_destinations(cls, given: Any) -> Any:
        """An address alone stands for the view `forecasts` there."""
        entries = [
            {"to": e} if isinstance(e, str) else dict(e) for e in (given if isinstance(given, list) else [given])
        ]
        for number, entry in enumerate(entries, 1):
            entry |= {"to": str(entry["to"])} if isinstance(entry.get("to"), Path) else {}
            try:
                Destination.model_validate(entry)
            except ValidationError as error:
                first = error.errors()[0]
                raise SettingsError(f"In [[deliver]] number {number}, `{first['loc'][0]}`: {first['msg']}.") from None
        return entries

    @model_validator(mode="after")
    def _known_names(self) -> "Settings":
        for name in (*self.models, *self.model_options):
            kind = self.model_options.get(name, {}).get("kind", name)
            if not isinstance(kind, str) or kind not in KINDS:
                raise ValueError(f"There is no model {shown(kind)}. The models are {', '.join([*POOLS, *KINDS])}")
        try:
            ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"There is no time zone {shown(self.timezone)}. Give a name such as Europe/Rome") from None
        return self

    @property
    def destinations(self) -> list[Destination]:
        return [Destination.model_validate(entry) for entry in self.deliver]

    @property
    def workers(self) -> int:
        """With `threads` at 0, the cores that this process may use: a container's CPU quota counts."""
        if self.threads:
            return self.threads
        import joblib

        return joblib.cpu_count()

    @property
    def has_planners_tables(self) -> bool:
        return self.overrides is not None or self.launches is not None

    def require_stock_for_deliveries(self) -> None:
        for name in ("deliveries", "suppliers"):
            if self.stock is None and getattr(self, name) is not None:
                raise SettingsError(f"There are `{name}` but no `stock`, and orders need both.")

    def required_source(self) -> Any:
        if self.source is None:
            raise SettingsError("There is no source. Give one, or set `source` in the settings or FORECASTER_SOURCE.")
        return self.source

    def for_period(self, period: Period) -> "Settings":
        """With that period's defaults for what was not given."""
        rhythm = period.rhythm
        defaults = {"horizon": rhythm.horizon, "warm_up_days": rhythm.warm_up_days}
        update: dict[str, Any] = {name: value for name, value in defaults.items() if name not in self.model_fields_set}
        horizon = update.get("horizon", self.horizon)
        if max(self.lead_times, default=0) > horizon:
            raise SettingsError(
                f"The lead time {max(self.lead_times)} is beyond the horizon of {horizon} {period.unit}s. "
                "Raise `horizon`."
            )
        update["lead_times"] = self.lead_times or [length for length in rhythm.lead_times if length <= horizon]
        if not period.is_day and set(DEFAULT_POOL) <= set(self.models):
            others = [name for name in self.models if name not in DEFAULT_POOL]
            update["models"] = list(dict.fromkeys([*DEFAULT_POOL_OF_LONG_PERIODS, *others]))
        return self.model_copy(update=update)

    def for_events(self) -> ReadOptions:
        """The dates of events are read without the flags that describe the sales."""
        return ReadOptions(events_table=self.events_table)

    def for_demo(self) -> "Settings":
        """Without what describes the user's own data."""
        own = {*ReadOptions.model_fields, *TABLES, "deliver"} - {"timezone"}
        kept = {name: value for name, value in self.given().items() if name not in own}
        return _validated({"warehouse": "demo-warehouse"} | kept)

    def given(self) -> dict[str, Any]:
        """Those that do not just have their default."""
        return _given({name: getattr(self, name) for name in self.model_fields_set})

    def changed(self, **values: Any) -> "Settings":
        return _validated(self.given() | _given(values))


FIELDS = {field.alias or name: field for name, field in Settings.model_fields.items()}
TABLES = [name for name, field in FIELDS.items() if field.annotation is Any]


def load_settings(config: str | Path | None = None, **overrides: Any) -> Settings:
    """`config` defaults to the file in FORECASTER_CONFIG. An override of None is no override."""
    config = config or os.environ.get(f"{PREFIX}CONFIG")
    return _validated((from_file(config) if config else {}) | _from_variables(os.environ) | _given(overrides))


def _given(values: Mapping[str, Any]) -> dict[str, Any]:
    return {k.rstrip("_"): str(v) if isinstance(v, Path) else v for k, v in values.items() if v is not None}


def from_file(path: str | Path) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"The settings file {masked(path)} cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise SettingsError(f"The settings file {masked(path)} is not TOML: {error}.") from None


def _from_variables(variables: Mapping[str, str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, field in FIELDS.items():
        if not (text := variables.get(PREFIX + name.upper(), "").strip()):
            continue
        kind = get_origin(field.annotation)
        if kind is dict or (kind is list and text.startswith("[")):
            try:
                values[name] = json.loads(text)
            except ValueError as error:
                raise SettingsError(f"{PREFIX}{name.upper()} is not JSON: {error}.") from error
        else:
            values[name] = [part.strip() for part in text.split(",")] if kind is list else text
    return values


def _validated(values: dict[str, Any]) -> Settings:
    for name, value in values.items():
        if name not in FIELDS:
            hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, FIELDS, 1))
            raise SettingsError(f"There is no setting {name!r}.{hint}")
        if get_origin(FIELDS[name].annotation) is list and isinstance(value, str | float | int):
            values[name] = [value]
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        where = f"The setting {first['loc'][0]} cannot be {shown(first['input'])}: " if first["loc"] else ""
        raise SettingsError(f"{where}{first['msg'].removeprefix('Value error, ')}.") from None
