"""A server's view of its warehouses: each stays open, with its overview, until its next commit."""

from dataclasses import dataclass, field
from functools import cached_property
from threading import Lock

from forecaster.report.overview import overview
from forecaster.report.snapshot import Row, Snapshot
from forecaster.warehouse.commits import existing
from forecaster.warehouse.storage.storage import Storage


@dataclass
class Opened:
    snapshot: Snapshot

    @cached_property
    def overview(self) -> Row:
        return overview(self.snapshot)


@dataclass
class Warehouses:
    _opened: dict[str, Opened] = field(default_factory=dict)
    _locks: dict[str, Lock] = field(default_factory=dict)

    def latest(self, warehouse: str) -> Opened:
        storage = Storage(warehouse)
        with self._locks.setdefault(storage.root, Lock()):
            opened = self._opened.get(storage.root)
            if opened is None or opened.snapshot.manifest != existing(storage):
                opened = self._opened[storage.root] = Opened(Snapshot(storage))
            return opened
