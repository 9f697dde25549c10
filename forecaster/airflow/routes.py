"""The Forecasts page and its data. A request names a DAG, and the DAG's settings name the warehouse."""

from collections.abc import Awaitable, Callable
from dataclasses import asdict
from datetime import date, datetime
from functools import cache
from typing import Annotated, Any
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from airflow.api_fastapi.core_api.security import GetUserDep, get_user, requires_access_dag
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, PlainTextResponse, RedirectResponse

from forecaster.airflow.catalogues import catalogues, listed
from forecaster.airflow.dag_runs import failure_of, state_of
from forecaster.airflow.links import page_url
from forecaster.config import Settings
from forecaster.errors import ForecasterError
from forecaster.periods import to_date
from forecaster.report.document import Document, forecasts_page, to_json
from forecaster.report.overview import Opened, Warehouses, judged, with_unrecorded
from forecaster.report.planner import LISTS, all_rows, sheets, tried_out
from forecaster.report.series import SHOWN, details, in_group, search
from forecaster.report.verdict import without_warehouse
from forecaster.warehouse.commits import existing
from forecaster.warehouse.run_folders import read_rows
from forecaster.warehouse.storage.storage import Storage

LONGEST_TRIAL_DAYS = 3660
HIGHEST_PRICE = 1e12
NOT_LET_IN = "Your Airflow login has expired, or may not read this catalogue. Reload Airflow's page to sign in."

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


def _opened(settings: Annotated[Settings, Depends(_settings)], night: str | None = None) -> Opened:
    """A page names the run that it shows, so that it never mixes two."""
    opened = warehouses.opened(settings.warehouse, night)
    if night and opened.data.manifest.run_id != night:
        raise HTTPException(410, "The run on this page is no longer kept. Reload the page for the latest.")
    return opened


OwnSettings = Annotated[Settings, Depends(_settings)]
OwnNight = Annotated[Opened, Depends(_opened)]
Readable = Annotated[list[str], Depends(_readable)]


def _json(value: Any) -> Response:
    return Response(to_json(value), media_type="application/json")


@app.middleware("http")
async def guarded(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
    response = await answer(request)
    opened_as = request.headers.get("Sec-Fetch-Dest")
    if response.status_code == 401 and opened_as == "document":
        # Airflow's own pages ask for the login. A redirect keeps the part of the address that names the series.
        response = RedirectResponse(page_url(request.scope.get("path_params", {}).get("dag_id", "")))
    elif response.status_code in (401, 403) and opened_as in ("document", "iframe"):
        response = PlainTextResponse(NOT_LET_IN, response.status_code)
    response.headers["Content-Security-Policy"] = f"{_page().policy}; frame-ancestors 'self'"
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
def overview(dag_id: str, settings: OwnSettings, night: str | None = None) -> Response:
    failed = failure_of(dag_id)
    try:
        opened = warehouses.opened(settings.warehouse, night)
        figures = opened.overview
    except ForecasterError as error:
        state = "has published" if night else state_of(dag_id)
        verdict = without_warehouse(str(error), state, failed.cause if failed else None)
        return JSONResponse({"detail": str(error), "verdict": asdict(verdict)}, 503)
    weekly_id = next(catalogue.weekly_id for catalogue in listed() if catalogue.nightly_id == dag_id)
    for job, own in (("night", failed), ("tuning", failure_of(weekly_id))):
        if own and opened.is_latest:
            figures = with_unrecorded(figures, job, own.started, own.cause)
    return _json(judged(figures, datetime.now(ZoneInfo(settings.timezone)).date()))


@of_dag.get("/newer")
def newer(settings: OwnSettings, night: str) -> Response:
    """If the published run is another: its as_of, and whether `night` was withdrawn."""
    latest = existing(storage := Storage(settings.warehouse))
    if latest.run_id == night:
        return _json(None)
    statuses = [row["status"] for row in read_rows(storage, latest.files, "runs") if row["run_id"] == night]
    return _json({"as_of": to_date(latest.as_of or 0), "is_withdrawn": "withdrawn" in statuses})


@of_dag.get("/search")
def matches(opened: OwnNight, text: Annotated[str, Query(max_length=500)] = "", whole: bool = False) -> Response:
    return _json(search(opened.data, text, None if whole else SHOWN))


@of_dag.get("/list")
def whole_list(opened: OwnNight, name: str) -> Response:
    if name not in LISTS:
        raise HTTPException(404, f"There is no list {name}.")
    return _json(all_rows(opened.data, name))


@of_dag.get("/sheet")
def sheet(opened: OwnNight, supplier: str) -> Response:
    return _json(sheets(opened.data, supplier).get(supplier, []))


@of_dag.get("/series")
def series(opened: OwnNight, name: str) -> Response:
    if not (found := details(opened.data, [name])):
        raise HTTPException(404, f"There is no series {name}.")
    return _json(found[0])


@of_dag.get("/group")
def group(opened: OwnNight, store: str | None = None, category: str | None = None, whole: bool = False) -> Response:
    values = {name: text for name, text in (("store", store), ("category", category)) if text is not None}
    return _json(in_group(opened.data, values, None if whole else SHOWN))


@of_dag.get("/what-if")
def what_if(
    opened: OwnNight,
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
    if not opened.is_latest:
        raise HTTPException(409, "Another run has published since this page was opened. Show that one, and try again.")
    given = {"promo": promo, "price": price, "open": is_open}
    drivers = {driver: value for driver, value in given.items() if value is not None}
    return _json(tried_out(opened.data, name, first, last, drivers))


app.include_router(of_dag)
