"""From settings to the engine's model spec, and the part of the settings that a warehouse remembers."""

import json
from typing import Any

from forecaster.config import Settings
from forecaster.drivers.retail_calendar import RetailCalendar
from forecaster.engine.carrying.change import SpecChange
from forecaster.engine.spec import REVISION, ModelSpec, ThetaLambda
from forecaster.errors import SettingsError, SourceError
from forecaster.models import FALLBACK, KINDS, NOT_REMEMBERED, STATELESS, build_model
from forecaster.numerics.hashing import stable_hash
from forecaster.periods import DAILY, WEEKDAYS, Period, to_day
from forecaster.sales.panels import PanelReader, groupings, has_promo_sizes
from forecaster.sales.plane_reader import driver_names
from forecaster.text.messages import shown
from forecaster.text.passwords import masked
from forecaster.warehouse.manifest import Engine, Manifest, Parameters, SalesStore
from forecaster.warehouse.storage.storage import Storage

CARRIED_OVER = {"horizon", "models", "model_options"}
SHAPING = CARRIED_OVER | {"arima_engine", "rule", "borrow", "country", "calendar"}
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


def is_as_remembered(name: str, settings: Settings, engine: Engine) -> bool:
    """Whether the engine has that model, with the options that `settings` give it."""
    remembered = engine.settings["model_options"].get(name, {})
    return name in engine.settings["models"] and remembered == _remembered_options(settings).get(name, {})


def _signature(settings: Settings, drivers: list[str], groups: list[str]) -> int:
    presets = [KINDS[settings.model_options.get(name, {}).get("kind", name)] for name in settings.models]
    return stable_hash([REVISION, settings.model_dump(mode="json", include=SHAPING), presets, [drivers, groups]])


def change_of_spec(base: Manifest, engine: Engine, spec: ModelSpec) -> SpecChange | None:
    """None unless the saved states can be carried over: only the pool or the horizon differs, and a model stays."""
    if base.engine is None:
        return None
    before = engine_settings(base.engine)
    now = engine_settings(engine)
    as_before = now.model_copy(update={name: getattr(before, name) for name in CARRIED_OVER})
    if _signature(as_before, engine.made_from["drivers"], engine.made_from["groupings"]) != base.engine.signature:
        return None
    shared = (name for name in now.models if name in before.models)
    kept = tuple(name for name in shared if before.model_options.get(name, {}) == now.model_options.get(name, {}))
    change = SpecChange(make_spec(before, base.schedule, engine.period, base.sales_store.period), spec, kept)
    return change if change.is_possible else None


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


def panel_reader(
    storage: Storage,
    sales_store: SalesStore,
    engine: Engine,
    as_of: int,
    start: int,
    changeovers: dict[int, float] | None = None,
) -> PanelReader:
    settings = engine_settings(engine)
    return PanelReader(
        storage,
        sales_store,
        as_of,
        engine.period,
        start,
        settings.horizon,
        settings.missing,
        retail_calendar(settings),
        changeovers or {},
    )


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


def make_spec(
    settings: Settings, schedule: list[Parameters] | None = None, period: Period = DAILY, loaded_by: Period = DAILY
) -> ModelSpec:
    """With no schedule, the θ and λ of the settings hold throughout."""
    schedule = schedule or [Parameters(since=0, theta=settings.theta, lam=settings.lambda_)]
    pool = {}
    shared = {
        "engine": settings.arima_engine,
        "horizon": settings.horizon,
        "cycle": period.rhythm.cycle,
        "forecast_period": period,
    }
    for name in settings.models:
        options = dict(settings.model_options.get(name, {}))
        try:
            pool[name] = build_model(options.pop("kind", name), options, shared)
        except (ValueError, TypeError) as error:
            raise SettingsError(f"The model {name} cannot be built: {error}.") from error
    by_day = tuple(
        ThetaLambda(period.last_known(p.since - 1, loaded_by) + 1, p.theta, p.lam, p.groups, p.series, p.borrow)
        for p in schedule
    )
    fallback = build_model(FALLBACK, {}, shared)
    return ModelSpec(pool, fallback, settings.horizon, settings.rule, settings.borrow, by_day, period)


def kept_days(settings: Settings, manifest: Manifest) -> int:
    """History is only ever shortened by a `keep_days` that is given, so a run without its settings loses none."""
    if "keep_days" in settings.model_fields_set:
        return settings.keep_days
    return max(settings.keep_days, manifest.keep_days or 0)


def scheduled(schedule: list[Parameters], parameters: Parameters) -> list[Parameters]:
    """Values that have not applied to any night yet give way to newer ones."""
    return [*schedule[:1], *(earlier for earlier in schedule[1:] if earlier.since < parameters.since), parameters]
