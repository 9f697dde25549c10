"""Errors of disks and networks: which of them may pass, and how long to wait for that."""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from tenacity import Retrying, retry_if_exception, stop_after_attempt, wait_exponential

Result = TypeVar("Result")
TRIES = 3
FIRST_WAIT_SECONDS = 0.2  # the waits are short, since an outage is for Airflow's retries to sit out
FULL = (errno.ENOSPC, errno.EDQUOT)
LASTING = (*FULL, errno.EROFS, errno.ENAMETOOLONG, errno.ENOTDIR, errno.EISDIR, errno.ELOOP, errno.ENOSYS)


def may_pass(error: BaseException) -> bool:
    """Whether the same call could succeed a moment later, with nothing mended by anyone."""
    if not isinstance(error, OSError) or isinstance(error, FileNotFoundError | PermissionError):
        return False
    return error.errno not in LASTING


def patiently(call: Callable[[], Result], worth_retrying: Callable[[BaseException], bool] = may_pass) -> Result:
    """Raises the last try's error."""
    retrying = Retrying(
        retry=retry_if_exception(worth_retrying),
        stop=stop_after_attempt(TRIES),
        wait=wait_exponential(FIRST_WAIT_SECONDS, exp_base=4),
        reraise=True,
    )
    return retrying(call)


def cause_of(error: OSError) -> str:
    return str(error.strerror or error).rstrip(".") or type(error).__name__


@contextmanager
def s3_errors() -> Iterator[None]:
    """s3fs lets the errors of botocore and aiohttp through, and those share no base with OSError."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and (error.errno or not may_pass(error) or isinstance(error, FileExistsError)):
            raise
        code = errno.EACCES if "Credential" in type(error).__name__ else errno.EIO
        raise OSError(code, str(error) or type(error).__name__) from error
