"""The catalogue's series, looked up by the names that a planner gives them."""

import re
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from forecaster.pipeline.output.groups import EVERYTHING
from forecaster.sales.loading.plans import SPECIFICITY
from forecaster.warehouse.journal import Row

NOBODY = np.empty(0, np.int64)
GROUPS = ("product", "category", "store")  # a bare name is looked up in this order
KEY_PART = re.compile(r"((?:[^|\\]|\\.)*)\|", re.DOTALL)
KEYS_EXAMINED = 200


class Target(NamedTuple):
    members: np.ndarray  # positions in the directory
    specificity: int


class Directory:
    def __init__(self, series: pa.Table) -> None:
        self.table = series
        self.names = series["series_id"].to_numpy()
        self.describing = [n for n in series.column_names if n not in ("series_id", "first_sale") and n[0] != "_"]
        self._frame = series.select(["series_id", *self.describing]).to_pandas()
        self._groups: dict[tuple[str, ...], dict] = {}

    @cached_property
    def position(self) -> dict[str, int]:
        return dict(zip(self.names, range(len(self.names)), strict=True))

    def column(self, name: str) -> np.ndarray:
        """With None for an empty value."""
        return self._columns[name]

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        return {name: self.table[name].to_numpy() for name in ("series_id", *self.describing)}

    def where(self, values: dict[str, str]) -> np.ndarray:
        """The series that have all these values."""
        columns = tuple(sorted(values))
        if not columns:
            return np.arange(len(self.names))
        if not set(columns) <= set(self.describing):
            return NOBODY
        if columns not in self._groups:
            self._groups[columns] = self._frame.groupby(list(columns)).indices
        wanted = tuple(values[name] for name in columns)
        return self._groups[columns].get(wanted if len(wanted) > 1 else wanted[0], NOBODY)

    def grouping_of(self, name: str) -> str | None:
        """The describing column that has this value."""
        return next((column for column in (*GROUPS, *self.describing) if len(self.where({column: name}))), None)

    def target(self, row: Row) -> Target:
        """A series' own key decides. Otherwise every value that the row gives has to fit."""
        values = dict(row["named"])
        group = row.get("group") or (row["key"] if row["is_series_id"] else None)
        is_whole_key = row["is_series_id"] or row["stranger"] or not row.get("group")
        for name in (row["key"] if is_whole_key else None, None if row.get("level") else group):
            if name in self.position:
                return Target(np.array([self.position[name]]), SPECIFICITY["series_id"])
        if row["stranger"] or (row.get("level") not in (None, EVERYTHING) and not group):
            return Target(NOBODY, 0)
        if group and (column := row.get("level") or self.grouping_of(group)) not in (None, EVERYTHING):
            values[column] = group
        elif group not in (None, EVERYTHING):
            return Target(NOBODY, 0)
        return Target(self.where(values), sum(SPECIFICITY.get(name, SPECIFICITY["category"]) for name in values))

    @cached_property
    def key_columns(self) -> list[str]:
        """The describing columns that keys are joined from, in order. Empty where the keys are the source's own."""
        rows = np.unique(np.linspace(0, len(self.names) - 1, KEYS_EXAMINED).astype(int))
        found = []
        parts = [split_key(name) for name in self.names[rows]]
        for part in zip(*parts, strict=False) if len(set(map(len, parts))) == 1 else ():
            same = [name for name in self.describing if [text or "" for text in self.column(name)[rows]] == list(part)]
            if not (unused := [name for name in same if name not in found]):
                return []
            found.append(unused[0])
        return found


def split_key(series_id: str) -> list[str]:
    return [re.sub(r"\\(.)", r"\1", part) for part in KEY_PART.findall(f"{series_id}|")]


def joined_key(parts: list[str]) -> str:
    """As `sources.columns.keys.series_id` joins them."""
    return parts[0] if len(parts) == 1 else "|".join(p.replace("\\", "\\\\").replace("|", "\\|") for p in parts)
