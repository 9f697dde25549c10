"""What the pooled step hands to the shards: all that a series takes from other series, by the day it applies from."""

from dataclasses import dataclass, field

import numpy as np

from forecaster.engine.state import Section, flatten, match, unflatten

LAG = 14
"""Pooled figures reach a series' state this many days late, so that late and restated days touch only their own."""
HOMES = 64  # buckets of groups that new series take their first weights from


@dataclass(frozen=True)
class Epoch:
    """Driver priors and pooled models, which hold from `day` to the next epoch."""

    day: int
    digest: int  # of the sales that they were learned from
    tables: dict[int, np.ndarray]  # for each column of the labels that is used, the labels of its groups
    priors: Section
    learned: dict[int, Section]  # by position in the pool

    def groups(self, labels: np.ndarray) -> np.ndarray:
        columns = [match(labels[:, g], table) for g, table in sorted(self.tables.items())]
        return np.stack(columns, axis=1) if columns else np.zeros((len(labels), 0), np.int64)


@dataclass
class Timeline:
    origin: int  # the day on which the state was first fitted
    live_from: int  # `as_of` of the first run; the days before are its warm-up
    epochs: list[Epoch] = field(default_factory=list)
    days: dict[int, Section] = field(default_factory=dict)  # what the sample showed by the end of each day
    companions: Section = field(default_factory=dict)

    def epoch(self, day: int) -> Epoch:
        return next((epoch for epoch in reversed(self.epochs) if epoch.day <= day), self.epochs[0])

    def to_arrays(self) -> Section:
        sections = {
            "span": {"days": np.array([self.origin, self.live_from, *self.days])},
            "companions": self.companions,
        }
        records = list(self.days.values())
        sections["daily"] = {key: np.stack([record[key] for record in records]) for key in records[0]}
        for i, epoch in enumerate(self.epochs):
            sections[f"{i}"] = {"head": np.array([epoch.day, epoch.digest])}
            sections[f"{i}/tables"] = {str(g): table for g, table in epoch.tables.items()}
            sections[f"{i}/priors"] = epoch.priors
            sections |= {f"{i}/learned/{member}": arrays for member, arrays in epoch.learned.items()}
        return flatten(sections)

    @classmethod
    def from_arrays(cls, arrays: Section) -> "Timeline":
        sections = unflatten(arrays)
        origin, live_from, *days = sections["span"]["days"].tolist()
        records = {day: {key: array[i] for key, array in sections["daily"].items()} for i, day in enumerate(days)}
        epochs = []
        for i in sorted(int(name) for name in sections if name.isdigit()):
            day, digest = sections[f"{i}"]["head"].tolist()
            tables = {int(g): table for g, table in sections.get(f"{i}/tables", {}).items()}
            prefix = f"{i}/learned/"
            learned = {int(name.removeprefix(prefix)): s for name, s in sections.items() if name.startswith(prefix)}
            epochs.append(Epoch(day, digest, tables, sections.get(f"{i}/priors", {}), learned))
        return cls(origin, live_from, epochs, records, sections.get("companions", {}))
