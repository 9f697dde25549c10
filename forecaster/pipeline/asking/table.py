"""Answering from a table of forecasts that were made elsewhere, as `table_loading.py` has stored it for the run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.models.stateless.questions import Answer, Question
from forecaster.numerics.arrays import match
from forecaster.warehouse.manifest import File
from forecaster.warehouse.storage.storage import Storage

COLUMNS = pa.schema(
    {"model": pa.string(), "_key": pa.int64(), "made": pa.int64(), "period": pa.int64(), "forecast": pa.float64()}
)
"""`made` and `period` are periods' numbers: those of `as_of` and of `date`."""


@dataclass
class TableAsker:
    storage: Storage
    files: list[File]
    name: str

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        table = pa.concat_tables([COLUMNS.empty_table(), *map(self.storage.read_table, self.files)])
        own = table.filter(pc.field("model") == self.name).drop_columns("model").sort_by("period")
        return {name: own[name].to_numpy() for name in own.column_names}

    def __call__(self, question: Question) -> Answer:
        """For each day ahead, the latest forecast that had been made by the question's day."""
        columns = self._columns
        day = question.day
        ahead = slice(*np.searchsorted(columns["period"], [day + 1, day + 1 + question.horizon]))
        known = ahead.start + np.flatnonzero(columns["made"][ahead] <= day)
        rows = match(columns["_key"][known], question.keys)
        known = known[rows >= 0]
        cells = rows[rows >= 0] * question.horizon + columns["period"][known] - day - 1
        newest_first = np.argsort(-columns["made"][known], kind="stable")
        filled, newest = np.unique(cells[newest_first], return_index=True)
        means = np.full((len(question.keys), question.horizon), np.nan)
        means.ravel()[filled] = columns["forecast"][known[newest_first[newest]]]
        return Answer.of_means(means)
