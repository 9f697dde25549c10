"""What the page shows about the whole catalogue."""

from dataclasses import asdict, dataclass, field
from datetime import date, datetime
from functools import cached_property
from threading import Lock

from forecaster.periods import DAY_ZERO, WEEK, to_date
from forecaster.report.page_data import PageData, Row
from forecaster.report.planner import first_rows, orders, planner
from forecaster.report.series import AGAINST_NAIVE, LISTED
from forecaster.report.verdict import STALE_DAYS, judge
from forecaster.warehouse.commits import existing, kept_manifests
from forecaster.warehouse.manifest import Manifest
from forecaster.warehouse.storage.storage import Storage

RECORD_CYCLES = 2
LEAST_RECORD = 4  # periods
SOLD_DAYS = 12 * WEEK
WORST = 8
RUNS = 60
FINDINGS = 100
TUNINGS = 26
RANKINGS = {
    "naive": AGAINST_NAIVE,
    "error": "rmse DESC",
    "bias": "abs(bias) DESC",
}
RECORD = """
    SELECT
        count(*) AS days,
        count(*) FILTER (warm_up) AS warm_up_days,
        max(series) AS series,
        weighted_avg(wape, sold) AS wape,
        weighted_avg(naive_wape, sold) AS naive_wape,
        sum(wape * sold) FILTER (naive_wape IS NOT NULL) / nullif(sum(naive_wape * sold), 0) AS against_naive,
        weighted_avg(bias, sold) AS bias,
        weighted_avg(above_p90, series) AS above_p90
    FROM scorecard
    WHERE horizon_from = 1 AND date > $since AND sold > 0
    HAVING count(*) > 0
"""


def overview(data: PageData) -> Row:
    """It depends on the commit alone. `judged` adds what depends on the day."""
    manifest = data.manifest
    rows = data.rows
    as_of = None if manifest.as_of is None else to_date(manifest.as_of)
    last = as_of or DAY_ZERO
    period = manifest.period
    last_known = period.last_known(manifest.as_of or 0, manifest.sales_store.period)
    cycle = period.rhythm.cycle
    # A backfill, or a rerun of a past day, says nothing about tonight.
    tonight = rows(
        "FROM runs WHERE as_of >= $last AND kind != 'backfill' AND status != 'failed' ORDER BY finished DESC", last=last
    )
    if quarantine := manifest.quarantine:  # a later run of an earlier day leaves it blocked
        tonight.sort(key=lambda run: run["run_id"] != quarantine.run_id)
    notes = {row["run_id"]: row["note"] for row in rows("SELECT run_id, note FROM runs WHERE status = 'failed'")}
    runs = first_rows(data, "runs", RUNS)
    published = next((run for run in tonight if run["status"] == "published"), None)
    shown = [run["run_id"] for run in (*runs, *tonight[:1], published) if run]
    return {
        "as_of": as_of,
        "night": manifest.run_id,
        "borrow": manifest.engine and manifest.engine.settings["borrow"],
        "period": period_facts(manifest),
        "latest": tonight[0] if tonight else None,
        "published": published,
        "failures": {job: notes.get(failure.run_id, "") for job, failure in manifest.failures.items()},
        "runs": runs,
        "alerts": rows("FROM alerts WHERE run_id IN $shown ORDER BY severity, kind, scope", shown=shown),
        "record": next(
            iter(rows(RECORD, since=period.to_date(last_known - max(RECORD_CYCLES * cycle, LEAST_RECORD)))), None
        ),
        "scorecard": rows("SELECT * EXCLUDE (turnover) FROM scorecard ORDER BY horizon_from, date"),
        "describing": manifest.sales_store.describing,
        "statuses": rows("SELECT status, count(*) AS series FROM listing GROUP BY ALL ORDER BY series DESC, status"),
        "worst": {name: _worst(data, order) for name, order in RANKINGS.items()},
        "sold": rows(
            f"SELECT {period.dated_sql('date')} AS date, sum(sales) AS sales FROM sales"
            " WHERE sales.date > $since AND sales.date <= $last GROUP BY 1 ORDER BY 1",
            since=to_date(period.last_day(last_known - (SOLD_DAYS if period.is_day else 2 * period.rhythm.year))),
            last=to_date(period.last_day(last_known)),
        ),
        "orders": orders(data),
        "planner": planner(data),
        "drivers": list(manifest.sales_store.drivers),
        "forecast": rows("SELECT date, sum(forecast) AS forecast FROM forecasts GROUP BY date ORDER BY date"),
        "findings": first_rows(data, "findings", FINDINGS),
        "tuning": rows(f"FROM tuning QUALIFY dense_rank() OVER (ORDER BY as_of DESC) <= {TUNINGS} ORDER BY ALL"),
        "parameters": rows("FROM parameters ORDER BY since DESC"),
        "pinned": manifest.pinned,
    }


