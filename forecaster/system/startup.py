"""What a process does once before it forecasts: say when it is compiling, and keep the libraries to one thread."""

import logging
import os
import sys
from functools import cache

log = logging.getLogger(__name__)
THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


@cache
def watch_compiler() -> None:
    from numba.core import event

    class Notice(event.Listener):
        told = False

        def on_start(self, _: event.Event) -> None:
            if not self.told:
                log.warning(
                    "Compiling the numerical kernels. Each is compiled once per install: up to a minute in all."
                )
            self.told = True

        def on_end(self, _: event.Event) -> None:
            pass

    event.register("numba:compile", Notice())


def limit_library_threads() -> None:
    """Our own threads fill the cores, and the idle ones of BLAS would only spin. The user's own limits stand."""
    if unset := [name for name in THREAD_VARIABLES if name not in os.environ]:
        os.environ.update(dict.fromkeys(unset, "1"))
    if "OPENBLAS_NUM_THREADS" in unset and "numpy" in sys.modules:  # too late for the variable, as in a forked worker
        from threadpoolctl import threadpool_limits

        threadpool_limits(1, user_api="blas")
