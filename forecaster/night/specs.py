"""From settings to the engine's model spec, and the part of the settings that a warehouse remembers."""

import json
from collections.abc import Iterable
from typing import Any

from forecaster.config import Settings
from forecaster.drivers.retail_calendar import RetailCalendar
from forecaster.engine.pooled.parameters import PooledParameters, pooled_from_arrays
from forecaster.engine.resume import GRACE_DAYS
from forecaster.engine.spec import REVISION, ModelSpec, ThetaLambda
from forecaster.errors import SettingsError, SourceError
from forecaster.models import FALLBACK, KINDS, NOT_REMEMBERED, STATELESS, build_model
from forecaster.models.base import Model
from forecaster.numerics.hashing import stable_hash
from forecaster.periods import DAILY, WEEKDAYS, Period, to_day
from forecaster.sales.panels import PanelReader, groupings, has_promo_sizes
from forecaster.sales.planes import driver_names
from forecaster.text.messages import shown
from forecaster.text.passwords import masked
from forecaster.warehouse.manifest import Engine, Manifest, Parameters, SalesStore, of_kind
from forecaster.warehouse.snapshot import Snapshot

SHAPING = {"horizon", "models", "model_options", "arima_engine", "rule", "borrow", "country", "calendar"}
REMEMBERED = SHAPING | {"theta", "lambda_", "missing", "warm_up_days", "events", "quantiles", "lead_times"}


def describe_engine(settings: Settings, sales_store: SalesStore, period: Period) -> Engine:
    settings = settings.model_copy(update={"model_options": _remembered_options(settings)})
    drivers = sorted(
        [*driver_names(sales_store, settings.country).values(), *["promo_size"] * has_promo_sizes(sales_store, period)]
    )
    groups = groupings(sales_store)
    remembered = settings.model_dump(mode="json", include=REMEMBERED, by_alias=True)
    return Engine(
        settings=remembered | {"events": settings.events and masked(settings.events)},
        period=period,
        signature=_signature(settings, drivers, groups),
        made_from={"revision": REVISION, "drivers": drivers, "groupings": groups},
    )


def _remembered_options(settings: Settings) -> dict[str, dict[str, Any]]:
    remembered = {}
    for name, options in settings.model_options.items():
        left_out = NOT_REMEMBERED if options.get("kind", name) in STATELESS else ()
        kept = {option: value for option, value in options.items() if option not in left_out}
        if kept or not left_out:
            remembered[name] = kept
    return remembered


def remembered_models(settings: Settings, engine: Engine | None) -> list[str]:
    """Those of `settings` that the engine has, with the same options."""
    if engine is None:
        return []
    options = _remembered_options(settings)
    shared = (name for name in settings.models if name in engine.settings["models"])
    return [name for name in shared if engine.settings["model_options"].get(name, {}) == options.get(name, {})]


def _signature(settings: Settings, drivers: list[str], groups: list[str]) -> int:
    presets = [KINDS[settings.model_options.get(name, {}).get("kind", name)] for name in settings.models]
    return stable_hash([REVISION, settings.model_dump(mode="json", include=SHAPING), presets, [drivers, groups]])


def what_changed(earlier: Engine, engine: Engine) -> list[str]:
    """The differences that a saved state depends on, in words."""
    before = engine_settings(earlier).model_dump(mode="json")
    changes = [
        f"`{name}` changed from {json.dumps(before[name])} to {json.dumps(engine.settings[name])}"
        for name in sorted(SHAPING | {"missing"})
        if before[name] != engine.settings[name]
    ]
    for kind in ("drivers", "groupings") if earlier.made_from else ():
        then = set(earlier.made_from[kind])
        now = set(engine.made_from[kind])
        changes += [f"the {kind[:-1]} {_column(name)} is new" for name in sorted(now - then)]
        changes += [f"the {kind[:-1]} {_column(name)} is gone" for name in sorted(then - now)]
    other_release = earlier.made_from.get("revision") != REVISION
    if earlier.signature != engine.signature and (other_release or not changes):
        changes.append("this release computes it differently")
    return changes


def _column(engine_name: str) -> str:
    kind, _, name = engine_name.rpartition(":")
    return shown(name) + (f" (a {kind})" if kind else "")


def engine_settings(engine: Engine) -> Settings:
    return Settings.model_validate(engine.settings).for_period(engine.period)


def retail_calendar(settings: Settings) -> RetailCalendar:
    own_days = tuple((name, tuple(map(to_day, dates))) for name, dates in sorted(settings.calendar.items()))
    return RetailCalendar(settings.country, own_days)


