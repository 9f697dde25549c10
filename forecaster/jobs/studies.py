"""Studies on a source's pooling sample, in a warehouse of their own that is thrown away."""

import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from threading import Lock
from typing import Any

from forecaster.config import Settings
from forecaster.drivers.effects import REFIT_DAYS
from forecaster.engine.pooled.learn import Earlier, learn_pooled
from forecaster.engine.spec import ModelSpec
from forecaster.evaluate.experiment import BURN_IN, Experiment, run_experiment
from forecaster.evaluate.replay import Record, Standing, compare_members
from forecaster.models import FALLBACK, MODELS, SIX_ARIMAS, build_model
from forecaster.models.base import PooledModel
from forecaster.models.external.askers import asking
from forecaster.models.stateless import Answer, Asker, Question
from forecaster.night.block import SavedCheckpoints
from forecaster.night.learn import sample_below
from forecaster.night.run import Run
from forecaster.night.specs import make_spec, panel_reader, refuse_unless_daily
from forecaster.night.steps import steps_between, take
from forecaster.periods import Period
from forecaster.sales.panels import NamedPanel
from forecaster.warehouse.snapshot import Snapshot

log = logging.getLogger(__name__)


def for_trial(settings: Settings, warehouse: Path) -> Settings:
    """For runs that only forecast, and always publish. What the planner says today was not known in the past."""
    without = dict.fromkeys(("events", "stock", "deliveries", "suppliers", "overrides", "launches"))
    return settings.changed(warehouse=warehouse, publish_anyway=True).model_copy(update=without)


@contextmanager
def loaded(settings: Settings) -> Iterator[Run]:
    """A run that has got as far as its sales."""
    with tempfile.TemporaryDirectory(prefix="forecaster-") as folder:
        run = Run.new(for_trial(settings, Path(folder)))
        take(run, steps_between(last="prepare"))
        yield run


def _recorded(
    truth: Snapshot, spec: ModelSpec, days: int, threads: int, askers: dict[int, Asker]
) -> tuple[Record, NamedPanel]:
    """At least half of a short history, and a year of a long one, stays for the first fit."""
    first_sale = spec.period.number(truth.sales_store.first_sale or 0)
    known = truth.evening.last_known - first_sale
    days = min(days, max(known - spec.period.rhythm.year, known // 2))
    reader = panel_reader(truth, truth.evening.last_known - days)
    sample = reader.sample(sample_below(reader))
    assert sample is not None
    log.info("Replaying %d %ss of %d series", days, spec.period.unit, len(sample.panel))
    saved = SavedCheckpoints(truth.storage, [], "sample_state")
    pooling = learn_pooled(
        spec, sample.panel, Earlier(), saved, first_sale=first_sale, warm_up=days, threads=threads, askers=askers
    )
    assert pooling.base_log is not None
    return Record.of(pooling.base_log, sample.panel, spec.bands), sample


def experiment(settings: Settings, days: int) -> Experiment:
    settings = settings.changed(models=list(SIX_ARIMAS), horizon=1, rule="avr", borrow=0.0)
    with loaded(settings) as run:
        refuse_unless_daily(run.prepared.engine.period, "The experiment")
        record, sample = _recorded(run.as_loaded, make_spec(settings), days + BURN_IN, settings.workers, askers={})
    log.info("Trying the weight rules")
    return run_experiment(record, list(SIX_ARIMAS), sample.series["series_id"].to_pylist(), settings.workers)


@dataclass
class _Meter:
    """CPU seconds and series-calls, by method of a model."""

    seconds: dict[str, float] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)

    def wrap(self, name: str, method: Callable) -> Callable:
        def timed(*arguments: Any) -> Any:
            with self._timing(name, len(arguments[-1 if name != "learn" else 0].sales), time.thread_time):
                return method(*arguments)

        return timed

    def wrap_asker(self, asker: Asker) -> Asker:
        """By the clock, since the work is done in another process or on other threads."""
        turn = Lock()

        def timed(question: Question) -> Answer:
            with turn, self._timing("ask", len(question.keys), time.perf_counter):
                return asker(question)

        return timed

    @contextmanager
    def _timing(self, name: str, rows: int, clock: Callable[[], float]) -> Iterator[None]:
        first = name not in self.seconds  # which pays for imports, compilation and loading
        start = clock()
        try:
            yield
        finally:
            self.seconds[name] = 0.0 if first else self.seconds[name] + clock() - start
            self.rows[name] = 0 if first else self.rows[name] + rows

    def per_night(self, period: Period, days: int, series: int) -> float:
        """Milliseconds per series."""
        each = {name: self.seconds[name] / max(self.rows[name], 1) for name in self.seconds}
        daily = (self.seconds.get("step", 0) + self.seconds.get("forecast", 0)) / (days * series)
        fitting = each.get("fit", 0) / period.count(REFIT_DAYS) + each.get("learn", 0) / period.rhythm.pooled_fit_every
        return 1000 * (fitting + daily + each.get("ask", 0))


def _suits(kind: str, period: Period) -> bool:
    return period.is_day or not getattr(build_model(kind, {}, {}), "needs_weekdays", True)


def compare(settings: Settings, candidates: list[str], days: int) -> list[Standing]:
    """The pool of the settings, and `candidates`: by default every other model that keeps a state."""
    with loaded(settings.changed(models=[*settings.models, *candidates])) as run:
        period = run.prepared.engine.period
        settings = settings.for_period(period)
        others = candidates or [name for name in MODELS if name not in ("arima", FALLBACK) and _suits(name, period)]
        wide = settings.changed(models=[*settings.models, *others])
        spec = make_spec(wide, period=period)
        meters = {name: _Meter() for name in wide.models}
        for name, model in spec.pool.items():
            for method in ("fit", "step", "forecast", *(("learn",) if isinstance(model, PooledModel) else ())):
                setattr(model, method, meters[name].wrap(method, getattr(model, method)))
        for stateless in spec.stateless_models.values():
            stateless.warm_up_asks = days  # or it would sleep through most of the replay
        with asking(run, wide.models, spec.pool, run.prepared.elsewhere, settings.workers) as askers:
            askers.running = {name: meters[name].wrap_asker(asker) for name, asker in askers.running.items()}
            record, _ = _recorded(run.as_loaded, spec, days, settings.workers, askers.of_block())
        for name, reason in askers.failures.items():
            log.warning("The model %s gave no answer: %s", name, reason)
    costs = {name: meter.per_night(period, *record.sales.shape) for name, meter in meters.items()}
    log.info("Blending with and without each model")
    rule = (settings.rule, settings.theta, settings.lambda_, settings.borrow)
    return compare_members(record, costs, settings.models, rule, settings.workers)
