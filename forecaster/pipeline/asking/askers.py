"""The askers of one step of a run."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial

from forecaster.config import Settings
from forecaster.engine.spec import ModelSpec
from forecaster.errors import SettingsError
from forecaster.models.base import Model
from forecaster.models.stateless import Chronos, Function, Table
from forecaster.models.stateless.questions import Answer, Asker, NoAnswerError, Question
from forecaster.periods import Period
from forecaster.pipeline.asking.chronos import ChronosAsker
from forecaster.pipeline.asking.function import FunctionAsker
from forecaster.pipeline.asking.remembered import Remembered, remembered_in
from forecaster.pipeline.asking.table import TableAsker
from forecaster.pipeline.context import RunContext
from forecaster.pipeline.specs import is_as_remembered, make_spec
from forecaster.text.passwords import masked
from forecaster.warehouse.manifest import SLOTS, Engine, of_kind
from forecaster.warehouse.storage.storage import Storage

LONGEST_REASON = 600  # characters


@dataclass
class Askers:
    storage: Storage
    spec: ModelSpec
    remembered: Remembered
    running: dict[str, Asker] = field(default_factory=dict)  # by the model's name
    failures: dict[str, str] = field(default_factory=dict)  # likewise, the latest

    def of_slots(self, context: RunContext, lo: int = 0, hi: int = SLOTS) -> dict[int, Asker]:
        """By position in the pool."""
        askers: dict[int, Asker] = {}
        for member, (name, model) in enumerate(self.spec.pool.items()):
            if name in self.running:
                askers[member] = partial(self._ask, name)
            elif isinstance(model, Table):
                askers[member] = TableAsker(self.storage, of_kind(context.elsewhere, "elsewhere", lo, hi), name)
        return askers

    def _ask(self, name: str, question: Question) -> Answer:
        try:
            return self.remembered.ask(name, self.running[name], question)
        except NoAnswerError as error:
            self.failures[name] = masked(error)[:LONGEST_REASON]
            raise NoAnswerError(self.failures[name]) from error


@contextmanager
def asking(settings: Settings, storage: Storage, context: RunContext, spec: ModelSpec) -> Iterator[Askers]:
    """A model runs only if `settings`, which are the user's own, name it as the run has it."""
    askers = Askers(storage, spec, remembered_in(context.run_id))
    with ExitStack() as stack:
        if spec.stateless_models:
            for name, model in named_by(settings, context.period).items():
                if is_as_remembered(name, settings, context.engine) and (asker := _runner(model, settings)):
                    askers.running[name] = stack.enter_context(closing(asker))
        yield askers


def refuse_new_models_that_cannot_load(settings: Settings, period: Period, earlier: Engine | None) -> None:
    """That is a mistake in the settings or the install. A model that has run before only sleeps."""
    for name, model in named_by(settings, period).items():
        if not (earlier and is_as_remembered(name, settings, earlier)) and (asker := _runner(model, settings)):
            with closing(asker):
                try:
                    asker.load()
                except NoAnswerError as error:
                    raise SettingsError(f"The model {name} cannot be used: {error}.") from error


def named_by(settings: Settings, period: Period) -> dict[str, Model]:
    return make_spec(settings.for_period(period), period=period).pool


def _runner(model: Model, settings: Settings) -> FunctionAsker | ChronosAsker | None:
    if isinstance(model, Function):
        return FunctionAsker(model)
    return ChronosAsker(model, settings.workers) if isinstance(model, Chronos) else None
