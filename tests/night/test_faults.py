import errno
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pytest

from forecaster.errors import DamagedFileError, SourceError, WarehouseError
from forecaster.jobs.doctor import doctor
from forecaster.jobs.withdraw import withdraw
from forecaster.night.output.tables import Tables
from forecaster.night.publish import publish
from forecaster.warehouse.commits import current
from forecaster.warehouse.storage.storage import Storage
from tests.shop import LIGHT, assert_same, begun, day, finish, night, settings_for, shop, take_step, view

pytestmark = pytest.mark.scenario

SALES, OPTIONS = shop(6, 130), LIGHT | {"shards": 2}
TABLES = ("forecasts", "base_forecasts", "forecast_history", "weights", "sales")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Clean warehouses as of day 101 and day 102."""
    folder = tmp_path_factory.mktemp("made")
    for as_of in (100, 101):
        night(SALES, folder / "101", as_of, views_file=True, **OPTIONS)
    night(SALES, shutil.copytree(folder / "101", folder / "102"), 102, **OPTIONS)
    return folder


@pytest.fixture
def w(made, tmp_path):
    return shutil.copytree(made / "101", tmp_path / "w")


def files(folder, *kinds):
    return [folder / file.path for file in current(Storage(folder)).all_files() if file.kind in kinds]


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2 if path.suffix == ".npz" else 60] ^= 0xFF
    path.write_bytes(content)


@pytest.mark.slow
def test_sigkill_leaves_no_lock_and_the_next_run_finishes(w, made, tmp_path):
    SALES.to_parquet(source := tmp_path / "sales.parquet")
    variables = {f"FORECASTER_{k.upper()}": json.dumps(v) for k, v in OPTIONS.items()}
    command = [sys.executable, "-m", "forecaster", "run", source, "--warehouse", w, "--as-of", str(day(102).date())]
    with subprocess.Popen(command, env=os.environ | variables, stderr=subprocess.PIPE, text=True) as run:
        next(line for line in run.stderr if line.startswith("Forecasting"))
        run.kill()
    assert run.returncode == -9
    assert_same(w, made / "101", TABLES)
    night(SALES, w, 102, **OPTIONS)
    assert_same(w, made / "102", TABLES)


@pytest.mark.slow
def test_a_full_disk_is_named_and_the_space_given_back(w, made, monkeypatch):
    before, calls = sorted(w.rglob("*")), iter(range(9))

    def fsync(_):
        if next(calls, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(WarehouseError, match="No space left"):
        patch.setattr(os, "fsync", fsync)
        night(SALES, w, 102, **OPTIONS)
    assert sorted(w.rglob("*")) == before
    night(SALES, w, 102, **OPTIONS)
    assert_same(w, made / "102", TABLES)


def test_every_step_can_be_tried_again(w, made, monkeypatch):
    run = begun(settings_for(w, source=SALES, **OPTIONS), 102, "prepare")
    assert take_step(run, "learn").shards == take_step(run, "learn").shards == 2
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Tables, "why", lambda _: 1 / 0)
        take_step(run, "forecast", 1)
    take_step(run, "forecast", 0)
    with pytest.raises(WarehouseError, match="no result of its step forecast-1"):
        take_step(run, "check")
    take_step(run, "forecast", 1)
    assert take_step(run, "check") == take_step(run, "check")
    assert finish(run, "reconcile").as_of == publish(run).as_of
    assert_same(w, made / "102", TABLES)


def test_two_runs_at_once_take_turns(w, made):
    with ThreadPoolExecutor(2) as pool:
        kinds = pool.map(lambda _: night(SALES, w, 102, **OPTIONS).kind, range(2))
    assert sorted(kinds) == ["night", "unchanged"]
    assert_same(w, made / "102", TABLES)


def test_without_the_lock_the_slower_run_loses_and_harms_nothing(w, made):
    slower = begun(settings_for(w, source=SALES, **OPTIONS), 103, "prepare")
    night(SALES, w, 102, **OPTIONS)
    with pytest.raises(WarehouseError, match="Another run published"):
        finish(slower, "learn")
    assert_same(w, made / "102", TABLES)


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [("state",), ("sample_state",), ("pooled",), ("state", "sample_state", "base_log")])
@pytest.mark.parametrize("harm", [flip_a_byte, os.remove])
def test_lost_state_is_made_again_by_the_next_night(w, made, kinds, harm):
    assert all(files(w, kind) for kind in kinds)
    for path in files(w, *kinds):
        harm(path)
    night(SALES, w, 102, **OPTIONS)
    assert_same(w, made / "102", TABLES)


def test_doctor_finds_nothing_wrong_with_a_sound_warehouse(w):
    number = current(Storage(w)).number
    assert not doctor(settings_for(w)).left and current(Storage(w)).number == number


def test_doctor_makes_the_latest_tables_again(w, made):
    for path in (*files(w, "members", "state"), files(w, "forecasts")[-1]):
        flip_a_byte(path)
    (w / "forecasts.duckdb").unlink()
    assert not doctor(settings_for(w)).left
    assert_same(w, made / "101", TABLES)
    assert (w / "forecasts.duckdb").exists()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sales", "series", "trading"])
def test_damaged_sales_are_never_read_and_are_loaded_again(w, made, kind):
    flip_a_byte(files(w, kind)[0])
    with pytest.raises(DamagedFileError, match="forecaster doctor"):
        night(SALES, w, 102, **OPTIONS)
    assert "Run again on the full source" in doctor(settings_for(w)).left[0]
    night(SALES, w, 102, **OPTIONS)
    assert_same(w, made / "102", TABLES)


def test_a_damaged_manifest_is_set_aside(w, made):
    sorted((w / "manifests").iterdir())[-1].write_text('{"format_version": 1, "files": [{"ki')
    with pytest.raises(WarehouseError, match="forecaster doctor"):
        night(SALES, w, 102, **OPTIONS)
    assert "went back" in doctor(settings_for(w)).left[0]
    night(SALES, w, 102, **OPTIONS)
    assert_same(w, made / "102")


def test_a_moved_warehouse_works_whatever_its_new_name(w, made, tmp_path):
    moved = w.rename(tmp_path / "it's [2]* a=b {sales}")
    assert_same(moved, made / "101", TABLES)
    night(SALES, moved, 101, views_file=True, **OPTIONS)
    with duckdb.connect(moved / "forecasts.duckdb", read_only=True) as con:
        assert con.execute("SELECT count(*) FROM forecast_history").fetchone() == (2 * 6 * 7,)


def test_a_warehouse_from_a_newer_release_is_left_alone(w):
    (w / "manifests" / "manifest-00000009.json").write_text('{"format_version": 99}')
    before = {path: path.stat().st_mtime_ns for path in w.rglob("*.*") if path.suffix != ".lock"}
    for action in (lambda: night(SALES, w, 102), lambda: doctor(settings_for(w)), lambda: view(w, "forecasts")):
        with pytest.raises(WarehouseError, match="newer release"):
            action()
    assert {path: path.stat().st_mtime_ns for path in w.rglob("*.*") if path.suffix != ".lock"} == before


def test_a_bad_source_changes_nothing(w, tmp_path):
    before = sorted(w.rglob("*"))
    for source in (tmp_path / "absent.parquet", SALES.iloc[:0], SALES.drop(columns="date")):
        with pytest.raises(SourceError):
            night(source, w, **OPTIONS)
    assert sorted(w.rglob("*")) == before


def test_a_bad_run_can_be_withdrawn(w, made):
    night(SALES.assign(sales=SALES.sales * 2), w, 102, **OPTIONS)
    assert str(day(101).date()) in withdraw(settings_for(w))
    assert_same(w, made / "101", TABLES)
    assert sorted(view(w, "runs").status) == ["published", "published", "withdrawn"]
    assert len(view(w, "superseded_forecasts")) == 6 * 7
    night(SALES, w, 102, **OPTIONS)
    assert_same(w, made / "102", TABLES)
    withdraw(settings_for(w))
    assert str(day(100).date()) in withdraw(settings_for(w))
    assert len(view(w, "superseded_forecasts")) == 3 * 6 * 7
    with pytest.raises(WarehouseError, match="No earlier run"):
        withdraw(settings_for(w))
