"""The sample's past base forecasts, four weeks to a file. A night adds to the last, and only tuning joins them."""

import logging
from collections.abc import Iterator

import numpy as np

from forecaster.engine.pooled.sample import BaseLog
from forecaster.errors import DamagedFileError
from forecaster.night.specs import warm_up_of
from forecaster.numerics.arrays import by_path
from forecaster.periods import WEEK
from forecaster.warehouse.manifest import File, of_kind
from forecaster.warehouse.run_folders import RunFolder
from forecaster.warehouse.snapshot import Snapshot

log = logging.getLogger(__name__)
FILE_DAYS = 4 * WEEK
IF_LOST = "Tuning does without those past base forecasts, and nothing else needs them."


def extend_base_log(folder: RunFolder, now: Snapshot, earlier: list[File], new: BaseLog | None) -> list[File]:
    """The files to list. The `new` days take the place of any that were logged before."""
    files = _in_order(earlier)
    if new is None:
        return files
    files = [file for file in files if file.first < new.days[0]]
    since = _oldest_day(now)
    if files and files[-1].last - files[-1].first < now.engine.period.count(FILE_DAYS):
        new = BaseLog.joined([*_sound(now, [files.pop()]), new], since)
    latest = folder.write("base_log", by_path(new), day=int(new.days[0]), last=int(new.days[-1]))
    return [*(file for file in files if file.last >= since), latest]


def read_base_log(snapshot: Snapshot) -> BaseLog | None:
    """On the days of a lost file, every model counts as asleep. None if all are lost."""
    parts = list(_sound(snapshot, _in_order(snapshot.files)))
    return BaseLog.joined(parts, _oldest_day(snapshot)) if parts else None


def _in_order(files: list[File]) -> list[File]:
    return sorted(of_kind(files, "base_log"), key=lambda file: file.first)


def _oldest_day(snapshot: Snapshot) -> int:
    return snapshot.evening.last_known - max(snapshot.engine.period.rhythm.logged, warm_up_of(snapshot))


def _sound(snapshot: Snapshot, files: list[File]) -> Iterator[BaseLog]:
    for file in files:
        try:
            arrays = snapshot.storage.read_arrays(file)
        except DamagedFileError:
            log.warning("%s is missing or damaged. %s `forecaster doctor` unlists it.", file.path, IF_LOST)
        else:
            yield BaseLog(**{"error_scales": np.ones(arrays["bases"].shape[:2])} | arrays)  # an older file has none
