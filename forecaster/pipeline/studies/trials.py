"""Studies on a source's pooling sample, in a warehouse of their own that is thrown away."""

import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from forecaster.config import Settings
from forecaster.drivers.past_effects import REFIT_DAYS
from forecaster.engine.pooled.fits import POOLED_FIT_DAYS
from forecaster.engine.pooled.learn import Earlier, learn_pooled
from forecaster.engine.spec import ModelSpec
from forecaster.evaluate.compare import Standing, compare_members
from forecaster.evaluate.experiment import BURN_IN, Experiment, run_experiment
from forecaster.evaluate.replay import Record
from forecaster.models import FALLBACK, MODELS, SIX_ARIMAS
from forecaster.models.base import PooledModel
from forecaster.periods import YEAR
from forecaster.pipeline.checkpoints import SavedCheckpoints
from forecaster.pipeline.context import RunContext
from forecaster.pipeline.ingest import ingest
from forecaster.pipeline.learn import sample_below
from forecaster.pipeline.specs import make_spec
from forecaster.sales.panels import NamedPanel
from forecaster.warehouse.storage.storage import Storage

log = logging.getLogger(__name__)


@contextmanager
def loaded(settings: Settings, source: Any) -> Iterator[tuple[Storage, RunContext]]:
    with tempfile.TemporaryDirectory(prefix="forecaster-") as folder:
        storage = Storage(folder)
        run_id = ingest(settings.changed(warehouse=folder), source=source)
        yield storage, RunContext.after("ingest", storage, run_id).model_copy(update={"kind": "backfill"})


def _recorded(settings: Settings, source: Any, spec: ModelSpec, days: int) -> tuple[Record, NamedPanel]:
    """At least half of a short history, and a year of a long one, stays for the first fit."""
    with loaded(settings, source) as (storage, context):
        first_sale = context.sales_store.first_sale or 0
        days = min(days, max(context.as_of - first_sale - YEAR, (context.as_of - first_sale) // 2))
        context.earliest_start = context.as_of - days
        reader = context.reader(storage)
        sample = reader.sample(sample_below(reader))
        assert sample is not None
        log.info("Replaying %d days of %d series", days, len(sample.panel))
        saved = SavedCheckpoints(storage, context, "sample_state")
        threads = settings.workers
        pooling = learn_pooled(
            spec, sample.panel, Earlier(), saved, first_sale=first_sale, warm_up=days, threads=threads
        )
    return Record.of(pooling.base_log, sample.panel, spec.bands), sample


def experiment(settings: Settings, source: Any, days: int) -> Experiment:
    settings = settings.changed(models=list(SIX_ARIMAS), horizon=1, rule="avr", borrow=0.0)
    record, sample = _recorded(settings, source, make_spec(settings), days + BURN_IN)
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
            start = time.thread_time()
            result = method(*arguments)
            self.seconds[name] = 0.0 if first else self.seconds[name] + time.thread_time() - start
            self.rows[name] = 0 if first else self.rows[name] + len(arguments[-1 if name != "learn" else 0].sales)
            return result

        return timed

    def per_night(self, days: int, series: int) -> float:
        """Milliseconds per series."""
        each = {name: self.seconds[name] / max(self.rows[name], 1) for name in self.seconds}
        daily = (self.seconds.get("step", 0) + self.seconds.get("forecast", 0)) / (days * series)
        return 1000 * (each.get("fit", 0) / REFIT_DAYS + each.get("learn", 0) / POOLED_FIT_DAYS + daily)


def compare(settings: Settings, source: Any, candidates: list[str], days: int) -> list[Standing]:
    """The pool of the settings, and `candidates`: by default every other model."""
    others = candidates or [name for name in MODELS if name not in ("arima", FALLBACK)]
    wide = settings.changed(models=[*settings.models, *others])
    spec = make_spec(wide)
    meters = {name: _Meter() for name in wide.models}
    for name, model in spec.pool.items():
        for method in ("fit", "step", "forecast", *(("learn",) if isinstance(model, PooledModel) else ())):
            setattr(model, method, meters[name].wrap(method, getattr(model, method)))
    record, _ = _recorded(wide, source, spec, days)
    costs = {name: meter.per_night(*record.sales.shape) for name, meter in meters.items()}
    log.info("Blending with and without each model")
    rule = (settings.rule, settings.theta, settings.lambda_, settings.borrow)
    return compare_members(record, costs, settings.models, rule, settings.workers)
