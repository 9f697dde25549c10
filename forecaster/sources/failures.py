"""Why a source could not be read: a fault of its own, or of the disk or the network, which may pass."""

import re

from forecaster.errors import SourceError, SourceUnreachableError
from forecaster.system.retries import cause_of, may_pass
from forecaster.text.messages import spelled_out
from forecaster.text.passwords import masked

# DuckDB hands on the errors of the system, and of s3fs, as text.
PASSING = re.compile(
    r"input/output error|stale (nfs )?file handle|timed? ?out|temporarily unavailable|connection|could not connect"
    r"|\[Errno (5|16|121)\]|remote i/o|internal ?error|service ?unavailable|slow ?down|reduce your request rate",
    re.IGNORECASE,
)


def unreadable(what: str, error: Exception) -> SourceError:
    if isinstance(error, OSError):
        cause = cause_of(error)
        passing = may_pass(error) and error.errno is not None
    else:
        cause = str(error).strip().partition("\n")[0]
        # A query's own mistakes quote the user's text, which may hold any word.
        passing = not re.match("Binder|Parser|Catalog|Conversion", cause) and bool(PASSING.search(cause))
    message = f"{what} cannot be read: {spelled_out(masked(cause)[:500]).rstrip('.')}."
    if passing:
        return SourceUnreachableError(f"{message} This may pass: run again, or check the disk or the network.")
    return SourceError(f"{message} Correct or replace it, and run again.")
