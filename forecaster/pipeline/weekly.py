"""The weekly re-evaluation of θ and λ, and the operator's ways to overrule it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np

from forecaster.config import Settings
from forecaster.days import to_date
from forecaster.errors import ConflictError, DamagedFileError, SettingsError, WarehouseError
from forecaster.evaluate.tuning import Verdict, choose
from forecaster.pipeline.recipes import engine_frames, engine_settings, make_recipe, scheduled
from forecaster.pipeline.records import with_parameters
from forecaster.pipeline.trials import as_record
from forecaster.warehouse.catalog import write_catalog
from forecaster.warehouse.commits import commit, current, existing
from forecaster.warehouse.journal import rewritten
from forecaster.warehouse.manifest import Manifest, Parameters, of_kind
from forecaster.warehouse.run_folders import close_run, opened_run
from forecaster.warehouse.store import Store

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TuneResult:
    """The values that apply from the next night."""

    as_of: date
    theta: float
    lambda_: float
    changed: bool
    reason: str

    def __str__(self) -> str:
        return f"{self.reason}\nFrom the next night: θ = {self.theta:g}, λ = {self.lambda_:g}."


def tune(settings: Settings, as_of: int | None = None, catalog: bool = True) -> TuneResult:
    """An `as_of` before the latest run's records that day's surface and changes nothing."""
    store = Store(settings.warehouse)
    base = _published(store)
    assert base.as_of is not None
    day = base.as_of if as_of is None else min(as_of, base.as_of)
    champion = _champion(base, day)
    try:
        verdict = _judge(store, base, day, champion, settings.workers)
    except DamagedFileError:
        if current(store).run_id == base.run_id:
            raise
        return tune(settings, as_of, catalog)  # later runs have swept the files away
    outcome: list[tuple[Parameters, str]] = []

    def record(run_id: str, manifest: Manifest) -> Manifest:
        kept, reason, schedule = champion, verdict.reason, manifest.schedule
        if (manifest.as_of or 0) < day:
            raise ConflictError("The run that this tuning judged by has been withdrawn. Tune again.")
        if manifest.pinned or day < (base.as_of or 0) or manifest.schedule != base.schedule:
            why = "The values are pinned" if manifest.pinned else "Later values stand"
            reason = f"{why}, so nothing changes. Otherwise: {reason}"
        else:
            theta, lam = verdict.chosen
            kept = Parameters(
                since=(manifest.as_of or 0) + 1, theta=theta, lam=lam, groups=verdict.groups, series=verdict.series,
                set_by="tuning",
            )  # fmt: skip
            schedule = schedule if _values(kept) == _values(schedule[-1]) else scheduled(schedule, kept)
        rows = [
            {"as_of": to_date(day), "theta": theta, "lambda": lam, "loss": _number(loss), "noise": _number(noise)}
            | {
                "champion": (theta, lam) == _values(champion)[:2],
                "chosen": (chosen := (theta, lam) == _values(kept)[:2]),
            }
            | {"reason": reason if chosen else None}
            for (theta, lam), loss, noise in zip(verdict.candidates, verdict.loss, verdict.noise, strict=True)
        ]
        files = rewritten(
            store, run_id, manifest.files, "tuning",
            lambda held: [row for row in held if row["as_of"] != to_date(day)] + rows,
        )  # fmt: skip
        outcome.append((kept, reason))
        return manifest.without_failure("tuning").model_copy(update={"files": files, "schedule": schedule})

    latest = _amend(store, record, catalog).schedule[-1]
    kept, reason = outcome[-1]
    return TuneResult(to_date(day), latest.theta, latest.lam, _values(kept) != _values(champion), reason)


def overrule(settings: Settings, action: str, theta: float | None = None, lam: float | None = None) -> TuneResult:
    """`pin` holds the given or present values, `revert` goes back one change and holds that, `unpin` lets go."""
    store = Store(settings.warehouse)
    before = _published(store).schedule[-1]
    settings.changed(theta=theta, lambda_=lam)

    def apply(_: str, manifest: Manifest) -> Manifest:
        if action == "unpin":
            return manifest.model_copy(update={"pinned": False})
        if action == "revert" and len(manifest.schedule) < 2:
            raise SettingsError("θ and λ have never changed, so there is nothing to go back to.")
        given = {name: value for name, value in (("theta", theta), ("lam", lam)) if value is not None}
        update: dict = given | ({"groups": {}, "series": {}} if given else {}) | {"since": (manifest.as_of or 0) + 1}
        values = manifest.schedule[-2 if action == "revert" else -1].model_copy(update=update | {"set_by": action})
        return manifest.model_copy(update={"pinned": True, "schedule": scheduled(manifest.schedule, values)})

    manifest = _amend(store, apply, True)
    latest = manifest.schedule[-1]
    reason = (
        "The next tuning may change the values." if action == "unpin" else "Pinned until `forecaster tune --unpin`."
    )
    return TuneResult(
        to_date(manifest.as_of or 0), latest.theta, latest.lam, _values(latest) != _values(before), reason
    )


def _published(store: Store) -> Manifest:
    if (manifest := existing(store)).as_of is None:
        raise WarehouseError(f"No run has published in {store.root} yet, so there is nothing to tune.")
    return manifest


def _amend(store: Store, change: Callable[[str, Manifest], Manifest], catalog: bool) -> Manifest:
    def listed(manifest: Manifest) -> Manifest:
        after = change(run_id, manifest)
        return after.model_copy(update={"files": with_parameters(store, run_id, after.files, after.schedule)})

    with opened_run(store) as run_id:
        manifest = commit(store, listed)
    close_run(store, run_id)
    if catalog:
        write_catalog(store)
    return manifest


def _champion(manifest: Manifest, day: int) -> Parameters:
    """A tuning that has not applied yet does not count, so that tuning twice gives the same answer."""
    live = day == manifest.as_of
    return [p for i, p in enumerate(manifest.schedule) if not i or p.since <= day or (live and p.set_by != "tuning")][
        -1
    ]


def _judge(store: Store, manifest: Manifest, day: int, champion: Parameters, threads: int) -> Verdict:
    assert manifest.engine is not None
    if not (logs := of_kind(manifest.files, "log")):
        raise WarehouseError(
            "The record of base forecasts was lost. The next nightly run rebuilds it; tune after that."
        )
    used, bases = engine_settings(manifest.engine), store.read_arrays(logs[0])
    frames = engine_frames(store, manifest.ledger, manifest.engine, day, int(bases["days"][0]))
    if day < bases["days"][0] or (sample := frames.sample(manifest.engine.sample_below)) is None:
        raise SettingsError(f"Base forecasts are kept from {to_date(bases['days'][0])}: give a later as_of.")
    record = as_record(bases, sample.frame, make_recipe(used))
    log.info("Replaying %d days of %d series for each θ and λ", *record.sales.shape)
    pair = (champion.theta, champion.lam)
    return choose(record, pair, used.rule, used.borrow, sample.frame.keys, sample.frame.homes, threads)


def _values(parameters: Parameters) -> tuple:
    return parameters.theta, parameters.lam, parameters.groups, parameters.series


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
