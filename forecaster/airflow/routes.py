"""The Forecasts page and its data. A request names a DAG, and the DAG's settings name the warehouse."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cache
from typing import Annotated, Any
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from airflow.api_fastapi.core_api.security import GetUserDep, get_user, requires_access_dag
from airflow.models.dagrun import DagRun
from airflow.models.xcom import XComModel
from airflow.utils.session import create_session
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, RedirectResponse
from sqlalchemy import select
from sqlalchemy.orm import Session

from forecaster.airflow.catalogues import catalogues, listed
from forecaster.airflow.links import page_url
from forecaster.airflow.notifying import CAUSE_KEY, LOST, TIMED_OUT
from forecaster.config import Settings
from forecaster.errors import ForecasterError
from forecaster.report.document import Document, forecasts_page, to_json
from forecaster.report.overview import Warehouses, judged
from forecaster.report.planner import LISTS, all_rows, tried_out
from forecaster.report.series import SHOWN, details, in_group, search

LONGEST_TRIAL_DAYS = 3660
HIGHEST_PRICE = 1e12

app = FastAPI(openapi_url=None, dependencies=[Depends(get_user)])
of_dag = APIRouter(prefix="/{dag_id}", dependencies=[Depends(requires_access_dag("GET"))])
warehouses = Warehouses()


@cache
def _page() -> Document:
    return forecasts_page()


def _settings(dag_id: str) -> Settings:
    if settings := catalogues().get(dag_id):
        return settings
    for catalogue in listed():
        if catalogue.nightly_id == dag_id:
            catalogue.settings()  # raises what is wrong with them
    raise HTTPException(404, f"The DAG {dag_id} makes no forecasts.")


def _readable(request: Request, user: GetUserDep) -> list[str]:
    """The nightly DAGs that this user may read."""

    def allowed(dag_id: str) -> bool:
        try:
            requires_access_dag("GET", param_dag_id=dag_id)(request, user)
        except HTTPException:
            return False
        return True

    return [catalogue.nightly_id for catalogue in listed() if allowed(catalogue.nightly_id)]


OwnSettings = Annotated[Settings, Depends(_settings)]
Readable = Annotated[list[str], Depends(_readable)]


def _json(value: Any) -> Response:
    return Response(to_json(value), media_type="application/json")


@app.middleware("http")
async def guarded(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
    response = await answer(request)
    response.headers["Content-Security-Policy"] = f"{_page().policy}; frame-ancestors 'self'"
    if response.status_code == 401 and request.headers.get("Sec-Fetch-Dest") == "document":
        # Someone opened the page's address before logging in. Airflow's own pages ask for the login.
        response.headers["Refresh"] = f"0; url={page_url(request.scope.get('path_params', {}).get('dag_id', ''))}"
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["Cache-Control"] = "no-store"
    return response


@app.exception_handler(ForecasterError)
def explained(_: Request, error: ForecasterError) -> Response:
    return JSONResponse({"detail": str(error)}, 503)


@app.get("/")
def first_catalogue(readable: Readable) -> Response:
    if not readable:
        raise HTTPException(403, "The Forecasts page needs read access to a nightly DAG.")
    return RedirectResponse(readable[0])


@of_dag.get("")
def page(dag_id: str, run: str | None = None) -> Response:
    for catalogue in listed():
        if catalogue.weekly_id == dag_id:
            query = f"?{urlencode({'dag': dag_id, 'run': run})}" if run else ""
            return RedirectResponse(f"{catalogue.nightly_id}{query}#tuning")
    return HTMLResponse(_page().html)


@of_dag.get("/failure")
def failure(dag_id: str, run: str) -> Response:
    """The cause, if that run of a nightly or a weekly DAG failed."""
    is_ours = any(dag_id in (catalogue.nightly_id, catalogue.weekly_id) for catalogue in listed())
    failed = failure_of(dag_id, run) if is_ours else None
    return _json(failed and failed.cause)


@of_dag.get("/catalogues")
def other_catalogues(readable: Readable) -> Response:
    return _json(readable)


@of_dag.get("/overview")
def overview(dag_id: str, settings: OwnSettings) -> Response:
    today = datetime.now(ZoneInfo(settings.timezone)).date()
    figures = warehouses.latest(settings.warehouse).overview
    failed = failure_of(dag_id)
    if failed and all(run["finished"] < failed.started for run in figures["runs"]):  # it could not record itself
        figures = figures | {"failures": figures["failures"] | {"night": failed.cause}}
    return _json(judged(figures, today))


@of_dag.get("/search")
def matches(settings: OwnSettings, text: Annotated[str, Query(max_length=500)] = "", whole: bool = False) -> Response:
    return _json(search(warehouses.latest(settings.warehouse).data, text, None if whole else SHOWN))


@of_dag.get("/list")
def whole_list(settings: OwnSettings, name: str) -> Response:
    if name not in LISTS:
        raise HTTPException(404, f"There is no list {name}.")
    return _json(all_rows(warehouses.latest(settings.warehouse).data, name))


@of_dag.get("/series")
def series(settings: OwnSettings, name: str) -> Response:
    if not (found := details(warehouses.latest(settings.warehouse).data, [name])):
        raise HTTPException(404, f"There is no series {name}.")
    return _json(found[0])


@of_dag.get("/group")
def group(
    settings: OwnSettings, store: str | None = None, category: str | None = None, whole: bool = False
) -> Response:
    values = {name: text for name, text in (("store", store), ("category", category)) if text is not None}
    return _json(in_group(warehouses.latest(settings.warehouse).data, values, None if whole else SHOWN))


@of_dag.get("/what-if")
def what_if(
    settings: OwnSettings,
    name: str,
    first: date,
    last: date,
    promo: Annotated[float | None, Query(ge=0, le=1)] = None,
    price: float | None = None,
    is_open: Annotated[float | None, Query(alias="open", ge=0, le=1)] = None,
) -> Response:
    """It only reads, like every route here."""
    if not 0 <= (last - first).days <= LONGEST_TRIAL_DAYS:
        raise HTTPException(422, "The last day lies before the first, or years after it.")
    if price is not None and not 0 < price < HIGHEST_PRICE:
        raise HTTPException(422, f"A price lies above 0 and below {HIGHEST_PRICE:,.0f}.")
    given = {"promo": promo, "price": price, "open": is_open}
    drivers = {driver: value for driver, value in given.items() if value is not None}
    return _json(tried_out(warehouses.latest(settings.warehouse).data, name, first, last, drivers))


app.include_router(of_dag)


@dataclass(frozen=True)
class FailedDagRun:
    started: datetime  # in UTC, with no zone, as in `runs`
    cause: str


def failure_of(dag_id: str, run_id: str | None = None) -> FailedDagRun | None:
    """Of one run, or else of the latest that has ended and was no backfill. None unless that run failed."""
    runs = select(DagRun).where(DagRun.dag_id == dag_id)
    if run_id is None:
        ended = runs.where(DagRun.end_date.is_not(None), DagRun.run_type != "backfill")
        runs = ended.order_by(DagRun.end_date.desc())
    else:
        runs = runs.where(DagRun.run_id == run_id)
    with create_session() as session:
        run = session.scalars(runs.limit(1)).first()
        if run is None or run.state != "failed":
            return None
        started = (run.start_date or run.run_after).astimezone(UTC).replace(tzinfo=None)
        return FailedDagRun(started, _cause(session, run))


def _cause(session: Session, run: DagRun) -> str:
    failed = sorted({task.task_id for task in run.get_task_instances(session=session) if task.state == "failed"})
    causes = select(XComModel).where(
        XComModel.dag_id == run.dag_id,
        XComModel.run_id == run.run_id,
        XComModel.key == CAUSE_KEY,
        XComModel.task_id.in_(failed),
    )
    if told := session.scalars(causes.order_by(XComModel.timestamp.desc()).limit(1)).first():
        return f"{told.task_id}: {told.value}"
    return f"{failed[0]}: {LOST}" if failed else f"{TIMED_OUT} Or someone marked it as failed."
