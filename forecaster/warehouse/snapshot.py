"""What readers take: the warehouse at one commit, or as a run that is under way would leave it."""

from dataclasses import dataclass, replace
from typing import Any

from forecaster.errors import WarehouseError
from forecaster.periods import Evening
from forecaster.warehouse.commits import existing
from forecaster.warehouse.manifest import Engine, File, Manifest, SalesStore
from forecaster.warehouse.run_folders import Row, read_rows
from forecaster.warehouse.storage.storage import Storage


@dataclass(frozen=True)
class Snapshot:
    storage: Storage
    manifest: Manifest

    @classmethod
    def published(cls, warehouse: str) -> "Snapshot":
        """The latest commit, which has forecasts."""
        storage = Storage(warehouse)
        manifest = existing(storage)
        if manifest.as_of is None:
            raise WarehouseError(f"No run has published in {storage.root} yet. Do a run first.")
        return cls(storage, manifest)

    def changed(self, **fields: Any) -> "Snapshot":
        return replace(self, manifest=self.manifest.model_copy(update=fields))

    @property
    def files(self) -> list[File]:
        return self.manifest.files

    @property
    def sales_store(self) -> SalesStore:
        return self.manifest.sales_store

    @property
    def engine(self) -> Engine:
        assert self.manifest.engine is not None
        return self.manifest.engine

    @property
    def evening(self) -> Evening:
        assert self.manifest.as_of is not None
        return Evening(self.manifest.as_of, self.manifest.period, self.sales_store.period)

    @property
    def horizon(self) -> int:
        return self.engine.settings["horizon"]

    def rows(self, kind: str) -> list[Row]:
        return read_rows(self.storage, self.files, kind)
