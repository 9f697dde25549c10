"""What a run with another plan would publish, from the saved state. It changes nothing in the warehouse."""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.config import Settings
from forecaster.drivers.terms import PRICE
from forecaster.engine import rivals, totals
from forecaster.engine.rivals import Offers
from forecaster.engine.spec import REVISION
from forecaster.errors import SourceError, WarehouseError
from forecaster.night.block import Blocks
from forecaster.night.likes import find_likes
from forecaster.night.output.ranges import RangeTables, number_column
from forecaster.night.specs import earliest_start, engine_settings, panel_reader, read_pooled
from forecaster.numerics.arrays import divide_or_zero, match
from forecaster.numerics.sums import sums_by
from forecaster.periods import to_date
from forecaster.planning.demand import read_factors
from forecaster.planning.launches.in_blocks import Launches
from forecaster.planning.overrides.applying import Overriding, looked_up, shut_alerts
from forecaster.planning.overrides.shares import shares_of
from forecaster.planning.what_if.plan import (
    NO_RESPONSE,
    OTHER_UNIT,
    TOLERANCE,
    Trial,
    beyond_experience,
    read_trial,
    warnings_of,
)
from forecaster.sales.planes import Planes
from forecaster.sales.series import series_of
from forecaster.uncertainty.distribution import Distribution
from forecaster.warehouse.commits import Slots
from forecaster.warehouse.manifest import SLOTS, of_kind
from forecaster.warehouse.snapshot import Snapshot

NOTABLE_WEIGHT = 0.2


class WhatIf(NamedTuple):
    table: pa.Table
    warnings: list[str]
    notes: list[str]


class Block(NamedTuple):
    series: pa.Table
    distribution: Distribution
    shut: np.ndarray  # [n, h]
    baseline: np.ndarray  # [n, h] as published
    prices: tuple[np.ndarray, np.ndarray] | None  # each [n, h]: the baseline's and the plan's
    offers: Offers | None
    unseen: dict[str, list[str]]
    unmoved: list[str]  # the models with much weight whose forecasts no plan moves


def what_if(settings: Settings, plan: Any, on_top: bool = False, only_these_days: bool = False) -> WhatIf:
    """For the series that the plan names. Of `settings`, only the warehouse and how to read the plan count."""
    snapshot = Snapshot.published(settings.warehouse)
    engine = snapshot.engine
    if not (engine.cache_keys and of_kind(snapshot.files, "pooled")) or engine.made_from["revision"] != REVISION:
        raise WarehouseError(
            f"The saved state in {snapshot.storage.root} is lost, or from an earlier release. Do a run with this one."
        )
    reader = panel_reader(snapshot, earliest_start(snapshot, engine.cache_keys))
    trial = read_trial(plan, settings, reader, series_of(snapshot), on_top or only_these_days)
    launches = replace(Launches.of(snapshot, reader), trial=trial.rows)
    table, warnings = Rerun(Blocks(snapshot, launches, read_pooled(snapshot), snapshot.files), settings.workers).of(
        trial
    )
    notes = list(trial.notes)
    if only_these_days and not len(table := table.filter(trial.gives(table, reader.period))):
        raise SourceError(" ".join(["The plan gives no day that has a forecast.", *notes]))
    if snapshot.manifest.quarantine or "night" in snapshot.manifest.failures:
        notes.append(f"The latest run did not publish, so this starts from the day after {to_date(reader.as_of)}.")
    return WhatIf(table, trial.warnings + warnings, notes)


def _overridden(blocks: list[Block], overriding: Overriding) -> tuple[list[Block], list[str]]:
    """With the warnings."""
    for block in blocks:
        overriding.add(block.series, block.distribution.mean, block.shut)
    settled = overriding.settle(shares_of(overriding.sums(), overriding.targets.overrides))
    blocks = [b._replace(distribution=overriding.applied(settled, b.series, b.distribution)) for b in blocks]
    return blocks, [alert.message for alert in shut_alerts(overriding.selling_while_shut(settled))]


