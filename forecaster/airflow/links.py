"""Links to the Forecasts page."""

from __future__ import annotations

from typing import TYPE_CHECKING
from urllib.parse import quote, urlsplit

from airflow.sdk import BaseOperatorLink

if TYPE_CHECKING:
    from airflow.sdk import BaseOperator
    from airflow.sdk.types import TaskInstanceKey

PREFIX = "forecaster"
NAV_ROUTE = "forecasts"


def page_url(dag_id: str) -> str:
    """The page inside Airflow's frame: the nav entry's address, then the path that its iframe is to open."""
    from airflow.configuration import conf

    base = (conf.get("api", "base_url", fallback="") or "").rstrip("/")
    return f"{base}/plugin/{NAV_ROUTE}{urlsplit(base).path}/{PREFIX}/{quote(dag_id, safe='')}"


class ForecastsLink(BaseOperatorLink):
    name = "Forecasts"

    def get_link(self, operator: BaseOperator, *, ti_key: TaskInstanceKey) -> str:
        return page_url(ti_key.dag_id)
