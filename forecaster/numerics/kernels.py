"""Compiled functions, cached on disk under a hash of all the code that they can draw on.

numba looks only at a kernel's own file. After an upgrade, it would go on using the old copy of a kernel or a constant
that was compiled into it from another file.
"""

import hashlib
import os
import re
import stat
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

PACKAGE = Path(__file__).parents[1]
IMPORT = re.compile(r"^from forecaster([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_choosing_folder = Lock()


class MendingCache(FunctionCache):
    """Workers that share a folder can leave a file empty or half written. Its kernel is then compiled again."""

    asks_helpers = True

    def __init__(self, function: Any) -> None:
        with _choosing_folder:  # numba reads this setting just once
            chosen = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = str(cache_folder() / _code_hash(Path(function.__code__.co_filename)))
            try:
                super().__init__(function)
            finally:
                numba.config.CACHE_DIR = chosen
        self._cache_file._source_stamp = None  # the folder's name stands for it, and an image's layers change times
        self.kernel_name = f"{function.__module__}:{function.__name__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        def load() -> Any:
            rtsys.initialize(context)  # numba would also import all that it compiles with, which takes far longer
            try:
                return self._load_overload(signature, context)
            except Exception:  # unpickling raises errors of many kinds
                self.flush()
                return None

        if (compiled := load()) or not self.asks_helpers:
            return compiled
        from forecaster.numerics.compiling import from_helpers

        return from_helpers(self.kernel_name, tuple(signature), load)


class DeferredCache:
    """Most kernels are only called by others, and so never need theirs."""

    def __init__(self, function: Any) -> None:
        self._made = cache(lambda: MendingCache(function))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._made(), name)


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator. `options` are those of `numba.njit`."""

    def compiled(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
        dispatcher._cache = DeferredCache(function)
        return dispatcher

    return compiled


def inner_kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """For a kernel that is called so often that counting references to its arrays would cost more than the arithmetic.

    numba's runtime is off in it, so it cannot allocate. A division by zero gives what it gives in numpy.
    """
    return kernel(error_model="numpy", _nrt=False, **options)


@cache
def _code_hash(module: Path) -> str:
    found = set()
    waiting = [module]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _imported_by(path)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(found))).hexdigest()[:16]


@cache
def _imported_by(module: Path) -> list[Path]:
    """The package's own modules. In `from a import b`, either name may be one."""
    candidates = []
    for parent, names in IMPORT.findall(module.read_text("utf-8")):
        place = PACKAGE.joinpath(*parent.split("."))
        candidates += [place.with_suffix(".py"), place / "__init__.py"]
        candidates += [place / f"{name}.py" for name in re.findall(r"\w+", names)]
    return [path for path in candidates if path.is_file()]


@cache
def cache_folder() -> Path:
    """The first that can be written: NUMBA_CACHE_DIR, the package's folder, the user's cache, the temporary folder."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (never raises)
    folders = [Path(chosen)] if (chosen := os.environ.get("NUMBA_CACHE_DIR")) else []
    folders += [PACKAGE / "__pycache__" / "kernels", user_cache / "forecaster" / "kernels"]
    return next((folder for folder in folders if _writable(folder)), None) or _private_folder()


def _writable(folder: Path) -> bool:
    folder = folder.absolute()
    return os.access(next(path for path in (folder, *folder.parents) if os.path.lexists(path)), os.W_OK)


def _private_folder() -> Path:
    """Cached kernels are code, so a folder that anyone else could have written to is not used."""
    folder = Path(tempfile.gettempdir()) / f"forecaster-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    ours = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077
    return folder if ours else Path(tempfile.mkdtemp(prefix="forecaster-kernels-"))
