import shutil

import numpy as np
import pytest

from forecaster.errors import WarehouseError
from forecaster.jobs.doctor import doctor
from forecaster.jobs.tuning import tune
from forecaster.night.output.base_log import read_base_log
from forecaster.periods import to_day
from forecaster.warehouse.manifest import of_kind
from forecaster.warehouse.snapshot import Snapshot
from forecaster.warehouse.storage.storage import Storage
from tests.shop import LIGHT, day, night, settings_for, shop, view

pytestmark = pytest.mark.scenario

SALES = shop(6, 420)
FIRST, NIGHTS = 100, (101, 120, 135, 170, 171, 175)


def files(warehouse):
    return sorted(of_kind(Snapshot.published(warehouse).files, "base_log"), key=lambda file: file.first)


def log_of(warehouse):
    return read_base_log(Snapshot.published(warehouse))


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    night(SALES, folder / "first", FIRST, **LIGHT)
    shutil.copytree(folder / "first", folder / "nights")
    for as_of in NIGHTS:
        night(SALES, folder / "nights", as_of, **LIGHT)
    return folder


@pytest.fixture
def w(made, tmp_path):
    return shutil.copytree(made / "nights", tmp_path / "w")


@pytest.mark.parametrize("corrected", [None, 174, 166])
def test_the_files_of_many_nights_join_to_the_log_of_one_catch_up(w, made, tmp_path, corrected):
    sales = SALES.assign(sales=SALES.sales + 9 * (SALES.date == day(corrected or -1)))
    night(sales, w, NIGHTS[-1], rerun=True, **LIGHT)
    night(sales, caught_up := shutil.copytree(made / "first", tmp_path / "caught_up"), NIGHTS[-1], **LIGHT)
    assert len(files(w)) > 1
    assert log_of(w).days[-1] == to_day(day(NIGHTS[-1]))
    np.testing.assert_equal(log_of(w), log_of(caught_up))


@pytest.mark.parametrize(("nights", "first_run"), [((120, 155, 156), FIRST), ((120, 170, 171), 171)])
def test_another_history_leaves_nothing_of_the_old_log(made, tmp_path, nights, first_run):
    """Within eight weeks of the first run its warm-up is repeated, and after that there is a new one."""
    w = shutil.copytree(made / "first", tmp_path / "w")
    for as_of in nights:
        night(SALES, w, as_of, **LIGHT)
    other = shop(6, 420, seed=1)
    night(other, w, nights[-1], publish_anyway=True, **LIGHT)
    for as_of in (first_run, nights[-1]):
        night(other, tmp_path / "fresh", as_of, **LIGHT)
    np.testing.assert_equal(log_of(w), log_of(tmp_path / "fresh"))


def test_a_night_neither_reads_nor_writes_the_older_weeks(w, monkeypatch):
    *older, _ = files(w)
    read, usual = [], Storage.read_bytes
    monkeypatch.setattr(Storage, "read_bytes", lambda storage, path: read.append(path) or usual(storage, path))
    night(SALES, w, NIGHTS[-1] + 1, **LIGHT)
    assert older and files(w)[:-1] == older
    assert read and not set(read) & {file.path for file in older}


def test_days_beyond_32_weeks_are_dropped(w):
    before = files(w)
    for as_of in (200, 400):
        night(SALES, w, as_of, **LIGHT)
    assert log_of(w).days.tolist() == list(range(to_day(day(400 - 32 * 7)), to_day(day(401))))
    assert not set(before) & set(files(w))


def test_a_lost_file_costs_tuning_only_its_own_days(w):
    whole = log_of(w)
    assert "not yet" not in str(tune(settings_for(shutil.copytree(w, w.parent / "whole"), **LIGHT)))
    lost = files(w)[1]
    (w / lost.path).write_bytes(b"")
    is_lost = (lost.first <= whole.days) & (whole.days <= lost.last)
    np.testing.assert_equal(log_of(w).bases, np.where(is_lost[:, None, None, None], np.nan, whole.bases))
    # Of 12 weeks, the first four are not judged and six are lost, which leaves too few.
    assert "not yet" in str(tune(settings_for(w, **LIGHT)))
    found = doctor(settings_for(w))
    assert lost.path in found.mended[0] and not found.left
    assert lost not in files(w) and view(w, "superseded_forecasts").empty


def test_a_log_that_is_all_lost_begins_again_with_the_next_night(w):
    for file in files(w):
        (w / file.path).unlink()
    with pytest.raises(WarehouseError, match="begins a new one"):
        tune(settings_for(w, **LIGHT))
    night(SALES, w, NIGHTS[-1] + 1, **LIGHT)
    assert log_of(w).days.tolist() == [to_day(day(NIGHTS[-1] + 1))]
