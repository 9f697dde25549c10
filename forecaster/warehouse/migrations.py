"""From the manifest of an earlier format to today's, one version at a time. No stored file is changed."""

from collections.abc import Callable
from typing import Any

Document = dict[str, Any]


def _from_1(document: Document) -> Document:
    """Format 2 names each commit, and remembers `keep_days`, the columns' roles, a block and a failure."""
    for name in ("ledger", "held"):
        if document[name] is not None:
            document[name] = {"roles": None, "first_seen": {}, "lost_days": []} | document[name]
    if document["engine"] is not None:
        document["engine"] = {"made_from": {}} | document["engine"]
    return {"commit_id": "", "keep_days": None, "quarantine": None, "failures": {}} | document


def _from_2(document: Document) -> Document:
    """Format 3 renames fields and kinds of files."""
    document = _renamed(document, ledger="sales_store", held="quarantined", published="history_days")
    for name in ("sales_store", "quarantined"):
        if document[name] is not None:
            document[name] = _renamed(document[name], opened="first_sale", events="event_names")
    if document["engine"] is not None:
        document["engine"] = _renamed(document["engine"], events="risk_model")
    kinds = {"pilot": "sample_state", "timeline": "pooled", "log": "base_log"}
    document["files"] = [file | {"kind": kinds.get(file["kind"], file["kind"])} for file in document["files"]]
    return document


def _from_3(document: Document) -> Document:
    """Format 4 lists further quantile levels, and tuning may change `borrow`. Some tables have more columns."""
    return document | {"quantiles": [], "schedule": [values | {"borrow": None} for values in document["schedule"]]}


def _from_4(document: Document) -> Document:
    """Format 5 lists the destinations, and a delivery may fail. The columns' roles have more fields, with defaults."""
    return document | {"delivered_to": []}


def _from_5(document: Document) -> Document:
    """Format 6 has periods, and files for totals and orders. All that came before was daily."""
    for name in ("sales_store", "quarantined"):
        if document[name] and document[name]["roles"]:
            document[name] = document[name] | {"roles": document[name]["roles"] | {"period": {"unit": "day"}}}
    return document


def _from_6(document: Document) -> Document:
    """Format 7 has files for overrides, launches and the plan that each run was given. The engine has more fields."""
    return document


def _from_7(document: Document) -> Document:
    """Format 8 may keep the lists of files in parts, remembers the source's files and compresses states.

    `launches` has a new column.
    """
    for name in ("sales_store", "quarantined"):
        if document[name] is not None:
            document[name] = document[name] | {"source": None}
    return document | {"parts": []}


def _from_8(document: Document) -> Document:
    """Format 9 has a checksum of each new file, and of the manifest itself. `stock` and `orders` have more columns.

    All series have the same θ and λ.
    """
    schedule = [{n: v for n, v in values.items() if n not in ("groups", "series")} for values in document["schedule"]]
    return document | {"schedule": schedule}


def _from_9(document: Document) -> Document:
    """Format 10 has files of the parts of past forecasts. `stock`, `orders` and `factors` have more columns."""
    return document


def _renamed(document: Document, **new_names: str) -> Document:
    return {new_names.get(name, name): value for name, value in dict(document).items()}


MIGRATIONS: dict[int, Callable[[Document], Document]] = {
    1: _from_1,
    2: _from_2,
    3: _from_3,
    4: _from_4,
    5: _from_5,
    6: _from_6,
    7: _from_7,
    8: _from_8,
    9: _from_9,
}
"""By the version that each starts from."""


def migrated(document: Document) -> Document:
    while migration := MIGRATIONS.get(version := document["format_version"]):
        document = migration(document) | {"format_version": version + 1}
    return document
