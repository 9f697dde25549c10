"""The checks before publishing. Each alert says what, where, how bad, and what to do."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

from pydantic import BaseModel

from forecaster.periods import DAILY, Period
from forecaster.sources.intake import DataIssue
from forecaster.warehouse.manifest import DayTotal

Severity = Literal["warning", "blocking"]
CROWD = 20  # with fewer series than this, a day's totals are too noisy to block a run
JUMP_WARNS = 1.25  # the factor by which the total forecast has moved
JUMP_BLOCKS = 2.5
FAILED_WARNS = 0.1  # the share of fits that failed
FAILED_BLOCKS = 0.5
RESEND = "Check the feed, load the day again and rerun."


@dataclass(frozen=True)
class Alert:
    kind: str
    severity: Severity
    scope: str
    value: float
    threshold: float
    message: str
    action: str

    @classmethod
    def warning(cls, kind: str, message: str, action: str, count: int = 1) -> "Alert":
        """About some things in the catalogue, of which one is enough."""
        return cls(kind, "warning", "catalogue", count, 1, message, action)


class Findings(BaseModel):
    """What there is to say about a run."""

    notes: list[str] = []
    issues: list[DataIssue] = []
    alerts: list[Alert] = []


def graded(kind: str, value: float, warn: float, block: float | None, message: str, action: str) -> Iterator[Alert]:
    if block is not None and value >= block:
        yield Alert(kind, "blocking", "catalogue", float(value), block, message, action)
    elif value >= warn:
        yield Alert(kind, "warning", "catalogue", float(value), warn, message, action)


def forecast_alerts(
    before: dict[int, DayTotal],
    after: dict[int, DayTotal],
    failed: int,
    fits: int,
    can_block: bool,
    period: Period = DAILY,
) -> Iterator[Alert]:
    """`before` and `after` hold the totals of the last run and of this one, by day."""
    days = [day for day in sorted(after) if day in before and before[day].shut == after[day].shut][
        : 2 * period.rhythm.cycle
    ]
    was, now = (sum(totals[day].forecast for day in days) for totals in (before, after))
    if was > 0 and now > 0:
        message = (
            f"The total forecast for the same {len(days)} {period.unit}s moved from {was:,.0f} to {now:,.0f} "
            "since the last run, and no plan says why."
        )
        action = "Look at `forecast_changes` for the series that moved, and at their latest sales and prices."
        jump = max(now / was, was / now)
        yield from graded("forecast_jump", jump, JUMP_WARNS, JUMP_BLOCKS if can_block else None, message, action)
    if fits:
        message = f"{failed:,} of {fits:,} fits failed or forecast absurd values."
        action = "The view `models` gives the reasons, where status = 'asleep'."
        yield from graded(
            "failed_fits", failed / fits, FAILED_WARNS, FAILED_BLOCKS if can_block else None, message, action
        )


def distinct(alerts: Iterable[Alert]) -> list[Alert]:
    """Where several checks raise the same kind and scope: the first that blocks, or else the first."""
    chosen: dict[tuple[str, str], Alert] = {}
    for alert in sorted(alerts, key=lambda alert: alert.severity != "blocking"):
        chosen.setdefault((alert.kind, alert.scope), alert)
    return list(chosen.values())


def one_for_all_days(alerts: list[Alert]) -> Iterator[Alert]:
    """Of one check's alerts on several days, one for each kind and scope: the first that blocks, or else the latest."""
    groups: dict[tuple[str, str], list[Alert]] = {}
    for alert in alerts:
        groups.setdefault((alert.kind, alert.scope), []).append(alert)
    for group in groups.values():
        worst = next((alert for alert in group if alert.severity == "blocking"), group[-1])
        yield (
            replace(worst, message=f"{worst.message} Days with the same fault: {len(group):,}.")
            if len(group) > 1
            else worst
        )
