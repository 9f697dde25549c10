"""Doubt never deletes, and an error that may pass is not damage."""

import errno
import json
import math
import os
import shutil

import duckdb
import pytest

from forecaster.errors import CommitInDoubtError, NewerFormatError, StorageError, WarehouseError
from forecaster.jobs.doctor import doctor
from forecaster.warehouse import sweep as sweeping
from forecaster.warehouse.commits import commit, current, manifest_path
from forecaster.warehouse.storage.storage import Storage
from tests.faults import Fault, failing
from tests.shop import LIGHT, assert_same, night, settings_for, shop, view

SALES = shop(3, 60)
TABLES = ("forecast_history", "sales")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    for as_of in (50, 51):
        night(SALES, folder, as_of, views_file=True, **LIGHT)
    return folder


@pytest.fixture
def w(made, tmp_path):
    return shutil.copytree(made, tmp_path / "w")


def data_files(folder):
    return set((folder / "data").rglob("*.parquet"))


def test_a_listing_that_fails_stops_the_sweep(w):
    before = data_files(w)
    with failing(w, Fault(0, math.inf, only=lambda name, path: name == "scandir" and path.endswith("manifests"))):
        assert "Stale file handle" in sweeping.sweep(Storage(w))
        with pytest.raises(StorageError, match="manifests cannot be listed.*run again"):
            night(SALES, w, 52, **LIGHT)
    assert data_files(w) == before


@pytest.mark.parametrize("listed", [[], [1], [2]])
def test_a_listing_that_is_cut_short_stops_the_sweep(w, monkeypatch, listed):
    before = data_files(w)
    monkeypatch.setattr(sweeping, "numbers", lambda _: listed)
    assert "not up to date" in sweeping.sweep(Storage(w))
    assert data_files(w) == before


@pytest.mark.parametrize("code", [errno.ETIMEDOUT, errno.EIO, errno.EACCES])
def test_the_doctor_unlists_nothing_that_it_could_not_read(w, made, code):
    fault = Fault(0, math.inf, only=lambda name, path: name == "read" and "/forecasts-" in path, code=code)
    with failing(w, fault), pytest.raises(StorageError, match=os.strerror(code)):
        doctor(settings_for(w))
    assert current(Storage(w)) == current(Storage(made))


def test_a_file_that_is_missing_or_cut_short_for_a_moment_is_not_damage(w, made, monkeypatch):
    fault = Fault(0, 2, only=lambda name, path: name == "open" and "/forecasts-" in path, code=errno.ENOENT)
    with failing(w, fault), pytest.raises(StorageError, match="changing answers"):
        doctor(settings_for(w))
    read, seen = Storage.read_bytes, set()

    def short_at_first(store, path):
        is_first = path not in seen
        seen.add(path)
        return read(store, path)[: 50 if is_first else None]

    monkeypatch.setattr(Storage, "read_bytes", short_at_first)
    assert not doctor(settings_for(w)).left
    assert current(Storage(w)) == current(Storage(made))


def test_the_doctor_leaves_a_warehouse_whose_data_is_not_mounted(w, made):
    (w / "data").rename(w / "elsewhere")
    with pytest.raises(WarehouseError, match="nothing was changed"):
        doctor(settings_for(w))
    assert current(Storage(w)) == current(Storage(made))


@pytest.mark.parametrize(
    "edit",
    [
        lambda document: document.update(overrides=document.pop("files"), files=[]),
        lambda document: document["sales_store"].update(stock=[]),
        lambda document: document["files"][0].update(kind="suppliers"),
    ],
    ids=["field", "nested field", "kind of file"],
)
def test_what_a_release_does_not_know_stops_it(w, edit):
    edit(document := json.loads((w / manifest_path(2)).read_text()))
    (w / manifest_path(2)).write_text(json.dumps(document))
    before = data_files(w)
    for action in (lambda: night(SALES, w, 52, **LIGHT), lambda: doctor(settings_for(w))):
        with pytest.raises(NewerFormatError, match="does not know"):
            action()
    assert sweeping.sweep(Storage(w)) and data_files(w) == before


