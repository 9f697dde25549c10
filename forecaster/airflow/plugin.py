"""The Airflow plugin. Every Airflow process loads it, so the routes are imported on the first request."""

from typing import Any
from urllib.parse import quote

from airflow.plugins_manager import AirflowPlugin

from forecaster.airflow.deadline import FirstQueued
from forecaster.airflow.links import NAV_ROUTE, PREFIX, ForecastsLink

# It has a background of its own, since an image cannot follow the colour of a selected entry.
ICON = "data:image/svg+xml," + quote(
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24"><rect width="24" height="24" rx="6" fill="#3b82f6"/>'
    '<path d="M5 16l4.5-6 4 4L19 7" fill="none" stroke="#fff" stroke-width="2.2" stroke-linecap="round"/></svg>'
)


class DeferredRoutes:
    """An ASGI application."""

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        from asyncio import to_thread
        from importlib import import_module

        routes = await to_thread(import_module, "forecaster.airflow.routes")
        await routes.app(scope, receive, send)


class ForecasterPlugin(AirflowPlugin):
    name = "forecaster"
    fastapi_apps = [{"name": "Forecasts", "app": DeferredRoutes(), "url_prefix": f"/{PREFIX}"}]
    # The addresses are relative to the UI's base, so they hold when Airflow is served under a path.
    external_views = [
        {"name": "Forecasts", "destination": "nav", "url_route": NAV_ROUTE, "href": f"{PREFIX}/"}
        | {"nav_top_level": True, "icon": ICON},
        {"name": "Forecasts", "destination": "dag_run", "url_route": "run-forecasts"}
        | {"href": f"{PREFIX}/{{DAG_ID}}?run={{RUN_ID}}"},
    ]
    operator_extra_links = [ForecastsLink()]
    deadline_references = [FirstQueued]
