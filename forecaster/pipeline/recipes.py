"""From settings to the engine's recipe, and the part of the settings that a warehouse remembers."""

import json

from forecaster.config import Settings
from forecaster.engine.recipe import REVISION, Choice, Recipe, stable_hash
from forecaster.errors import SettingsError
from forecaster.ingest.quoting import shown
from forecaster.ledger.frames import Frames, driver_names, groupings
from forecaster.models import FALLBACK, MODELS, build_model
from forecaster.warehouse.manifest import Engine, Ledger, Manifest, Parameters
from forecaster.warehouse.store import Store

SHAPING = {"horizon", "models", "model_options", "arima_engine", "rule", "borrow"}
REMEMBERED = SHAPING | {"theta", "lambda_", "missing", "country", "warm_up_days", "events"}


def describe_engine(settings: Settings, ledger: Ledger) -> Engine:
    presets = [MODELS[settings.model_options.get(name, {}).get("kind", name)] for name in settings.models]
    drivers, groups = sorted(driver_names(ledger, settings.country).values()), groupings(ledger)
    signature = stable_hash([REVISION, settings.model_dump(include=SHAPING), presets, [drivers, groups]])
    return Engine(
        settings=settings.model_dump(include=REMEMBERED, by_alias=True),
        signature=signature,
        made_from={"revision": REVISION, "drivers": drivers, "groupings": groups},
    )


def what_changed(earlier: Engine, engine: Engine) -> list[str]:
    """The differences that make a saved state useless, in words."""
    changes = [
        f"`{name}` changed from {json.dumps(earlier.settings.get(name))} to {json.dumps(engine.settings[name])}"
        for name in sorted(SHAPING | {"missing", "country"})
        if earlier.settings.get(name) != engine.settings[name]
    ]
    for kind in ("drivers", "groupings") if earlier.made_from else ():
        before, now = set(earlier.made_from[kind]), set(engine.made_from[kind])
        changes += [f"the {kind[:-1]} {_column(name)} is new" for name in sorted(now - before)]
        changes += [f"the {kind[:-1]} {_column(name)} is gone" for name in sorted(before - now)]
    other_release = earlier.made_from.get("revision") != REVISION
    if earlier.signature != engine.signature and (other_release or not changes):
        changes.append("this release computes it differently")
    return changes


def _column(engine_name: str) -> str:
    kind, _, name = engine_name.rpartition(":")
    return shown(name) + (f" (a {kind})" if kind else "")


def engine_settings(engine: Engine) -> Settings:
    return Settings.model_validate(engine.settings)


def engine_frames(store: Store, ledger: Ledger, engine: Engine, as_of: int, start: int) -> Frames:
    settings = engine_settings(engine)
    return Frames(store, ledger, as_of, start, settings.horizon, settings.missing, settings.country)


def make_recipe(settings: Settings, schedule: list[Parameters] | None = None) -> Recipe:
    """With no schedule, the θ and λ of the settings hold throughout."""
    schedule = schedule or [Parameters(since=0, theta=settings.theta, lam=settings.lambda_)]
    pool, shared = {}, {"engine": settings.arima_engine, "horizon": settings.horizon}
    for name in settings.models:
        options = dict(settings.model_options.get(name, {}))
        try:
            pool[name] = build_model(options.pop("kind", name), options, shared)
        except (ValueError, TypeError) as error:
            raise SettingsError(f"The model {name} cannot be built: {error}.") from error
    choices = tuple(Choice(p.since, p.theta, p.lam, p.groups, p.series) for p in schedule)
    return Recipe(pool, build_model(FALLBACK, {}, shared), settings.horizon, settings.rule, settings.borrow, choices)


def kept_days(settings: Settings, manifest: Manifest) -> int:
    """History is only ever shortened by a `keep_days` that is given, so a run without its settings loses none."""
    if "keep_days" in settings.model_fields_set:
        return settings.keep_days
    return max(settings.keep_days, manifest.keep_days or 0)


def scheduled(schedule: list[Parameters], parameters: Parameters) -> list[Parameters]:
    """Values that have not applied to any night yet give way to newer ones."""
    return [*schedule[:1], *(held for held in schedule[1:] if held.since < parameters.since), parameters]