def period_facts(manifest: Manifest) -> Row:
    """`due` counts the days from `as_of` to the end of the next period that sales come by."""
    period = manifest.period
    loaded_by = manifest.sales_store.period
    as_of = manifest.as_of or 0
    last_known = period.last_known(as_of, loaded_by)
    return {
        "unit": period.unit,
        "label": period.label,
        "last_known": period.to_date(last_known),
        "due": loaded_by.last_day(loaded_by.number(as_of) + 1) - as_of,
    }


def with_unrecorded(figures: Row, job: str, started: datetime, cause: str) -> Row:
    """With a failure that only Airflow knows of, unless the warehouse has heard from that job since."""
    later = [
        run for run in figures["runs"] if run["finished"] >= started and (run["kind"] == "tuning") == (job == "tuning")
    ]
    is_tuned = job == "tuning" and any(row["as_of"] >= started.date() for row in figures["tuning"])
    if later or is_tuned:
        return figures
    run: Row = {"run_id": job, "kind": job, "status": "failed", "started": started, "finished": started, "note": cause}
    runs = sorted([*figures["runs"], run], key=lambda run: run["finished"], reverse=True)
    return figures | {"runs": runs, "failures": figures["failures"] | {job: cause}}


def judged(figures: Row, today: date) -> Row:
    published = figures["published"]
    alerts = [alert for alert in figures["alerts"] if published and alert["run_id"] == published["run_id"]]
    verdict = judge(
        figures["as_of"], today, figures["latest"], alerts, figures["record"], figures["failures"], figures["period"]
    )
    return figures | {"today": today, "stale_days": STALE_DAYS, "verdict": asdict(verdict)}


def _worst(data: PageData, order: str) -> list[Row]:
    live = "status IN ('active', 'new') AND isfinite(rmse)"
    return data.rows(f"SELECT {LISTED} FROM listing WHERE {live} ORDER BY {order}, series_id LIMIT {WORST}")


@dataclass
class Opened:
    data: PageData
    is_latest: bool = True

    @cached_property
    def overview(self) -> Row:
        return overview(self.data)


@dataclass
class Warehouses:
    _opened: dict[str, dict[str | None, Opened]] = field(default_factory=dict)  # by warehouse and night
    _locks: dict[str, Lock] = field(default_factory=dict)

    def opened(self, warehouse: str, night: str | None = None) -> Opened:
        """At the last commit that had `night` as its published run, if that is still kept, and otherwise the latest."""
        storage = Storage(warehouse)
        with self._locks.setdefault(storage.root, Lock()):
            manifest = latest = existing(storage)
            if night and night != latest.run_id:
                manifest = next((kept for kept in kept_manifests(storage) if kept.run_id == night), latest)
            nights = self._opened.setdefault(storage.root, {})
            opened = nights.pop(manifest.run_id, None)
            if opened is None or opened.data.manifest != manifest:
                opened = Opened(PageData(storage, manifest))
            opened.is_latest = manifest is latest
            self._opened[storage.root] = dict([*nights.items()][-1:]) | {manifest.run_id: opened}
            return opened
