"""Fail the nth storage call of a command, for every n. The next runs must find every sale and every forecast.

A call fails before or after its effect, and either alone or with all the calls after it. The package's own retries are
off, since they would hide a lone fault from the code above them.

The quick tests take a few n, evenly spread, and the slow ones up to a hundred, with the ways of failing in turn.
ALL_FAULTS=1 takes every n in every way. Run that after a change to how files are committed or swept.
"""

import math
import os
import shutil
from contextlib import suppress
from itertools import count

import pandas as pd
import pyarrow as pa
import pytest

import forecaster
from forecaster.errors import StorageError, WarehouseError
from forecaster.jobs.doctor import doctor
from forecaster.jobs.withdraw import withdraw
from forecaster.warehouse.commits import current
from forecaster.warehouse.manifest import of_kind
from forecaster.warehouse.storage.storage import Storage
from tests.faults import CHANGING, Fault, failing
from tests.shop import day, night, settings_for, shop

pytestmark = pytest.mark.scenario

SALES, LAST = shop(2, 40, promo=False), 35
OPTIONS = {"models": ["recent_mean"], "model_options": {}, "horizon": 2, "warm_up_days": 2, "threads": 1}
COMMANDS = {
    "night": lambda w: forecaster.run(rows_of(LAST + 1), w, **OPTIONS),
    "tuning": lambda w: forecaster.tune(w, threads=1),
    "doctor": lambda w: doctor(settings_for(w)),
    "withdraw": lambda w: withdraw(settings_for(w)),
}


def rows_of(number):
    """One day's file, so that no later source can bring back what was lost."""
    return SALES[SALES.date == day(number)]


def stored(w, kind, columns):
    storage = Storage(w)
    manifest = current(storage)
    table = pa.concat_tables(storage.read_table(file) for file in of_kind(manifest.all_files(), kind))
    return sorted(zip(*table.select(columns).to_pydict().values(), strict=True))


def forecasts(w):
    return stored(w, "forecasts", ["series_id", "as_of", "date", "forecast"])


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Five nights, so that the next one has files to sweep."""
    night(SALES, folder := tmp_path_factory.mktemp("made"), LAST - 4, **OPTIONS)
    for number in range(LAST - 3, LAST + 1):
        night(rows_of(number), folder, **OPTIONS)
    return folder


@pytest.fixture
def fresh_copy(request, tmp_path, monkeypatch):
    # DuckDB's own reads are out of the faults' reach in a folder, and the catalog takes most of a small run's time.
    monkeypatch.setattr("forecaster.warehouse.views.views_file._built", lambda *_: b"catalog")
    root, numbers = tmp_path if request.param == "folder" else request.getfixturevalue("bucket"), count()

    def copy(source):
        if request.param == "folder":
            shutil.rmtree(root / "w", ignore_errors=True)
            return str(shutil.copytree(source, root / "w"))
        prefix, backend = f"w{next(numbers)}", moto_backend()
        backend.get_bucket(name := root.removeprefix("s3://")).keys.clear()
        for path in filter(lambda path: path.is_file(), source.rglob("*")):
            backend.put_object(name, f"{prefix}/{path.relative_to(source)}", path.read_bytes())
        return f"{root}/{prefix}"

    return copy


def moto_backend():
    from moto.s3.models import s3_backends

    return s3_backends["123456789012"]["aws"]


def as_folder(w, folder):
    """What a fault left in a bucket. The runs after it are much quicker on a disk."""
    if not w.startswith("s3://"):
        return w
    shutil.rmtree(folder, ignore_errors=True)
    for name, key in moto_backend().get_bucket(w.split("/")[2]).keys.items():
        (path := folder / name.partition("/")[2]).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(key.value)
    return folder


def faults_of(calls, most):
    by_call = [
        [Fault(n, times, after) for after in (False, True)[: 1 + (name in CHANGING)] for times in (1, math.inf)]
        for n, (name, _) in enumerate(calls)
    ]
    if os.environ.get("ALL_FAULTS"):
        return [fault for ways in by_call for fault in ways]
    chosen = by_call[:: -math.ceil(len(calls) / most)]
    return [ways[(n + n // 4) % len(ways)] for n, ways in enumerate(chosen)]


def carry_on(w, command, failed):
    """As an operator would: the same command again if it failed, and then the next day's sales."""
    if failed:
        COMMANDS[command](w)
    last = {"night": LAST + 1, "withdraw": LAST - 1}.get(command, LAST)
    night(rows_of(last + 1), w, **OPTIONS)
    sold = SALES[SALES.date <= day(last + 1)]
    assert stored(w, "sales", ["series_id", "date", "sales"]) == sorted(
        zip(sold.series_id, pd.DatetimeIndex(sold.date).date, sold.sales, strict=True)
    )
    return forecasts(w)


@pytest.mark.parametrize(
    ("fresh_copy", "most"),
    [
        ("folder", 4),
        pytest.param("folder", 100, marks=pytest.mark.slow),
        pytest.param("bucket", 40, marks=pytest.mark.slow),
    ],
    indirect=["fresh_copy"],
)
@pytest.mark.parametrize("command", COMMANDS)
def test_no_failing_call_loses_a_sale_or_a_forecast(made, fresh_copy, tmp_path, monkeypatch, command, most):
    start = shutil.copytree(made, tmp_path / "start")
    if command == "doctor":
        (start / of_kind(current(Storage(start)).files, "members")[0].path).write_bytes(b"damaged")
    with failing(w := fresh_copy(start), Fault()) as clean:
        COMMANDS[command](w)
    expected = carry_on(as_folder(w, tmp_path / "left"), command, failed=False)
    assert len(expected) == 2 * 2 * {"night": 7, "withdraw": 5}.get(command, 6)

    for fault in (faults := faults_of(clean.calls, most)):
        w, failed = fresh_copy(start), True
        with failing(w, fault), monkeypatch.context() as patch, suppress(StorageError):
            patch.setattr("forecaster.system.retries.TRIES", 1)
            COMMANDS[command](w)
            failed = False
        try:
            assert carry_on(as_folder(w, tmp_path / "left"), command, failed) == expected
        except (AssertionError, WarehouseError) as error:
            pytest.fail(f"After {fault.calls[fault.nth]}, {fault.times=}, {fault.after_effect=}: {error}")
    print(f"{command}: {len(clean.calls)} calls, {len(faults)} faults")


@pytest.mark.slow
@pytest.mark.parametrize("fresh_copy", ["folder", "bucket"], indirect=True)
def test_a_night_rides_out_a_fault_every_so_often(made, fresh_copy):
    class Flaky(Fault):
        def strikes(self, name, path):
            self.calls.append((name, path))
            return len(self.calls) % 23 == 0

    COMMANDS["night"](w := fresh_copy(made))
    expected = forecasts(w)
    with failing(w := fresh_copy(made), Flaky(after_effect=True)) as fault:
        assert COMMANDS["night"](w).kind == "night"
    assert len(fault.calls) > 46 and forecasts(w) == expected
