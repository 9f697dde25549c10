"""The weekly re-evaluation of θ and λ, and the operator's ways to overrule it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from forecaster.combine.bands import Bands
from forecaster.config import Settings
from forecaster.errors import ConflictError, DamagedFileError, SettingsError, WarehouseError
from forecaster.evaluate.replay import Record
from forecaster.evaluate.tuning import Candidate, Verdict, choose
from forecaster.night.output.base_log import read_base_log
from forecaster.night.publish import with_parameters
from forecaster.night.specs import engine_settings, panel_reader, scheduled
from forecaster.periods import to_date
from forecaster.text.messages import counted
from forecaster.warehouse.commits import commit, current
from forecaster.warehouse.manifest import Manifest, Parameters
from forecaster.warehouse.run_folders import Row, RunFolder, opened_run, rewritten
from forecaster.warehouse.snapshot import Snapshot
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.views_file import write_views_file

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TuneResult:
    """The values that apply from the next night."""

    as_of: date
    theta: float
    lambda_: float
    changed: bool
    reason: str
    borrow: float

    def __str__(self) -> str:
        return (
            f"{self.reason}\nFrom the next night: θ = {self.theta:g}, λ = {self.lambda_:g}, borrow = {self.borrow:g}."
        )


class Decision(NamedTuple):
    values: Parameters  # those that are kept or taken on
    schedule: list[Parameters]
    reason: str


def tune(settings: Settings, as_of: int | None = None, views_file: bool = True) -> TuneResult:
    """An `as_of` before the latest run's records that day's surface and changes nothing."""
    storage = Storage(settings.warehouse)
    base = Snapshot.published(settings.warehouse).manifest
    assert base.as_of is not None
    day = base.as_of if as_of is None else min(as_of, base.as_of)
    champion = _champion(base, day)
    try:
        verdict = _judge(storage, base, day, champion, settings.workers)
    except DamagedFileError:
        if current(storage).run_id == base.run_id:
            raise
        return tune(settings, as_of, views_file)  # later runs have swept the files away
    decisions: list[Decision] = []  # one for each try at the commit

    def record(folder: RunFolder, manifest: Manifest) -> Manifest:
        decision = _decide(verdict, champion, day, base, manifest)
        decisions.append(decision)
        rows = _tuning_rows(verdict, _as_candidate(decision.values, base), decision.reason, day)

        def with_rows(stored: list[Row]) -> list[Row]:
            return [row for row in stored if row["as_of"] != to_date(day)] + rows

        files = rewritten(folder, manifest.files, "tuning", with_rows)
        return manifest.without_failure("tuning").model_copy(update={"files": files, "schedule": decision.schedule})

    latest = _amend(storage, record, views_file).schedule[-1]
    changed = _values(decisions[-1].values) != _values(champion)
    return TuneResult(
        to_date(day), latest.theta, latest.lam, changed, decisions[-1].reason, _as_candidate(latest, base).borrow
    )


def _decide(verdict: Verdict, champion: Parameters, day: int, base: Manifest, latest: Manifest) -> Decision:
    """`base` is the commit that was judged. Others may have come since."""
    as_of = latest.as_of or 0
    if as_of < day:
        raise ConflictError("The run that this tuning judged by has been withdrawn. Tune again.")
    if latest.pinned or day < (base.as_of or 0) or latest.schedule != base.schedule:
        why = "The values are pinned" if latest.pinned else "Newer values are already in use"
        return Decision(champion, latest.schedule, f"{why}, so nothing changes. Otherwise: {verdict.reason}")
    theta, lam, borrow = verdict.chosen
    values = Parameters(since=as_of + 1, theta=theta, lam=lam, set_by="tuning")
    values.borrow = None if borrow == _borrow_setting(base) else borrow
    is_new = _values(values) != _values(latest.schedule[-1])
    return Decision(values, scheduled(latest.schedule, values) if is_new else latest.schedule, verdict.reason)


def _tuning_rows(verdict: Verdict, chosen: Candidate, reason: str, day: int) -> list[Row]:
    rows = []
    for candidate, loss, noise in zip(verdict.candidates, verdict.loss, verdict.noise, strict=True):
        is_chosen = candidate == chosen
        row = {
            "as_of": to_date(day),
            "theta": candidate.theta,
            "lambda": candidate.lam,
            "borrow": candidate.borrow,
            "loss": _number(loss),
            "noise": _number(noise),
            "champion": candidate == verdict.candidates[0],
            "chosen": is_chosen,
            "reason": reason if is_chosen else None,
        }
        rows.append(row)
    return rows


def overrule(settings: Settings, action: str, theta: float | None = None, lam: float | None = None) -> TuneResult:
    """`pin` holds the given or present values, `revert` goes back one change and holds that, `unpin` lets go."""
    storage = Storage(settings.warehouse)
    before = Snapshot.published(settings.warehouse).manifest.schedule[-1]
    settings.changed(theta=theta, lambda_=lam)

    def apply(_: RunFolder, manifest: Manifest) -> Manifest:
        if action == "unpin":
            return manifest.model_copy(update={"pinned": False})
        if action == "revert" and len(manifest.schedule) < 2:
            raise SettingsError("θ and λ have never changed, so there is nothing to go back to.")
        given = {name: value for name, value in (("theta", theta), ("lam", lam)) if value is not None}
        update: dict = given | {"since": (manifest.as_of or 0) + 1}
        values = manifest.schedule[-2 if action == "revert" else -1].model_copy(update=update | {"set_by": action})
        return manifest.model_copy(update={"pinned": True, "schedule": scheduled(manifest.schedule, values)})

    manifest = _amend(storage, apply, True)
    latest = manifest.schedule[-1]
    reason = (
        "The next tuning may change the values." if action == "unpin" else "Pinned until `forecaster tune --unpin`."
    )
    return TuneResult(
        to_date(manifest.as_of or 0),
        latest.theta,
        latest.lam,
        _values(latest) != _values(before),
        reason,
        _as_candidate(latest, manifest).borrow,
    )


def _amend(storage: Storage, change: Callable[[RunFolder, Manifest], Manifest], views_file: bool) -> Manifest:
    def listed(manifest: Manifest) -> Manifest:
        after = change(folder, manifest)
        return after.model_copy(update={"files": with_parameters(folder, after.files, after.schedule)})

    with opened_run(storage) as folder:
        manifest = commit(storage, listed)
    folder.close()
    if views_file:
        write_views_file(storage)
    return manifest


def _champion(manifest: Manifest, day: int) -> Parameters:
    """A tuning that has not applied yet does not count, so that tuning twice gives the same answer."""
    champion, *later = manifest.schedule
    for values in later:
        if values.since <= day or (day == manifest.as_of and values.set_by != "tuning"):
            champion = values
    return champion


def _judge(storage: Storage, manifest: Manifest, day: int, champion: Parameters, threads: int) -> Verdict:
    assert manifest.engine is not None
    if (bases := read_base_log(Snapshot(storage, manifest))) is None:
        raise WarehouseError("The record of base forecasts was lost. The next nightly run begins a new one.")
    used = engine_settings(manifest.engine)
    reader = panel_reader(Snapshot(storage, manifest).changed(as_of=day), int(bases.days[0]))
    if reader.last_known < bases.days[0] or (sample := reader.sample(manifest.engine.sample_below)) is None:
        raise SettingsError(
            f"Base forecasts are kept from {manifest.period.to_date(bases.days[0])}: give a later as_of."
        )
    record = Record.of(bases, sample.panel, Bands.up_to(used.horizon, manifest.period))
    log.info("Replaying %s for each candidate", counted(len(record.days), record.period.unit))
    return choose(record, _as_candidate(champion, manifest), used.rule, threads)


def _borrow_setting(manifest: Manifest) -> float:
    assert manifest.engine is not None
    return engine_settings(manifest.engine).borrow


def _as_candidate(values: Parameters, manifest: Manifest) -> Candidate:
    setting = _borrow_setting(manifest)
    return Candidate(values.theta, values.lam, setting if values.borrow is None or setting == 0 else values.borrow)


def _values(parameters: Parameters) -> tuple:
    return parameters.theta, parameters.lam, parameters.borrow


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
