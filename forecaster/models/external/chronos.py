"""Asking Chronos-2, which the extra `chronos` brings."""

import re
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from forecaster.models.stateless import Answer, Chronos, NoAnswerError, Question
from forecaster.system.progress import Progress

NAME_ON_THE_HUB = re.compile(r"\w[\w.-]*/[\w.-]+")
BATCH = 64  # series in one pass through the network


class ChronosAsker:
    def __init__(self, model: Chronos, threads: int) -> None:
        self.model = model
        self.threads = threads
        self._turn = Lock()
        self._why_gone: str | None = None

    def load(self) -> Any:
        """A download that failed is not tried again for each question."""
        if self._why_gone is None:
            try:
                return _pipeline(self.model.weights, self.model.device)
            except NoAnswerError as error:
                self._why_gone = str(error)
        raise NoAnswerError(self._why_gone)

    def __call__(self, question: Question) -> Answer:
        with self._turn:
            pipeline = self.load()
            try:
                raw = self._predict(pipeline, question)
            except (RuntimeError, MemoryError) as error:
                raise NoAnswerError(f"it raised {type(error).__name__}: {error}") from error
        levels = np.array(self.model.levels)
        to_own_levels = np.array([np.interp(levels, pipeline.quantiles, unit) for unit in np.eye(raw.shape[2])])
        quantiles = np.sort(raw.clip(0), axis=2) @ to_own_levels
        # The network gives no mean. Each quantile stands for the levels that are nearest to its own.
        shares = np.diff([0, *(levels[1:] + levels[:-1]) / 2, 1])
        return Answer(quantiles @ shares, quantiles)

    def close(self) -> None:
        """The weights stay loaded, for the next step or run of this process."""

    def _predict(self, pipeline: Any, question: Question) -> np.ndarray:
        """[n, h, level]"""
        _use_threads(self.threads)
        quantiles = np.empty((len(question.keys), question.horizon, len(pipeline.quantiles)))
        progress = Progress("Asking Chronos", len(quantiles), "series")
        for first in range(0, len(quantiles), BATCH):
            tasks = [{"target": history} for history in question.history[first : first + BATCH].astype(np.float32)]
            # Without cross-learning, a series' forecast does not depend on the others in its batch.
            results = pipeline.predict(tasks, question.horizon, batch_size=BATCH, cross_learning=False)
            quantiles[first : first + BATCH] = [result[0].numpy().T for result in results]
            progress.advance(len(tasks))
        return quantiles


def _use_threads(threads: int) -> None:
    import torch

    torch.set_num_threads(threads)


@lru_cache(maxsize=1)
def _pipeline(weights: str, device: str) -> Any:
    try:
        import torch
        from chronos import Chronos2Pipeline
        from transformers.utils.logging import disable_progress_bar
    except ImportError as error:
        raise NoAnswerError(
            f"{error.name} is not installed. Install the extra, as with `uv sync --extra chronos` or "
            "`pip install '.[chronos]'` in the project's folder"
        ) from error
    disable_progress_bar()
    if device == "auto":
        device = "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"
    folder = Path(weights).expanduser()
    if not folder.is_dir() and not NAME_ON_THE_HUB.fullmatch(weights):
        raise NoAnswerError(f"there is no folder {weights}, which the option `weights` names")
    try:
        pipeline = Chronos2Pipeline.from_pretrained(str(folder) if folder.is_dir() else weights)
    except Exception as error:  # the hub's client, the file formats and the network each have errors of their own
        raise NoAnswerError(
            f"its weights cannot be loaded from {weights}. Let this machine reach huggingface.co, or run "
            "`hf download amazon/chronos-2 --local-dir FOLDER` on one that does, and set the option `weights` to that "
            f"folder. The cause: {_first_line(error)}"
        ) from error
    try:
        pipeline.model.to(device)
    except (RuntimeError, AssertionError) as error:  # the latter from a build of PyTorch without that kind of device
        raise NoAnswerError(f"the `device` {device} cannot be used: {_first_line(error)}") from error
    return pipeline


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")
