"""What launches take from other series. `learn` finds it, so that no shard needs another's files."""

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.engine.inputs import Inputs
from forecaster.engine.predict import predict
from forecaster.night.block import Blocks
from forecaster.night.run import Run
from forecaster.periods import WEEK
from forecaster.planning.launches.handover import LEAST_SHARE, Like, error_around
from forecaster.sales.planes import History, Planes
from forecaster.text.messages import EXAMPLES, listed
from forecaster.warehouse.commits import Slots
from forecaster.warehouse.manifest import File

BORROWING = ("upcoming", "late", "handing over")  # as a launch's status
LIVE_DAYS = 4 * WEEK  # a group's members that have sold nothing in this time are left out of its mean


def learn_likes(run: Run, blocks: Blocks, notes: list[str]) -> list[File]:
    if not len(blocks.launches.table):
        return []
    launches = replace(blocks.launches, histories=_histories(blocks))
    names = set(launches.table["series_id"].to_pylist())
    like, idle = find_likes(replace(blocks, launches=launches), names, run.settings.workers)
    if idle:
        notes.append(
            "These launches are like series that have sold nothing lately, so their forecasts may be next to 0: "
            f"{listed(idle, EXAMPLES)}."
        )
    return [run.write("launch_inputs", replace(launches, like=like).inputs_as_arrays())]


def _histories(blocks: Blocks) -> History | None:
    """For each successor, that of the series which it succeeds, with what that one has inherited itself."""
    launches = blocks.launches
    successors = launches.successors
    predecessors = successors["succeeds"].to_pylist()
    found: dict[str, Planes] = {}
    for series, slots in blocks.of_series(set(predecessors)):
        planes = launches.reader.planes(series, *slots)
        found |= {name: planes.take(np.array([row])) for row, name in enumerate(series["series_id"].to_pylist())}
    for row in pc.sort_indices(successors["date"]).to_pylist():
        if heir := found.get(successors["series_id"][row].as_py()):
            launches.pass_on(heir, np.array([0]), found[predecessors[row]].history(), successors.take([row]))
    return History.joined([found[name].history() for name in predecessors]) if predecessors else None


def find_likes(blocks: Blocks, names: Collection[str], threads: int) -> tuple[Like, list[str]]:
    """A row for each of the launches, filled in for these. And those whose like series have not sold lately."""
    rows = blocks.launches.table.select(["series_id", "status", "like_series", "factor"]).to_pylist()
    borrowing = {
        i: row
        for i, row in enumerate(rows)
        if row["status"] in BORROWING and row["like_series"] and row["series_id"] in names
    }
    like = Like.nothing(len(rows), blocks.launches.reader.horizon)
    if not borrowing:
        return like, []
    by_block = list(blocks.of_series({name for row in borrowing.values() for name in row["like_series"]}))
    with ThreadPoolExecutor(threads) as executor:
        parts = list(executor.map(lambda block: _plain_forecasts(blocks, *block), by_block))
    forecasts, least, whole, is_live = map(np.concatenate, zip(*parts, strict=True))
    found = [name for series, _ in by_block for name in series["series_id"].to_pylist()]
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


def _plain_forecasts(blocks: Blocks, series: pa.Table, slots: Slots) -> tuple[np.ndarray, ...]:
    """Without their own promos and prices: the forecasts [m, h], the units, and whether each has sold lately."""
    block = blocks.resume(blocks.launches.planes(series, *slots), slots)
    panel = block.named.panel
    state = block.resumed.state
    prediction = predict(state, Inputs(panel, blocks.pooled).future(state).without_offers())
    selling_days = (panel.sales[:, -panel.period.count(LIVE_DAYS) :] > 0).sum(axis=1)
    return prediction.mean, *prediction.units, selling_days > 0
