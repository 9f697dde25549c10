"""What launches take from other series. `learn` finds it, so that no shard needs another's files."""

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.engine.inputs import Inputs
from forecaster.engine.pooled.parameters import PooledParameters
from forecaster.engine.predict import predict
from forecaster.periods import WEEK
from forecaster.pipeline.asking.askers import Askers
from forecaster.pipeline.checkpoints import SavedCheckpoints, read_pooled, resumed_block
from forecaster.pipeline.context import RunContext
from forecaster.pipeline.planner.launches import Launches
from forecaster.planning.launches import LEAST_SHARE, Like, error_around
from forecaster.sales.planes import History, Planes
from forecaster.text.messages import EXAMPLES, listed
from forecaster.warehouse.manifest import SLOTS, slot_of
from forecaster.warehouse.storage.storage import Storage

BORROWING = ("upcoming", "late", "handing over")  # as a launch's status
LIVE_DAYS = 4 * WEEK  # a group's members that have sold nothing in this time are left out of its mean


def learn_likes(storage: Storage, context: RunContext, askers: Askers, threads: int) -> None:
    """Adds the file and any notes to `context`."""
    launches = Launches.of(storage, context.files, context.reader(storage))
    if not len(launches.table):
        return
    launches = replace(launches, histories=_histories(launches))
    finder = LikeFinder(context, launches, read_pooled(storage, context.files, context.spec()), threads, askers)
    like, idle = finder.for_series(set(launches.table["series_id"].to_pylist()))
    context.files.append(replace(launches, like=like).write_inputs(storage, context.run_id))
    if idle:
        context.notes.append(
            "These launches are like series that have sold nothing lately, so their forecasts may be next to 0: "
            f"{listed(idle, EXAMPLES)}."
        )


def by_block(launches: Launches, names: Collection[str]) -> Iterator[tuple[pa.Table, int, int]]:
    """Those series, with the slots of their blocks."""
    width = SLOTS // launches.reader.sales_store.blocks
    wanted = pa.array(names, pa.string())
    for lo in sorted({slot_of(name) // width * width for name in names}):
        series = launches.series(lo, lo + width)
        yield series.filter(pc.is_in(series["series_id"], wanted)), lo, lo + width


def _histories(launches: Launches) -> History | None:
    """For each successor, that of the series which it succeeds, with what that one has inherited itself."""
    successors = launches.successors
    predecessors = successors["succeeds"].to_pylist()
    found: dict[str, Planes] = {}
    for series, lo, hi in by_block(launches, set(predecessors)):
        planes = launches.reader.planes(series, lo, hi)
        found |= {name: planes.take(np.array([row])) for row, name in enumerate(series["series_id"].to_pylist())}
    for row in pc.sort_indices(successors["date"]).to_pylist():
        if heir := found.get(successors["series_id"][row].as_py()):
            launches.pass_on(heir, np.array([0]), found[predecessors[row]].history(), successors.take([row]))
    return History.joined([found[name].history() for name in predecessors]) if predecessors else None


@dataclass(frozen=True)
class LikeFinder:
    context: RunContext
    launches: Launches
    pooled: PooledParameters
    threads: int
    askers: Askers | None = None  # a what-if has none, and takes the answers that the night saved

    def for_series(self, names: Collection[str]) -> tuple[Like, list[str]]:
        """A row for each of the launches, filled in for these. And those whose like series have not sold lately."""
        rows = self.launches.table.select(["series_id", "status", "like_series", "factor"]).to_pylist()
        borrowing = {
            i: row
            for i, row in enumerate(rows)
            if row["status"] in BORROWING and row["like_series"] and row["series_id"] in names
        }
        like = Like.nothing(len(rows), self.launches.reader.horizon)
        if not borrowing:
            return like, []
        blocks = list(by_block(self.launches, {name for row in borrowing.values() for name in row["like_series"]}))
        with ThreadPoolExecutor(self.threads) as executor:
            parts = list(executor.map(lambda block: self._forecasts(*block), blocks))
        forecasts, least, whole, is_live = map(np.concatenate, zip(*parts, strict=True))
        found = [name for series, _, _ in blocks for name in series["series_id"].to_pylist()]
        position = dict(zip(found, range(len(found)), strict=True))
        idle = []
        for i, row in borrowing.items():
            members = np.array([position[name] for name in row["like_series"]])
            if is_live[members].any():
                members = members[is_live[members]]
            else:
                idle.append(row["series_id"])
            like.forecast[i] = row["factor"] * forecasts[members].mean(axis=0)
            like.error[i] = error_around(forecasts[members])
            like.whole[i] = whole[members].all()
            like.least[i] = 1.0 if like.whole[i] else LEAST_SHARE * row["factor"] * least[members].min()
        return like, idle

    def _forecasts(self, series: pa.Table, lo: int, hi: int) -> tuple[np.ndarray, ...]:
        """Without their own promos and prices: the forecasts [m, h], the units, and whether each has sold lately."""
        panel = self.launches.reader.panel(self.launches.planes(series, lo, hi)).panel
        saved = SavedCheckpoints(self.launches.reader.storage, self.context, "state", lo, hi, read_only=True)
        askers = self.askers.of_slots(self.context, lo, hi) if self.askers else None
        state = resumed_block(panel, self.pooled, saved, askers).state
        prediction = predict(state, Inputs(panel, self.pooled).future(state).without_offers())
        selling_days = (panel.sales[:, -panel.period.count(LIVE_DAYS) :] > 0).sum(axis=1)
        return prediction.mean, *prediction.units, selling_days > 0
