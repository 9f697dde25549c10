"""A plan stays in force until it is replaced or cleared. This clears it, and says when one is in force."""

from forecaster.periods import to_date
from forecaster.sales.loading.forget import without_plans
from forecaster.sales.loading.incoming import Incoming
from forecaster.text.messages import listed
from forecaster.warehouse.manifest import SalesStore
from forecaster.warehouse.run_folders import RunFolder

NO_PLAN = "none"


def says_none(source: object) -> bool:
    """Whether the word that clears a stored table stands in the place of one."""
    return isinstance(source, str) and source.strip().lower() == NO_PLAN


def cleared(folder: RunFolder, before: SalesStore, incoming: Incoming, as_of: int, notes: list[str]) -> SalesStore:
    """The days up to `as_of` keep their plans, as a record of what was on. The source's own later rows still count."""
    cut = before.cut_after(as_of)
    if not _planned_earlier(before, incoming.days_after(cut), cut):
        return before
    notes.append("The stored plan is cleared.")
    return without_plans(folder, before, cut)


def in_force_notes(sales_store: SalesStore, brought: dict[str, list[int]]) -> list[str]:
    """After a load that brought those days to come."""
    if days := _planned_earlier(sales_store, brought, sales_store.cut or 0):
        return [
            f"A plan from an earlier run is in force until {to_date(max(days))}. Setting `plan` to `none` clears it."
        ]
    return []


def plan_notes(before: SalesStore, incoming: Incoming, as_of: int) -> list[str]:
    notes = []
    if plan := incoming.readings.get("plan"):
        days = list(incoming.surveys["plan"].fingerprints)
        if days and max(days) <= as_of:
            notes.append(f"The plan ends on {to_date(max(days))}, so it says nothing about the days to come.")
        learnable = (*before.drivers, *incoming.readings["sales"].drivers, "open")
        if days and min(days) > as_of and (new := [name for name in plan.drivers if name not in learnable]):
            notes.append(f"No past day has the plan's {listed(new)}, so there is no effect to learn or apply yet.")
    return notes


def _planned_earlier(sales_store: SalesStore, brought: dict[str, list[int]], cut: int) -> list[int]:
    """The days to come with a stored plan that this run's source and plan do not bring."""
    return [
        day
        for kind, fingerprints in sales_store.fingerprints.items()
        for day in fingerprints
        if day > cut and day not in brought.get(kind, ())
    ]
