"""The askers of one step of a run."""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from forecaster.errors import SettingsError
from forecaster.models.base import Model
from forecaster.models.external.table import TableAsker
from forecaster.models.stateless import Answer, Asker, Chronos, Function, NoAnswerError, Question
from forecaster.text.passwords import masked
from forecaster.warehouse.commits import ALL_SLOTS, Slots
from forecaster.warehouse.manifest import File, of_kind
from forecaster.warehouse.run_folders import RunFolder
from forecaster.warehouse.storage.storage import Storage

if TYPE_CHECKING:
    from forecaster.models.external.chronos import ChronosAsker
    from forecaster.models.external.function import FunctionAsker

LONGEST_REASON = 600  # characters
MOST_ANSWERS = 32_768  # of one series each: the sample's, through a warm-up


@dataclass
class Askers:
    storage: Storage
    pool: list[str]  # the names of the run's models
    tables: dict[str, list[File]]  # of forecasts, by the model's name
    remembered: "Remembered"
    running: dict[str, Asker] = field(default_factory=dict)  # by the model's name
    failures: dict[str, str] = field(default_factory=dict)  # likewise, the latest

    def of_block(self, block: Slots = ALL_SLOTS) -> dict[int, Asker]:
        """By position in the pool."""
        askers: dict[int, Asker] = {}
        for member, name in enumerate(self.pool):
            if name in self.running:
                askers[member] = partial(self._ask, name)
            elif name in self.tables:
                askers[member] = TableAsker(self.storage, of_kind(self.tables[name], "elsewhere", *block))
        return askers

    def _ask(self, name: str, question: Question) -> Answer:
        try:
            return self.remembered.ask(name, self.running[name], question)
        except NoAnswerError as error:
            self.failures[name] = masked(error)[:LONGEST_REASON]
            raise NoAnswerError(self.failures[name]) from error


@contextmanager
def asking(
    folder: RunFolder, pool: list[str], allowed: dict[str, Model], tables: dict[str, list[File]], threads: int
) -> Iterator[Askers]:
    """Only the `allowed` models run any code."""
    askers = Askers(folder.storage, pool, tables, remembered_in(folder.id))
    with ExitStack() as stack:
        for name, model in allowed.items():
            if asker := _runner(model, threads):
                askers.running[name] = stack.enter_context(closing(asker))
        yield askers


def refuse_new_models_that_cannot_load(pool: dict[str, Model], known: list[str], threads: int) -> None:
    """That is a mistake in the settings or the install. A model that has run before only sleeps."""
    for name, model in pool.items():
        if name not in known and (asker := _runner(model, threads)):
            with closing(asker):
                try:
                    asker.load()
                except NoAnswerError as error:
                    raise SettingsError(f"The model {name} cannot be used: {error}.") from error


def _runner(model: Model, threads: int) -> "FunctionAsker | ChronosAsker | None":
    if not isinstance(model, Function | Chronos):
        return None
    from forecaster.models.external import chronos, function

    return function.FunctionAsker(model) if isinstance(model, Function) else chronos.ChronosAsker(model, threads)


class Remembered:
    """A run asks each question once. The pooling sample's series are stepped twice."""

    def __init__(self) -> None:
        self._answers: dict[bytes, Answer] = {}

    def ask(self, name: str, asker: Asker, question: Question) -> Answer:
        about = f"{name} {question.horizon}".encode()
        digests = [hashlib.sha256(about + history.tobytes()).digest() for history in question.history]
        found = [self._answers.get(digest) for digest in digests]
        if lacking := [row for row, answer in enumerate(found) if answer is None]:
            for row, means, quantiles in zip(lacking, *asker(question.of_rows(np.array(lacking))), strict=True):
                found[row] = answer = Answer(means, quantiles)
                if len(self._answers) < MOST_ANSWERS:
                    self._answers[digests[row]] = answer
        return Answer(*map(np.array, zip(*filter(None, found), strict=True)))


@lru_cache(maxsize=1)
def remembered_in(run_id: str) -> Remembered:
    """For that run's steps in this process."""
    return Remembered()
