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


MIGRATIONS: dict[int, Callable[[Document], Document]] = {1: _from_1}
"""By the version that each starts from."""


def migrated(document: Document) -> Document:
    while migration := MIGRATIONS.get(version := document["format_version"]):
        document = migration(document) | {"format_version": version + 1}
    return document
