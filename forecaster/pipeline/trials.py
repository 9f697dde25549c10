"""Studies on a source's pooled sample, in a warehouse of their own that is thrown away."""

import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from forecaster.config import Settings
from forecaster.engine.epochs import PERIOD
from forecaster.engine.frame import Frame
from forecaster.engine.past_effects import REFIT_DAYS
from forecaster.engine.pooling import pool
from forecaster.engine.recipe import Recipe
from forecaster.engine.state import Section, match
from forecaster.evaluate.compare import Standing, compare_members
from forecaster.evaluate.experiment import BURN_IN, Experiment, run_experiment
from forecaster.evaluate.replay import Record
from forecaster.ledger.frames import Shelf
from forecaster.models import FALLBACK, MODELS, SIX_ARIMAS
from forecaster.pipeline.checkpoints import SavedStates
from forecaster.pipeline.draft import Draft, fetch
from forecaster.pipeline.ingest import ingest
from forecaster.pipeline.plan import sample_below
from forecaster.pipeline.recipes import make_recipe
from forecaster.warehouse.store import Store

log = logging.getLogger(__name__)


def as_record(bases: Section, frame: Frame, recipe: Recipe) -> Record:
    """From the pilot's log and the sample's sales, as far as the frame knows them."""
    rows, known = match(frame.keys, bases["keys"]), (frame.first <= bases["days"]) & (bases["days"] <= frame.as_of)
    days, held = bases["days"][known], bases["bases"][known][:, rows]
    held[:, rows < 0] = np.nan
    return Record(
        days, np.ascontiguousarray(held), np.ascontiguousarray(frame.sales[:, days - frame.first].T), recipe.bands
    )


@contextmanager
def loaded(settings: Settings, source: Any) -> Iterator[tuple[Store, Draft]]:
    with tempfile.TemporaryDirectory(prefix="forecaster-") as folder:
        store, run_id = Store(folder), ingest(settings.changed(warehouse=folder), source=source)
        yield store, fetch(store, run_id, "draft", Draft).model_copy(update={"kind": "backfill"})


def _replayed(settings: Settings, source: Any, recipe: Recipe, days: int) -> tuple[Record, Shelf]:
    """At least half of a short history, and a year of a long one, stays for the first fit."""
    with loaded(settings, source) as (store, draft):
        opened = draft.ledger.opened or 0
        days = min(days, max(draft.as_of - opened - 365, (draft.as_of - opened) // 2))
        draft.reach = draft.as_of - days
        frames = draft.frames(store)
        sample = frames.sample(sample_below(frames))
        assert sample is not None
        log.info("Replaying %d days of %d series", days, len(sample.frame))
        saved = SavedStates(store, draft, "pilot")
        pooled = pool(recipe, sample.frame, None, None, saved, opened=opened, warm_up=days, threads=settings.workers)
    return as_record(pooled.log, sample.frame, recipe), sample


def experiment(settings: Settings, source: Any, days: int) -> Experiment:
    settings = settings.changed(models=list(SIX_ARIMAS), horizon=1, rule="avr", borrow=0.0)
    record, sample = _replayed(settings, source, make_recipe(settings), days + BURN_IN)
    log.info("Trying the weight rules")
    return run_experiment(record, list(SIX_ARIMAS), sample.series["series_id"].to_pylist(), settings.workers)


@dataclass
class _Meter:
    """CPU seconds and series-calls, by method of a model."""

    seconds: dict[str, float] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)

    def wrap(self, name: str, method: Callable) -> Callable:
        def timed(*arguments: Any) -> Any:
            first = name not in self.seconds  # which pays for imports and compilation
            start, result = time.thread_time(), method(*arguments)
            self.seconds[name] = 0.0 if first else self.seconds[name] + time.thread_time() - start
            self.rows[name] = 0 if first else self.rows[name] + len(arguments[-1 if name != "learn" else 0].sales)
            return result

        return timed

    def per_night(self, days: int, series: int) -> float:
        """Milliseconds per series."""
        each = {name: self.seconds[name] / max(self.rows[name], 1) for name in self.seconds}
        daily = (self.seconds.get("step", 0) + self.seconds.get("forecast", 0)) / (days * series)
        return 1000 * (each.get("fit", 0) / REFIT_DAYS + each.get("learn", 0) / PERIOD + daily)


def compare(settings: Settings, source: Any, candidates: list[str], days: int) -> list[Standing]:
    """The pool of the settings, and `candidates`: by default every other model."""
    others = candidates or [name for name in MODELS if name not in ("arima", FALLBACK)]
    wide = settings.changed(models=[*settings.models, *others])
    recipe, meters = make_recipe(wide), {name: _Meter() for name in wide.models}
    for name, model in recipe.pool.items():
        for method in ("fit", "step", "forecast", *(("learn",) if name in recipe.pooled else ())):
            setattr(model, method, meters[name].wrap(method, getattr(model, method)))
    record, _ = _replayed(wide, source, recipe, days)
    costs = {name: meter.per_night(*record.sales.shape) for name, meter in meters.items()}
    log.info("Blending with and without each model")
    rule = (settings.rule, settings.theta, settings.lambda_, settings.borrow)
    return compare_members(record, costs, settings.models, rule, settings.workers)
