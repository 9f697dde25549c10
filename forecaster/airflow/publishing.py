"""Publishing from a DAG, and the figures that go on the asset event."""

import logging
from typing import Any

from forecaster.config import Settings
from forecaster.errors import WarehouseError
from forecaster.pipeline.draft import Draft, fetch
from forecaster.pipeline.nightly import run_night
from forecaster.pipeline.publish import RunResult, publish
from forecaster.warehouse.commits import close_run, current
from forecaster.warehouse.queries import answering
from forecaster.warehouse.store import Store

log = logging.getLogger(__name__)


def publish_or_redo(settings: Settings, run_id: str, rerun: bool) -> RunResult:
    """Airflow lets a backfill run beside a night. Whichever loses the commit does its day again, in this task."""
    store = Store(settings.warehouse)
    try:
        return publish(settings, run_id)
    except WarehouseError:
        draft = fetch(store, run_id, "draft", Draft)
        if current(store).run_id in (run_id, draft.base.run_id):
            raise
    log.warning("Another run published first. This day is forecast again on top of it.")
    result = run_night(settings, draft.as_of, rerun)
    close_run(store, run_id)
    return result


def figures(settings: Settings, result: RunResult) -> dict[str, Any]:
    found = {
        "as_of": result.as_of.isoformat(),
        "kind": result.kind,
        "series": result.series,
        "alerts": len(result.alerts),
        "data_issues": result.data_issues,
        "warehouse": Store(settings.warehouse).root,
    }
    total = f"SELECT sum(forecast) FROM forecast_history WHERE as_of = DATE '{result.as_of}' AND horizon <= 7"
    with answering(settings.warehouse, total) as rows:
        return found | {"forecast_next_7_days": round(rows.fetchall()[0][0] or 0, 1)}