def panel_reader(snapshot: Snapshot, start: int, changeovers: dict[int, float] | None = None) -> PanelReader:
    settings = engine_settings(snapshot.engine)
    return PanelReader(
        snapshot.storage,
        snapshot.sales_store,
        snapshot.evening.as_of,
        snapshot.engine.period,
        start,
        settings.horizon,
        settings.missing,
        retail_calendar(settings),
        changeovers or {},
    )


def warm_up_of(snapshot: Snapshot) -> int:
    return snapshot.engine.period.count(snapshot.engine.settings["warm_up_days"])


def earliest_start(snapshot: Snapshot, checkpoint_days: Iterable[int]) -> int:
    """The number of the first period that a state may start or resume from."""
    longest_warm_up = warm_up_of(snapshot) + snapshot.engine.period.count(GRACE_DAYS)
    return min([snapshot.evening.last_known - longest_warm_up, *checkpoint_days])


def read_pooled(snapshot: Snapshot) -> PooledParameters:
    return pooled_from_arrays(snapshot.storage.read_arrays(of_kind(snapshot.files, "pooled")[0]), spec_of(snapshot))


def forecast_period(settings: Settings, loaded_by: Period, earlier: Engine | None) -> Period:
    """A warehouse keeps the period of its first run, so that its history stays one series of forecasts."""
    start = WEEKDAYS.index(settings.week_start) if settings.week_start else None
    if earlier:
        period = earlier.period
        is_other_week = period.unit == "week" and start not in (None, period.weekday)
        if settings.period not in ("auto", period.unit) or is_other_week:
            raise SettingsError(f"This warehouse's forecasts are {period}. For other periods, use a new warehouse.")
        return period
    if settings.period in ("auto", loaded_by.unit):
        return loaded_by
    if not loaded_by.is_day:
        raise SourceError(
            f"These sales are {loaded_by.rhythm.adjective}, so they cannot be forecast by {settings.period}. "
            "Leave `period` out, or export them by day."
        )
    return Period(settings.period, start or 0) if settings.period == "week" else Period(settings.period)


def refuse_unless_daily(period: Period, what: str) -> None:
    if not period.is_day:
        raise SettingsError(f"{what} needs daily forecasts, and these are {period.rhythm.adjective}.")


def pool_of(settings: Settings, period: Period = DAILY, only: list[str] | None = None) -> dict[str, Model]:
    pool = {}
    shared = {
        "engine": settings.arima_engine,
        "horizon": settings.for_period(period).horizon,
        "cycle": period.rhythm.cycle,
        "forecast_period": period,
    }
    for name in settings.models if only is None else only:
        options = dict(settings.model_options.get(name, {}))
        try:
            pool[name] = build_model(options.pop("kind", name), options, shared)
        except (ValueError, TypeError) as error:
            raise SettingsError(f"The model {name} cannot be built: {error}.") from error
    return pool


def spec_of(snapshot: Snapshot) -> ModelSpec:
    _, period, loaded_by = snapshot.evening
    return make_spec(engine_settings(snapshot.engine), snapshot.manifest.schedule, period, loaded_by)


def make_spec(
    settings: Settings, schedule: list[Parameters] | None = None, period: Period = DAILY, loaded_by: Period = DAILY
) -> ModelSpec:
    """With no schedule, the θ and λ of the settings hold throughout."""
    schedule = schedule or [Parameters(since=0, theta=settings.theta, lam=settings.lambda_)]
    by_day = tuple(
        ThetaLambda(period.last_known(p.since - 1, loaded_by) + 1, p.theta, p.lam, p.borrow) for p in schedule
    )
    (fallback,) = pool_of(settings.model_copy(update={"model_options": {}}), period, [FALLBACK]).values()
    return ModelSpec(
        pool_of(settings, period), fallback, settings.horizon, settings.rule, settings.borrow, by_day, period
    )


def kept_days(settings: Settings, manifest: Manifest) -> int:
    """History is only ever shortened by a `keep_days` that is given, so a run without its settings loses none."""
    if "keep_days" in settings.model_fields_set:
        return settings.keep_days
    return max(settings.keep_days, manifest.keep_days or 0)


def scheduled(schedule: list[Parameters], parameters: Parameters) -> list[Parameters]:
    """Values that have not applied to any night yet give way to newer ones."""
    return [*schedule[:1], *(earlier for earlier in schedule[1:] if earlier.since < parameters.since), parameters]
