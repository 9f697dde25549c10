"""What a process does once before it forecasts: find a place for compiled kernels, and say when it is compiling."""

from __future__ import annotations

import logging
import os
import stat
import tempfile
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from forecaster.config import Settings

log = logging.getLogger(__name__)


def prepared(config: str | Path | None = None, **overrides: Any) -> Settings:
    """The settings, in a process that is ready to import the engine."""
    from forecaster.config import load_settings

    settings = load_settings(config, **overrides)
    watch_compiler()
    return settings


@cache
def watch_compiler() -> None:
    import numba
    from numba.core import event

    # numba tries the package's folder, then the user's cache, and refuses to import if it can write to neither.
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser())
    if not (numba.config.CACHE_DIR or _writable(Path(__file__).parent) or _writable(user_cache)):
        numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = _private_folder()

    class Notice(event.Listener):
        told = False

        def on_start(self, _: event.Event) -> None:
            if not self.told:
                log.warning("Compiling the numerical kernels. This happens once per install, and takes up to a minute.")
            self.told = True

        def on_end(self, _: event.Event) -> None:
            pass

    event.register("numba:compile", Notice())


def _writable(folder: Path) -> bool:
    return os.access(next(path for path in (folder, *folder.parents) if os.path.lexists(path)), os.W_OK)


def _private_folder() -> str:
    """Cached kernels are code, so a folder that anyone else could have written to is not used."""
    folder = Path(tempfile.gettempdir()) / f"forecaster-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    ours = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077
    return str(folder) if ours else tempfile.mkdtemp(prefix="forecaster-kernels-")
