"""The program that calls a user's function: `python -P function_process.py MODULE:NAME`.

Its first message says whether the function could be imported. Then it answers each history that it is sent. A message
is a line of JSON, followed by the array whose shape that line gives, if any. It imports nothing of the package.
"""

import json
import os
import sys
import traceback
from collections.abc import Callable
from functools import reduce
from importlib import import_module
from typing import IO, Any

import numpy as np


def send(stream: IO[bytes], fields: dict[str, Any], array: np.ndarray | None = None) -> None:
    shape = None if array is None else array.shape
    stream.write(json.dumps(fields | {"shape": shape}).encode() + b"\n")
    if array is not None:
        stream.write(array.astype(float).tobytes())
    stream.flush()


def receive(stream: IO[bytes]) -> tuple[dict[str, Any], np.ndarray]:
    """Raises EOFError once the other side has gone."""
    line = stream.readline()
    if not line.endswith(b"\n"):
        raise EOFError
    fields = json.loads(line)
    array = np.empty(fields["shape"] or 0)
    content = stream.read(array.nbytes)
    if len(content) < array.nbytes:
        raise EOFError
    array.ravel()[:] = np.frombuffer(content)
    return fields, array


def _answer(function: Callable[..., Any], history: np.ndarray, horizon: int) -> np.ndarray | dict[str, str]:
    """The means, or the fields that say what went wrong."""
    try:
        returned = function(history, horizon)
    except (Exception, SystemExit) as error:
        return {"failure": f"it raised {_described(error)}", "traceback": traceback.format_exc()}
    try:
        means = np.asarray(returned)
    except (TypeError, ValueError):
        means = np.array(None)
    if means.dtype.kind not in "iuf":
        return {"failure": f"it returned a {type(returned).__name__} that is no array of numbers"}
    if means.shape != (len(history), horizon):
        return {"failure": f"it returned the shape {means.shape} for {len(history)} series and a horizon of {horizon}"}
    return means


def _described(error: BaseException) -> str:
    return traceback.format_exception_only(error)[-1].strip()


def main(name: str) -> None:
    questions = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    # What the function prints goes to the log, and it reads nothing.
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    sys.path[:] = receive(questions)[0]["path"]
    module, _, attributes = name.partition(":")
    try:
        function: Any = reduce(getattr, attributes.split("."), import_module(module))
    except (Exception, SystemExit) as error:
        send(answers, {"failure": f"{name} cannot be imported: {_described(error)}"})
        return
    send(answers, {} if callable(function) else {"failure": f"{name} is no function"})
    while True:
        try:
            fields, history = receive(questions)
        except EOFError:
            return
        answer = _answer(function, history, fields["horizon"])
        if isinstance(answer, dict):
            send(answers, answer)
        else:
            send(answers, {}, answer)


if __name__ == "__main__":
    main(sys.argv[1])
