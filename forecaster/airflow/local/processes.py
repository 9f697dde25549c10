"""Servers that run as children of this process, and end with it."""

import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from forecaster.errors import ForecasterError

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
GRACE_SECONDS = 15


class Servers:
    """Inside the block, any signal to stop raises KeyboardInterrupt. On leaving it, every child is gone."""

    def __init__(self, logs: Path, variables: Mapping[str, str]) -> None:
        self.logs = logs
        self.variables = variables
        self.running: dict[str, subprocess.Popen[bytes]] = {}
        self._seen: set[psutil.Process] = set()

    def __enter__(self) -> "Servers":
        self.logs.mkdir(parents=True, exist_ok=True)
        # A signal that is being ignored, as SIGHUP is under nohup, stays so.
        heard = [
            number for number in STOP_SIGNALS if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN
        ]
        self._handlers = {number: signal.signal(number, signal.default_int_handler) for number in heard}
        return self

    def __exit__(self, *_: object) -> None:
        for number in self._handlers:  # a second Ctrl-C must not leave the work half done
            signal.signal(number, signal.SIG_IGN)
        self._note_descendants()
        for server in self.running.values():
            server.terminate()
        deadline = time.monotonic() + GRACE_SECONDS
        while any(server.poll() is None for server in self.running.values()) and time.monotonic() < deadline:
            self._note_descendants()
            time.sleep(0.2)
        _kill(self._seen)
        for server in self.running.values():
            server.wait()
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def start(self, name: str, command: Sequence[str], **options: Any) -> None:
        with self.log(name).open("ab") as log:
            # In a session of its own, so that the terminal's Ctrl-C reaches only this process.
            self.running[name] = subprocess.Popen(
                command, env=self.variables, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True,
                **options,
            )  # fmt: skip

    def run(self, name: str, command: Sequence[str], **options: Any) -> None:
        """A command that ends by itself."""
        self.start(name, command, **options)
        if self.running[name].wait():
            raise self._failure(name)
        del self.running[name]

    def kill(self, name: str) -> None:
        """As a power cut would: the server and all that it started, with no warning."""
        process = psutil.Process(self.running[name].pid)
        _kill({process, *process.children(recursive=True)})
        self.running.pop(name).wait()

    def wait_for(self, what: str, ready: Callable[[], object], seconds: float = 300, every: float = 1) -> None:
        """Raises as soon as any server stops."""
        deadline = time.monotonic() + seconds
        while not ready():
            self._note_descendants()
            for name, server in self.running.items():
                if server.poll() is not None:
                    raise self._failure(name)
            if time.monotonic() > deadline:
                raise ForecasterError(f"Waited {seconds:.0f} s for {what}. The logs are in {self.logs}.")
            time.sleep(every)

    def log(self, name: str) -> Path:
        return self.logs / f"{name}.log"

    def _note_descendants(self) -> None:
        """Tasks start sessions of their own, and cannot be traced once their parent has gone."""
        self._seen = {process for process in self._seen if process.is_running()}
        for server in self.running.values():
            if server.poll() is None:
                with suppress(psutil.Error):
                    process = psutil.Process(server.pid)
                    self._seen |= {process, *process.children(recursive=True)}

    def _failure(self, name: str) -> ForecasterError:
        last = self.log(name).read_text(errors="replace").strip().rpartition("\n")[2][:300]
        return ForecasterError(f"The {name} stopped. Its log, {self.log(name)}, ends with: {last}")


def _kill(processes: set[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
