"""What the planner has announced is no fault in the feed: series that come, and series that go."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.engine.panel import Panel
from forecaster.periods import to_day
from forecaster.planning.launches.handover import handover_periods
from forecaster.sales.newcomers import sales_on, tallies_of
from forecaster.sales.series import NOT_YET, known_on, read_series, stored_series, stores
from forecaster.sales.trading import CLOSED, MISSING, Trading
from forecaster.warehouse.manifest import SLOTS, SalesStore
from forecaster.warehouse.run_folders import Row
from forecaster.warehouse.snapshot import Snapshot

RECENT_PERIODS = 60  # for which an ended series is still among the days that the checks compare with


@dataclass(frozen=True)
class Announced:
    snapshot: Snapshot
    rows: list[Row]  # the usable ones of the view `launches`

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Announced":
        return cls(snapshot, [row for row in snapshot.rows("launches") if not row["problem"]])

    @property
    def new(self) -> set[str]:
        return {row["series_id"] for row in self.rows if row["date"]}

    @property
    def successors(self) -> list[str]:
        return [row["series_id"] for row in self.rows if row["succeeds"]]

    def without_ended(self, trading: Trading, sales_store: SalesStore) -> Trading:
        """Without the recent rows of the series that have ended with no successor."""
        period = sales_store.period
        since = period.first_day(period.number(self.snapshot.evening.as_of) - RECENT_PERIODS)
        ended = self._ended(since) - {row["succeeds"] for row in self.rows}
        if not ended:
            return trading
        series = read_series(self.snapshot.storage, sales_store, 0, SLOTS)
        series = series.filter(pc.is_in(series["series_id"], pa.array(ended)))
        return trading.without(tallies_of(self.snapshot.storage, sales_store, series, since))

    def sales_on(self, days: np.ndarray) -> tuple[pa.Table, np.ndarray]:
        """The series that have neither ended nor been succeeded, and their sales [series, days]. NaN is no row."""
        gone = self._ended(-NOT_YET) | {row["succeeds"] for row in self.rows if row["succeeds"]}
        series = stored_series(self.snapshot.storage, self.snapshot.sales_store)
        series = series.filter(pc.invert(pc.is_in(series["series_id"], pa.array(gone, pa.string()))))
        return series, sales_on(self.snapshot.storage, self.snapshot.sales_store, series, days)

    def with_closed_stores(self, trading: Trading) -> Trading:
        """A store whose series have all ended is not expected to send anything."""
        if not (ended := self._ended(-NOT_YET)):
            return trading
        series = known_on(
            read_series(self.snapshot.storage, self.snapshot.sales_store, 0, SLOTS), self.snapshot.evening.as_of
        )
        going_on, _ = stores(series.filter(pc.invert(pc.is_in(series["series_id"], pa.array(ended)))))
        is_closed = np.append(~np.isin(trading.stores, going_on), False)[:, None]
        gaps = np.where(is_closed & (trading.gaps == MISSING), CLOSED, trading.gaps).astype(trading.gaps.dtype)
        return replace(trading, gaps=gaps)

    def with_scored_days(self, sample: Panel, series: pa.Table) -> Panel:
        """The pooling sample's own forecasts of a series say nothing after its end, nor while it is being launched."""
        if not self.rows:
            return sample
        period = sample.period
        spans = {}
        for row in self.rows:
            first = period.number(to_day(row["date"])) + handover_periods(period) if row["date"] else -NOT_YET
            spans[row["series_id"]] = first, period.number(to_day(row["ends"])) if row["ends"] else NOT_YET
        always = (-NOT_YET, NOT_YET)
        return replace(sample, scored=np.array([spans.get(name, always) for name in series["series_id"].to_pylist()]))

    def _ended(self, since: int) -> set[str]:
        return {
            r["series_id"] for r in self.rows if r["ends"] and since <= to_day(r["ends"]) < self.snapshot.evening.as_of
        }
