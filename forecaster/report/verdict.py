"""Can tonight's numbers be trusted?"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Literal

from forecaster.report.page_data import Row
from forecaster.warehouse.commits import MAKE_ONE, NO_WAREHOUSE

Level = Literal["good", "caution", "stop"]
STALE_DAYS = 4  # a weekend with the shops shut leaves as_of three days old


@dataclass(frozen=True)
class Verdict:
    level: Level
    headline: str
    reasons: list[str]


def judge(
    as_of: date | None,
    today: date,
    latest: Row | None,
    alerts: list[Row],
    record: Row | None,
    failures: dict[str, str] | None = None,
    period: Row | None = None,
) -> Verdict:
    """`latest` is the last run, `alerts` are those of the published run, and `record` is the recent next-day error.

    `failures` holds the cause, by job, where its latest run failed. `period` is from `period_facts`.
    """
    period = period or {"unit": "day", "due": 1}
    unit = period["unit"]
    failed = list(_failures(failures or {}))
    if as_of is None:
        blocked = f"The first run, as of {latest['as_of']}, was blocked." if latest else "No run has finished yet."
        return Verdict("stop", "Nothing is published yet", [*(reason for *_, reason in failed), blocked])
    if found := [*failed, *_findings(as_of, today, latest, alerts, record, period)]:
        level, headline, _ = min(found, key=lambda finding: finding[0] != "stop")
        return Verdict(level, headline, [reason for *_, reason in found])
    reasons = ["The forecasts are up to date, and every check passed."]
    if record and (ratio := record["against_naive"]) is not None:
        days = f"{record['days']} {'warm-up ' * (record['warm_up_days'] == record['days'])}{unit}s"
        reasons.append(f"The error over the last {days} is {1 - ratio:.0%} below a naive forecast's.")
    else:
        reasons.append("There is no record against a naive forecast yet.")
    return Verdict("good", "Tonight's forecasts are ready to use", reasons)


def without_warehouse(cause: str, dag: Literal["idle", "running", "has published"], failure: str | None) -> Verdict:
    """`cause` says why the warehouse does not open, and `failure` why the latest DAG run failed, if it did."""
    if dag == "has published" or not cause.startswith(NO_WAREHOUSE):
        remedy = "Check that the API server can read the folder that the DAG writes to, or restore it from a backup."
        return Verdict("stop", "The warehouse is gone, or cannot be read", [cause.partition(MAKE_ONE)[0], remedy])
    if dag == "running":
        return Verdict("caution", "The first run is under way", ["This page fills when it has published."])
    if failure:
        return Verdict("stop", "The first run failed", [failure])
    return Verdict("stop", "Nothing has run yet", ["Turn the nightly DAG on, or trigger it."])


def _failures(failures: dict[str, str]) -> Iterator[tuple[Level, str, str]]:
    if "night" in failures:
        yield "stop", "The latest run failed", failures["night"]
    if "delivery" in failures:
        yield "stop", "The forecasts are published, but were not delivered", failures["delivery"]
    if "tuning" in failures:
        yield "caution", "The latest tuning failed", f"θ and λ stay as they were. {failures['tuning']}"


def _findings(
    as_of: date, today: date, latest: Row | None, alerts: list[Row], record: Row | None, period: Row
) -> Iterator[tuple[Level, str, str]]:
    stands = f"The tables still hold the forecasts as of {as_of}."
    if latest and latest["status"] == "blocked":
        yield "stop", "The latest run was blocked", f"The run as of {latest['as_of']} published nothing. {stands}"
    if any(alert["severity"] == "blocking" for alert in alerts):
        yield "stop", "Published in spite of a blocking alert", "A check failed, and the run was told to publish."
    age = (today - as_of).days
    if age >= period["due"] + STALE_DAYS - 1:
        yield "stop", "The forecasts are out of date", f"They know of no sales after {as_of}, {age:,} days ago."
    elif age > period["due"]:
        why = "Tonight's run has not published, or the shops were shut."
        yield "caution", "The forecasts are behind", f"They know of no sales after {as_of}, {age} days ago. {why}"
    if latest and latest["status"] == "withdrawn":
        yield "caution", "The latest run was withdrawn", f"The run as of {latest['as_of']} was taken back. {stands}"
    if warnings := sum(alert["severity"] == "warning" for alert in alerts):
        count = "1 warning" if warnings == 1 else f"{warnings} warnings"
        yield "caution", "Read the warnings before you use these forecasts", f"The published run raised {count}."
    if record and (ratio := record["against_naive"] or 0) > 1:
        reason = f"Over {record['days']} {period['unit']}s the blend had {ratio:.2f} times a naive forecast's error."
        yield "caution", "A naive forecast has been doing better", reason
