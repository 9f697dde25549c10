"""What a night's deadline counts from."""

from datetime import UTC, datetime
from typing import Any

from airflow.sdk.definitions.deadline import BaseDeadlineReference


class FirstQueued(BaseDeadlineReference):
    """Airflow asks as it creates a run, and not again when a task is cleared.

    Its own DAGRUN_QUEUED_AT is worked out again then, and in 3.3 that makes Clear and Mark Success fail.
    """

    def _evaluate_with(self, **_: Any) -> datetime:
        return datetime.now(UTC)
