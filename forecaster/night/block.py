"""From some series' sales to their prediction: panel, resume, predict. Nights, launches and what-ifs share it."""

import logging
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.engine.inputs import Inputs
from forecaster.engine.pooled.fits import with_companion
from forecaster.engine.pooled.learn import state_in_sample
from forecaster.engine.pooled.parameters import PooledParameters
from forecaster.engine.predict import Prediction
from forecaster.engine.resume import Resumed, days_to_keep, fresh_start, resume
from forecaster.errors import DamagedFileError
from forecaster.models.external.askers import Askers
from forecaster.night.specs import spec_of, warm_up_of
from forecaster.periods import Evening
from forecaster.planning.launches.in_blocks import Launches, Terms, predicted
from forecaster.sales.panels import NamedPanel
from forecaster.sales.planes import Planes
from forecaster.warehouse.commits import ALL_SLOTS, Slots
from forecaster.warehouse.manifest import SLOTS, File, of_kind, slot_of
from forecaster.warehouse.run_folders import RunFolder
from forecaster.warehouse.snapshot import Snapshot
from forecaster.warehouse.storage.storage import Storage

log = logging.getLogger(__name__)


class SavedCheckpoints:
    """Reads those among `earlier`, and writes new ones if it has a `folder`."""

    def __init__(
        self,
        storage: Storage,
        earlier: list[File],
        kind: str,
        block: Slots = ALL_SLOTS,
        folder: RunFolder | None = None,
    ) -> None:
        self.storage = storage
        self.kind = kind
        self.block = block
        self.folder = folder
        # After a block has been split, its own file comes before the wider one that it was part of.
        widest_first = sorted(of_kind(earlier, kind, *block), key=lambda file: file.lo - file.hi)
        self.files = {file.first: file for file in widest_first}
        self.days = list(self.files)
        self.damaged: list[str] = []

    def load(self, day: int) -> Mapping[str, np.ndarray] | None:
        if day not in self.files:
            return None
        try:
            return self.storage.read_arrays(self.files[day])
        except DamagedFileError:
            self.damaged.append(self.files.pop(day).path)
            self.days.remove(day)
            log.warning("The state %s is missing or damaged. It is made again from the sales.", self.damaged[-1])
            return None

    def save(self, day: int, arrays: Mapping[str, np.ndarray]) -> None:
        if self.folder:
            self.files[day] = self.folder.write(self.kind, arrays, self.block, day)

    def kept(self, evening: Evening) -> list[File]:
        return [self.files[day] for day in days_to_keep(evening.last_known, evening.period) if day in self.files]


@dataclass(frozen=True)
class Block:
    named: NamedPanel
    terms: Terms  # of its launches
    pooled: PooledParameters
    saved: SavedCheckpoints
    resumed: Resumed

    @cached_property
    def prediction(self) -> Prediction:
        return predicted(self.named, self.terms, self.resumed.state, self.pooled)


@dataclass(frozen=True)
class Blocks:
    """What the blocks of a run share."""

    snapshot: Snapshot
    launches: Launches  # which reads the series and their planes
    pooled: PooledParameters
    earlier: list[File]  # with the checkpoints to resume from
    askers: Askers | None = None  # a what-if has none, and takes the answers that the night saved

    def resume(self, planes: Planes, block: Slots, folder: RunFolder | None = None, is_tonight: bool = False) -> Block:
        """It uses the planes up. The new checkpoints go into `folder`."""
        snapshot = self.snapshot
        evening = snapshot.evening
        named = self.launches.reader.panel(planes, with_demand=snapshot.engine.risk_model is not None)
        askers = self.askers.of_block(block) if self.askers else None
        inputs = Inputs(with_companion(named.panel, self.pooled.companions), self.pooled, askers)
        saved = SavedCheckpoints(snapshot.storage, self.earlier, "state", block, folder)
        start = fresh_start(self.pooled.span.origin, evening.last_known, warm_up_of(snapshot), evening.period)
        spec = spec_of(snapshot)
        is_sampled = is_tonight and block[1] <= snapshot.engine.sample_below and not spec.stateless_models
        sample = SavedCheckpoints(snapshot.storage, snapshot.files if is_sampled else [], "sample_state")
        of_sample = partial(state_in_sample, spec, self.pooled.span, sample)
        resumed = resume(spec, inputs, saved, snapshot.engine.cache_keys, start, is_tonight, of_sample)
        return Block(named, self.launches.terms(planes.series), self.pooled, saved, resumed)

    def of_series(self, names: Collection[str]) -> Iterator[tuple[pa.Table, Slots]]:
        """Those series, by block."""
        width = SLOTS // self.snapshot.sales_store.blocks
        wanted = pa.array(names, pa.string())
        for lo in sorted({slot_of(name) // width * width for name in names}):
            series = self.launches.series(lo, lo + width)
            yield series.filter(pc.is_in(series["series_id"], wanted)), (lo, lo + width)