def test_a_manifest_without_its_files_is_damaged_and_its_tables_are_set_aside(w):
    document = json.loads((w / manifest_path(2)).read_text())
    newest = next(file["path"] for file in document.pop("files")[::-1] if file["kind"] == "forecasts")
    (w / manifest_path(2)).write_text(json.dumps(document))
    assert "went back" in doctor(settings_for(w)).left[0]
    assert (w / "damaged" / newest).exists()


def count_up(store):
    return commit(store, lambda manifest: manifest.model_copy(update={"keep_days": (manifest.keep_days or 0) + 1}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("after_effect", "status"),
    [
        (True, (500, "Unavailable")),
        (True, (412, "PreconditionFailed")),  # the client's own retry met its first write
        (False, (412, "PreconditionFailed")),
        (False, (409, "ConditionalRequestConflict")),
    ],
)
def test_a_commit_on_s3_applies_once_whatever_the_reply(bucket, after_effect, status):
    count_up(store := Storage(f"{bucket}/w"))
    with failing(bucket, Fault(0, 1, after_effect, lambda name, _: name == "PutObject", status=status)) as fault:
        count_up(store)
    assert fault.struck and (current(store).number, current(store).keep_days) == (2, 2)


def test_a_commit_that_keeps_being_refused_names_the_cause(bucket):
    fault = Fault(0, math.inf, only=lambda name, _: name == "PutObject", status=(409, "ConditionalRequestConflict"))
    with failing(bucket, fault), pytest.raises(CommitInDoubtError, match="ConditionalRequestConflict") as raised:
        count_up(Storage(f"{bucket}/w"))
    assert "space" not in str(raised.value)


def test_a_disk_without_hard_links_works(w):
    with failing(w, Fault(0, math.inf, only=lambda name, _: name == "link", code=errno.EPERM)):
        assert night(SALES, w, 52, **LIGHT).kind == "night"
        assert not Storage(w).create(manifest_path(3), b"another writer's")
    assert current(Storage(w)).number == 3


def in_catalog(folder, prepare=""):
    with duckdb.connect(folder / "forecasts.duckdb", read_only=True) as con:
        return con.execute(f"{prepare} SELECT count(*) FROM forecast_history").fetchone()[0]


def test_a_copy_never_reads_the_originals_files(made, tmp_path):
    original = shutil.copytree(made, tmp_path / "original")
    doctor(settings_for(original))
    copy = shutil.copytree(original, tmp_path / "a [copy]")
    with duckdb.connect() as con:
        con.execute(f"ATTACH '{copy}/forecasts.duckdb' AS w (READ_ONLY)")
        with pytest.raises(duckdb.Error, match="attached from another folder"):
            con.sql("FROM w.forecast_history").fetchall()
    shutil.move(original / "data", tmp_path / "gone")
    assert in_catalog(copy) == 2 * 3 * 7
    shutil.move(tmp_path / "gone", original / "data")
    shutil.rmtree(copy / "data")
    with pytest.raises(duckdb.IOException):
        in_catalog(copy)


@pytest.mark.slow
def test_a_backup_taken_while_a_night_publishes_restores_whole(w, made, tmp_path):
    """In the order that the runbook gives."""
    backup = tmp_path / "backup"
    shutil.copytree(w / "manifests", backup / "manifests")
    night(SALES, w, 52, **LIGHT)
    shutil.copytree(w / "data", backup / "data")

    assert not doctor(settings_for(backup)).left
    assert_same(backup, made, TABLES)
    assert in_catalog(backup) == len(view(made, "forecast_history"))
    night(SALES, backup, 52, **LIGHT)
    assert_same(backup, w, TABLES)
