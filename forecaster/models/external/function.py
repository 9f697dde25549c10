"""Asking the user's function, in a process of its own. So it can hang, crash or exit, and the night goes on."""

import logging
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from threading import Event, Lock, Timer
from typing import Any

import numpy as np

from forecaster.models.external import function_process
from forecaster.models.external.function_process import receive, send
from forecaster.models.stateless import Answer, Function, NoAnswerError, Question
from forecaster.text.passwords import masked

log = logging.getLogger(__name__)
LEAST_IMPORT_SECONDS = 60  # a short `timeout` is meant for the calls


class FunctionAsker:
    """The process starts at the first question. Once it has hung or died, there are no more answers."""

    def __init__(self, model: Function) -> None:
        self.model = model
        self._turn = Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._why_gone: str | None = None
        self._has_raised = False

    def load(self) -> None:
        if self._process is None:
            command = [sys.executable, "-P", function_process.__file__, self.model.function]
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0)
            try:
                path = [*map(str, sys.path), str(Path.cwd())]
                self._exchange({"path": path}, None, max(self.model.timeout, LEAST_IMPORT_SECONDS))
            except NoAnswerError as error:
                self._why_gone = str(error)
        if self._why_gone:
            raise NoAnswerError(self._why_gone)

    def __call__(self, question: Question) -> Answer:
        with self._turn:
            self.load()
            means = self._exchange({"horizon": question.horizon}, question.history, self.model.timeout)
        return Answer.of_means(means)

    def close(self) -> None:
        if self._process is not None:
            self._kill()
            with suppress(BrokenPipeError):
                self._process.__exit__(None, None, None)

    def _exchange(self, fields: dict[str, Any], history: np.ndarray | None, seconds: float) -> np.ndarray:
        assert self._process and self._process.stdin and self._process.stdout
        is_late = Event()

        def give_up() -> None:
            is_late.set()
            self._kill()

        timer = Timer(seconds, give_up)
        timer.start()
        try:
            send(self._process.stdin, fields, history)
            fields, means = receive(self._process.stdout)
        except (EOFError, BrokenPipeError):
            died = f"its process ended with the code {self._process.wait()}"
            self._why_gone = f"it gave no answer within {seconds:g} s, its `timeout`" if is_late.is_set() else died
            raise NoAnswerError(self._why_gone) from None
        finally:
            timer.cancel()
        if "traceback" in fields and not self._has_raised:
            self._has_raised = True
            log.warning("%s", masked(fields["traceback"]))
        if "failure" in fields:
            raise NoAnswerError(fields["failure"])
        return means

    def _kill(self) -> None:
        """With any workers that the function has started."""
        assert self._process
        if self._process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
