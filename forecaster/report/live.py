"""A server's view of its warehouses: each stays open, with its overview, until its next commit."""

from dataclasses import dataclass, field
from functools import cached_property
from threading import Lock

from forecaster.report.overview import overview
from forecaster.report.snapshot import Row, Snapshot
from forecaster.warehouse.commits import existing
from forecaster.warehouse.store import Store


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
        store = Store(warehouse)
        with self._locks.setdefault(store.root, Lock()):
            held = self._opened.get(store.root)
            if held is None or held.snapshot.manifest != existing(store):
                held = self._opened[store.root] = Opened(Snapshot(store))
            return held
