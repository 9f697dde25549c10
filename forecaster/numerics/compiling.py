"""Fill the kernels' cache in helper processes, on all cores, while the process that needs them goes on.

    python -m forecaster.numerics.compiling

`signatures.jsonl` lists the kernels that the default settings call from Python, in the order of their first use. It is
made by scripts/list_kernels.py. Whatever it lacks, or a helper fails at, numba compiles as usual when it is called.
"""

import gc
import json
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from types import SimpleNamespace
from typing import Any

from numba import types

from forecaster.numerics import kernels

log = logging.getLogger(__name__)
SIGNATURES = Path(__file__).with_name("signatures.jsonl")
MOST_HELPERS = 4  # each takes 0.5 GB, and compiles numba's own functions again
POLL_SECONDS = 0.1
# Ctrl-C reaches the helpers and the main thread, which would then wait for these threads to compile on their own.
_interrupted: set[threading.Thread] = set()


def listed() -> Iterator[tuple[str, list]]:
    return map(json.loads, SIGNATURES.read_text("utf-8").splitlines())


def type_of(written: Any) -> Any:
    """`float64 2 C` is an array, `float64 2 C fixed` a read-only one, and [its class, *its fields] a named tuple."""
    if isinstance(written, list):
        kind, *fields = written
        return types.BaseTuple.from_types(list(map(type_of, fields)), resolve_name(kind))
    name, *of_array = written.split()
    item = getattr(types, name)
    return types.Array(item, int(of_array[0]), of_array[1], readonly="fixed" in of_array) if of_array else item


@cache
def helpers() -> list[subprocess.Popen]:
    """They are started once, and outlive a process that needs only the first kernels."""
    import joblib

    log.warning("Compiling the numerical kernels, once per install. On two cores that takes about half a minute.")
    start = f"import sys; sys.path.insert(0, {str(kernels.PACKAGE.parent)!r}); import {__name__} as own; own.help_out()"
    command = [sys.executable, "-P", "-c", start]
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    quiet["env"] = os.environ | {"NUMBA_CACHE_DIR": str(kernels.cache_folder().absolute())}
    with suppress(OSError):
        return [subprocess.Popen(command, **quiet) for _ in range(min(joblib.cpu_count(), MOST_HELPERS))]
    return []


_say_once = cache(log.info)


def from_helpers(name: str, signature: tuple, load: Callable[[], Any]) -> Any:
    """What `load` finds in the cache once they have compiled it, or None."""
    if not any(signature == tuple(map(type_of, written)) for own, all_ in listed() if own == name for written in all_):
        _say_once("Compiling further kernels, once per install")
        return None
    while any(helper.poll() is None for helper in helpers()):
        if compiled := load():
            return compiled
        time.sleep(POLL_SECONDS)
        if any(helper.poll() == -signal.SIGINT for helper in helpers()):
            _interrupted.update(set(threading.enumerate()) - {threading.main_thread()})
            break
    if threading.current_thread() in _interrupted:
        raise KeyboardInterrupt
    return load()


def help_out() -> None:
    """Take each kernel that no other helper has taken. Then wait for those, in case one has died."""
    from filelock import FileLock

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # the compiler's callbacks swallow a KeyboardInterrupt
    gc.disable()  # the compiler makes very many objects, and keeps most
    kernels.cache_folder().mkdir(parents=True, exist_ok=True)
    kernels.MendingCache.asks_helpers = False
    _spare_callees()
    _spare_imports()
    for timeout in (0, -1):
        for name, signatures in listed():
            with suppress(Exception), FileLock(kernels.cache_folder() / f"{name.replace(':', '.')}.lock", timeout):
                dispatcher = resolve_name(name)
                for written in signatures:
                    dispatcher.overloads.pop(signature := tuple(map(type_of, written)), None)  # if it was a callee
                    dispatcher.compile(signature)


def _spare_callees() -> None:
    """numba optimises each function and makes its machine code, and then does so again in each of its callers.

    A helper runs nothing, so it leaves that to the outermost, which halves the time. This reaches into numba, and is
    never done in a process of the user's.
    """
    from numba.core import codegen, event, typed_passes

    class Depth(event.Listener):
        now = 0

        def on_start(self, _: event.Event) -> None:
            self.now += 1

        def on_end(self, _: event.Event) -> None:
            self.now -= 1

    def for_callees(owner: type, name: str, instead: Callable[..., Any], outermost: int = 1) -> None:
        usual = getattr(owner, name)
        setattr(owner, name, lambda *given: (usual if depth.now <= outermost else instead)(*given))

    def lowered_without_wrappers(lowering: Any, state: Any) -> Any:
        state.flags.no_cpython_wrapper = state.flags.no_cfunc_wrapper = True
        return lower(lowering, state)

    def optimised_without_declarations(library: Any, module: Any) -> None:
        module.data_layout = library.codegen._data_layout
        optimise(library, SimpleNamespace(functions=[own for own in module.functions if not own.is_declaration]))

    event.register("numba:compile", depth := Depth())
    optimise = codegen.JITCodeLibrary._optimize_functions
    codegen.JITCodeLibrary._optimize_functions = optimised_without_declarations
    lower = typed_passes.BaseNativeLowering.run_pass
    for_callees(typed_passes.BaseNativeLowering, "run_pass", lowered_without_wrappers)
    for_callees(codegen.JITCodeLibrary, "_optimize_final_module", lambda _: None)
    for_callees(codegen.JITCodeLibrary, "_finalize_final_module", lambda library: setattr(library, "_finalized", True))
    for_callees(codegen.JITCPUCodegen, "set_env", lambda *_: None)
    for_callees(kernels.MendingCache, "save_overload", lambda *_: None, outermost=0)  # which comes after the event


def _spare_imports() -> None:
    """A cached kernel names the module of each function in it, for globals that only numba's object mode reads.

    To load it would import those modules, and one of them imports scipy.
    """
    from numba.core.environment import Environment

    usual = Environment.__reduce__

    def without_module(environment: Any) -> tuple:
        rebuild, (_, *rest) = usual(environment)
        return rebuild, ("builtins", *rest)

    Environment.__reduce__ = without_module


def compile_all() -> None:
    for name, signatures in listed():
        for written in signatures:
            resolve_name(name).compile(tuple(map(type_of, written)))


if __name__ == "__main__":
    resolve_name("forecaster.numerics.compiling:compile_all")()
