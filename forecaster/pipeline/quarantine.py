"""What a blocked run loaded is held apart from the published sales, until it is corrected or published anyway."""

from forecaster.days import to_date
from forecaster.ledger.forget import without_sales_after, without_strangers
from forecaster.ledger.incoming import Incoming
from forecaster.warehouse.manifest import Ledger, Manifest
from forecaster.warehouse.store import Store


def without_wrong_keys(store: Store, run_id: str, base: Manifest, incoming: Incoming, notes: list[str]) -> Ledger:
    """The ledger to load into. Rows are only ever replaced by key, so a day with wrong keys has to be taken out."""
    if base.held is None:
        return base.ledger
    held, published = base.held.fingerprints.get("sales", {}), base.ledger.fingerprints.get("sales", {})
    offered = incoming.surveys["sales"].fingerprints
    unpublished = [day for day, text in held.items() if text != published.get(day)]
    resent = [day for day in unpublished if day in offered and not held[day].startswith(f"{offered[day]}:")]
    if not (resent and base.quarantine and "changed_keys" in base.quarantine.kinds and base.held.is_whole):
        return base.held
    notes.append("Blocked days have been sent again, and their earlier rows with unknown keys are dropped.")
    return without_strangers(store, run_id, base.held, base.ledger, resent)


def split_at_as_of(
    store: Store, run_id: str, base: Manifest, loaded: Ledger, as_of: int, notes: list[str]
) -> tuple[Ledger, Ledger | None]:
    """The ledger to publish, and the one that stays held: a run of an earlier day does not judge the later ones."""
    judged = max(as_of, base.ledger.cut or as_of)
    if base.held is None or (loaded.last_sale or judged) <= judged:
        return loaded, None
    notes.append(f"The sales after {to_date(judged)} came with a blocked run, and stay unpublished.")
    return without_sales_after(store, run_id, loaded, base.ledger, judged), loaded