def _of_rivals(blocks: list[Block], known: rivals.Rivals, is_named: np.ndarray) -> pa.Array:
    """What the other series of each group gain, shared evenly among those that the plan names."""
    gain = np.nan_to_num(np.concatenate([block.distribution.mean - block.baseline for block in blocks]))
    labels = np.concatenate([block.offers.labels for block in blocks if block.offers])
    _, group = np.unique(labels[:, 1], return_inverse=True)
    is_named = is_named.reshape(gain.shape)
    shares = divide_or_zero(sums_by(group, gain * ~is_named), sums_by(group, is_named))
    return number_column(shares[group] * (known.group_of(labels) >= 0)[:, None])


@dataclass
class Rerun:
    """The published run's forecasts and overrides, made again for a few series with the plan that is tried."""

    blocks: Blocks
    threads: int

    def __post_init__(self) -> None:
        self.snapshot = self.blocks.snapshot
        self.storage = self.snapshot.storage
        self.launches = self.blocks.launches
        self.reader = self.launches.reader
        self.factors = read_factors(self.storage, self.snapshot.files)
        self.has_prices = "price" in self.reader.sales_store.drivers
        self.as_priced = replace(self.reader)  # which leaves each price in the unit of its own day
        if self.has_prices:
            self.reader.changeovers = self.reader.changeovers_in(self.sample)

    @cached_property
    def sample(self) -> Planes:
        below = self.snapshot.engine.sample_below
        return self.reader.planes(self.reader.series(0, below, launched_only=True), 0, below, self.launches.trial)

    def of(self, trial: Trial) -> tuple[pa.Table, list[str]]:
        """The rows, and the warnings."""
        reader = self.reader
        found = looked_up(self.snapshot)
        overriding = Overriding(*found) if found else None
        names = self._with_rivals(trial.series)
        if overriding and trial.replaces_a_plan:  # which may move series that the trial does not name
            names = self._with_rivals(overriding.with_fellows(names))
        elif overriding:
            files = [file for file in of_kind(self.snapshot.files, "overridden") if file.first == reader.as_of]
            if files:
                published = pa.concat_tables(map(self.storage.read_table, files))
                overriding.add_published(published, reader.period, reader.last_known)
        like, _ = find_likes(self.blocks, names, self.threads)
        self.blocks = replace(self.blocks, launches=replace(self.launches, like=like))
        with ThreadPoolExecutor(self.threads) as executor:
            blocks = list(executor.map(lambda block: self._block(*block), self.blocks.of_series(names)))
        blocks = self._moved(blocks)
        blocks, of_overrides = _overridden(blocks, overriding) if overriding else (blocks, [])
        unseen: dict[str, list[str]] = defaultdict(list)
        for block in blocks:
            for cause, series in block.unseen.items():
                unseen[cause] += series
        table = pa.concat_tables(map(self._table, blocks))
        is_named = pc.is_in(table["series_id"], pa.array(trial.series))
        if self.factors and len(self.factors.rivals.taken):
            table = table.append_column("rivals", _of_rivals(blocks, self.factors.rivals, is_named.to_numpy()))
        table = table.filter(is_named)
        table = table.sort_by([("series_id", "ascending"), ("date", "ascending")])
        unmoved = [
            f"The model {name} has over {NOTABLE_WEIGHT:.0%} of a weight and knows no plan, so effects are too small."
            for name in sorted({name for block in blocks for name in block.unmoved})
        ]
        return table, [*warnings_of(unseen), *of_overrides, *unmoved]

    def _with_rivals(self, names: set[str]) -> set[str]:
        if not (self.factors and len(self.factors.rivals.taken)):
            return names
        series = self.launches.series(0, SLOTS)
        group = self.factors.rivals.group_of(self.reader.labels(series) @ self.factors.by.T)
        touched = group[pc.is_in(series["series_id"], pa.array(names)).to_numpy() & (group >= 0)]
        return names | set(series["series_id"].filter(np.isin(group, touched)).to_pylist())

    def _moved(self, blocks: list[Block]) -> list[Block]:
        """Toward the published run's totals, and by the rivals' offers as they now are."""
        if not self.factors:
            return blocks
        offers = [block.offers for block in blocks if block.offers]
        factors = self.factors._replace(rivals=self.factors.rivals.with_offers(rivals.summed(offers)))
        return [
            block._replace(distribution=factors.applied(block.distribution, own))
            for block, own in zip(blocks, offers, strict=True)
        ]

    def _block(self, series: pa.Table, slots: Slots) -> Block:
        lo, hi = slots
        launches = self.launches
        assert launches.trial
        planes = launches.planes(series, lo, hi)
        planned = self.reader.trial_planes(launches.trial, series["series_id"].combine_chunks())
        unseen = beyond_experience(planes, planned, lambda: self.sample)
        prices = None
        if self.has_prices:
            published = replace(launches, trial=None).planes(series, lo, hi)
            prices = self._prices(published), self._prices(planes.take(np.arange(len(series))))
        block = self.blocks.resume(planes, slots)
        spec = block.resumed.state.spec
        prediction = block.prediction
        weights = prediction.members.weights[:, :, :-1].max(axis=(0, 1))
        unmoved = list(compress(spec.pool, spec.is_raw & (weights > NOTABLE_WEIGHT)))
        if prices:
            is_changed = (np.abs(prices[1] / prices[0] - 1) > TOLERANCE).any(axis=1)
            responds = prediction.members.covariates.logs[:, :, PRICE].any(axis=1)
            changed = set(series["series_id"].filter(is_changed).to_pylist())
            if any(day > self.reader.last_known for day in self.reader.changeovers):
                unseen[OTHER_UNIT] = list(changed)
            explained = {*series["series_id"].filter(responds).to_pylist(), *unseen.get(OTHER_UNIT, ())}
            unseen[NO_RESPONSE] = list(changed - explained)
        baseline = self._published(block.named.panel.keys, lo, hi)
        offers = None
        if self.factors:
            _, offers = totals.summed(block.named.panel, block.resumed.state, prediction, self.factors.by)
        return Block(series, prediction, prediction.shut, baseline, prices, offers, unseen, unmoved)

    def _published(self, keys: np.ndarray, lo: int, hi: int) -> np.ndarray:
        """[n, h]. NaN for a series that only a backfill has brought."""
        baseline = np.full((len(keys), self.reader.horizon), np.nan)
        for file in of_kind(self.snapshot.files, "demand", lo, hi):
            arrays = self.storage.read_arrays(file)
            rows = match(keys, arrays["keys"])
            baseline[rows >= 0] = arrays["demand/mean"][rows[rows >= 0]]
        return baseline

    def _prices(self, planes: Planes) -> np.ndarray:
        """[n, h]. A price holds until the next, but that of a series which never had one holds only for its own day."""
        prices = self.as_priced.panel(planes).prices
        assert prices is not None
        latest = np.maximum.accumulate(np.where(prices > 0, np.arange(prices.shape[1]), 0), axis=1)
        ahead = np.take_along_axis(prices, latest[:, -self.reader.horizon :], axis=1)
        has_a_past = (prices[:, : -self.reader.horizon] > 0).any(axis=1, keepdims=True)
        ahead = np.where(has_a_past, ahead, prices[:, -self.reader.horizon :])
        return ahead.astype(str).astype(float)  # 1.99 again, and not its nearest single-precision number

    def _table(self, block: Block) -> pa.Table:
        settings = engine_settings(self.snapshot.engine)
        ranges = RangeTables(block.series, block.distribution, settings, self.snapshot.evening)
        table = ranges.forecasts().drop_columns(["as_of", "horizon"])
        table = table.set_column(0, "series_id", table["series_id"].cast(pa.string()))
        table = table.add_column(2, "baseline", number_column(block.baseline))
        if block.prices:
            before, price = block.prices
            money = {
                "price": price,
                "baseline_revenue": before * block.baseline,
                "revenue": price * block.distribution.mean,
            }
            for name, values in money.items():
                table = table.append_column(name, number_column(values))
        return table
