"""What a process does once before it forecasts: limit the libraries' threads, reuse memory."""

import ctypes
import gc
import os
import sys

THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
# Options of glibc's `mallopt`.
M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_THRESHOLD = -1, -2, -3
MEGABYTE = 2**20
OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


def limit_library_threads() -> None:
    """Our own threads fill the cores, and the idle ones of BLAS would only spin. The user's own limits stand."""
    if unset := [name for name in THREAD_VARIABLES if name not in os.environ]:
        os.environ.update(dict.fromkeys(unset, "1"))
    if "OPENBLAS_NUM_THREADS" in unset and "numpy" in sys.modules:  # too late for the variable, as in a forked worker
        from threadpoolctl import threadpool_limits

        threadpool_limits(1, user_api="blas")


def tune_memory() -> None:
    """This is for processes of our own, and not for a program that calls the API."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)  # imports and long lists of files make many objects and no garbage
    _reuse_freed_memory()


def _reuse_freed_memory() -> None:
    """glibc hands each large array back to the system, and has the next one's pages cleared one by one.

    The user's own options stand.
    """
    is_tuned = any(name.startswith("MALLOC_") or name == "GLIBC_TUNABLES" for name in os.environ)
    if sys.platform == "linux" and not is_tuned and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_MMAP_THRESHOLD, 32 * MEGABYTE)  # the most that it allows
        mallopt(M_TRIM_THRESHOLD, 256 * MEGABYTE)
        mallopt(M_TOP_PAD, 64 * MEGABYTE)
