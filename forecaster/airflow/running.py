"""What every task does around its step: read the settings, decide whether to retry, and sum up."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from airflow.sdk import get_current_context
from airflow.sdk.exceptions import (
    AirflowFailException,
    AirflowRescheduleException,
    AirflowSkipException,
    AirflowTaskTimeout,
)

from forecaster.airflow.catalogues import catalogue_of
from forecaster.airflow.dates import covered_day
from forecaster.airflow.notifying import CAUSE_KEY, cause_and_remedy
from forecaster.config import Settings
from forecaster.errors import (
    DamagedFileError,
    DeliveryError,
    ForecasterError,
    NewerFormatError,
    SourceUnreachableError,
    WarehouseError,
)
from forecaster.periods import to_day
from forecaster.system.startup import limit_library_threads, tune_memory, watch_compiler
from forecaster.text.messages import terminal_safe

log = logging.getLogger(__name__)


@contextmanager
def in_task(engine: bool = True) -> Iterator[tuple[Settings, Any]]:
    """Gives the settings and Airflow's context. With `engine`, the process is ready to import the engine."""
    context: Any = get_current_context()
    limit_library_threads()
    tune_memory()
    try:
        settings = catalogue_of(context["dag"].dag_id).settings()
        if engine:
            watch_compiler()
        switches = {name: True for name in ("publish_anyway", "read_all") if context["params"].get(name)}
        yield settings.changed(**switches), context
    except (AirflowSkipException, AirflowRescheduleException):
        raise
    except (Exception, AirflowTaskTimeout) as error:
        context["ti"].xcom_push(CAUSE_KEY, cause_and_remedy(error))  # for the run's Forecasts tab
        if not isinstance(error, ForecasterError) or _may_pass(error, context["dag_run"].run_type == "scheduled"):
            raise
        raise AirflowFailException(terminal_safe(error)) from None


def as_of(settings: Settings, context: Any) -> int | None:
    day = covered_day(context["dag_run"], context["params"], settings.timezone)
    return None if day is None else to_day(day)


def sum_up(text: object) -> None:
    for line in terminal_safe(text).splitlines():
        log.info("%s", line)


def _may_pass(error: ForecasterError, unattended: bool) -> bool:
    """A full disk or a locked source may be mended by the next try. Bad settings, bad data or a block will not be."""
    from forecaster.sources.reading import NotReadyError

    if isinstance(error, NotReadyError):
        return unattended
    lasting = isinstance(error, DamagedFileError | NewerFormatError)
    return isinstance(error, WarehouseError | SourceUnreachableError | DeliveryError) and not lasting
