"""What the doctor, a withdrawal and a repeated step must leave as it was."""

import math
import shutil

import numpy as np
import pytest

import forecaster
from forecaster.errors import BlockedError, ConflictError, ForecasterError, StorageError
from forecaster.jobs.doctor import doctor
from forecaster.jobs.tuning import overrule, tune
from forecaster.jobs.withdraw import withdraw
from forecaster.night.publish import publish
from forecaster.report.offline import write_report
from forecaster.report.overview import judged, overview
from forecaster.report.page_data import PageData
from forecaster.warehouse.commits import current
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.queries import export_answer
from tests.faults import Fault, failing
from tests.shop import LIGHT, ask, assert_same, begun, day, night, settings_for, shop, take_step, view

pytestmark = pytest.mark.scenario

SALES = shop(6, 1000, promo=False)
NO_CATALOG = {"nth": 0, "times": math.inf, "only": lambda _, path: "forecasts.duckdb" in path}


def until(number):
    return SALES[SALES.date <= day(number)]


def only(number):
    return SALES[SALES.date == day(number)]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    for as_of in (99, 100):
        night(until(as_of), folder, **LIGHT)
    return folder


@pytest.fixture
def w(made, tmp_path):
    return shutil.copytree(made, tmp_path / "w")


def damage(w, kind):
    (w / next(file.path for file in current(Storage(w)).all_files() if file.kind == kind)).write_bytes(b"damaged")


def nights_in(w):
    return ask(w, "SELECT DISTINCT as_of FROM forecast_history ORDER BY 1").as_of.tolist()


def checked(settings, as_of, source):
    return begun(settings.changed(source=source), as_of)


def verdict(w, as_of=100):
    return judged(overview(PageData(Storage(w))), day(as_of + 1).date())["verdict"]


@pytest.mark.slow
def test_no_command_without_the_settings_shortens_the_history(tmp_path):
    for as_of in (30, 500, 950):
        night(until(as_of), tmp_path, keep_days=2000, **LIGHT)
    before = view(tmp_path, "forecast_history", "series_id, as_of, date, forecast")
    damage(tmp_path, "members")
    assert not doctor(settings_for(tmp_path, horizon=3, keep_days=5)).left
    assert view(tmp_path, "forecast_history")[before.columns].equals(before) and len(view(tmp_path, "models"))
    night(only(951), tmp_path, **LIGHT)
    assert nights_in(tmp_path) == [day(30), day(500), day(950), day(951)] and len(view(tmp_path, "runs")) == 4
    night(only(952), tmp_path, keep_days=10, **LIGHT)
    assert nights_in(tmp_path) == [day(950), day(951), day(952)]


@pytest.mark.slow
def test_a_repair_keeps_a_block_and_is_no_run_to_withdraw(w):
    with pytest.raises(BlockedError):
        night(only(101).assign(sales=lambda rows: 1000 * rows.sales), w, **LIGHT)
    damage(w, "members")
    doctor(settings_for(w))
    assert verdict(w)["headline"] == "The latest run was blocked"
    assert "forgotten" in withdraw(settings_for(w))
    assert str(day(99).date()) in withdraw(settings_for(w))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sales", "series"])
def test_sales_that_were_lost_block_until_they_are_sent_again(w, made, tmp_path, kind):
    damage(w, kind)
    assert "Its sales from 2023-0" in doctor(settings_for(w)).left[0]
    for as_of in (101, 102):
        with pytest.raises(BlockedError, match="were in a damaged file"):
            night(only(as_of), w, **LIGHT)
    night(until(100), w, **LIGHT)
    night(until(102), clean := shutil.copytree(made, tmp_path / "clean"), **LIGHT)
    assert_same(w, clean, ("forecasts", "sales"))


def test_a_withdrawal_takes_back_theta_and_lambda(w, made, tmp_path):
    night(until(101), w, **LIGHT | {"theta": 0.5, "lambda_": 0})
    tune(settings_for(w), views_file=False)
    withdraw(settings_for(w))
    assert view(w, "parameters", 'theta, "lambda"').values.tolist() == [[0.99, 10]] and view(w, "tuning").empty
    for folder in (w, clean := shutil.copytree(made, tmp_path / "clean")):
        night(until(103), folder, **LIGHT)
    assert_same(w, clean, ("forecasts", "parameters"))


def test_a_withdrawal_keeps_an_operators_pin(w):
    overrule(settings_for(w), "pin", 0.7, 3)
    withdraw(settings_for(w))
    assert view(w, "parameters", "since, theta").values.tolist()[-1] == [day(100), 0.7]


def test_a_withdrawal_that_was_cut_short_is_finished_and_not_doubled(w):
    night(until(101), w, **LIGHT)
    with failing(w, Fault(**NO_CATALOG)), pytest.raises(StorageError):
        withdraw(settings_for(w))
    with pytest.raises(forecaster.ForecasterError):
        forecaster.run("absent.csv", w)
    assert "now finished" in withdraw(settings_for(w))
    assert nights_in(w) == [day(99), day(100)]


def test_a_publish_that_is_tried_again_after_its_commit_gives_its_warnings(w):
    settings = settings_for(w, **LIGHT)
    run = checked(settings, 101, until(100))
    with failing(w, Fault(**NO_CATALOG)), pytest.raises(StorageError):
        publish(run)
    night(until(100), w, 90, **LIGHT)  # a backfill gets in between
    assert [alert.kind for alert in publish(run).alerts] == ["stale_feed"]
    assert take_step(run, "check") is None


def test_a_command_that_is_run_again_after_its_commit_gives_its_warnings_once(w):
    with failing(w, Fault(**NO_CATALOG)), pytest.raises(StorageError):
        night(until(100), w, 101, views_file=True, **LIGHT)
    assert "Warning: There are no sales after" in str(night(until(100), w, 101, **LIGHT))
    assert night(until(100), w, 101, **LIGHT).alerts == []


def test_a_run_does_not_publish_over_sales_that_another_has_loaded(w):
    settings = settings_for(w, **LIGHT)
    run = checked(settings, 101, only(101))
    with pytest.raises(BlockedError):
        night(only(102).assign(sales=1e6), w, **LIGHT)
    with pytest.raises(ConflictError):
        publish(run)


def test_a_run_whose_files_have_gone_does_not_publish(w):
    settings = settings_for(w, **LIGHT)
    run = checked(settings, 101, only(101))
    (w / max(file.path for file in run.prepared.sales_store.files if file.kind == "sales")).unlink()
    with pytest.raises(ConflictError, match="disappeared while"):
        publish(run)


@pytest.mark.slow
def test_a_failed_run_is_on_record_and_red_until_a_run_ends_well(w):
    assert verdict(w)["level"] != "stop"
    with pytest.raises(forecaster.ForecasterError):
        forecaster.run("absent.csv", w)
    failed = ask(w, "FROM runs WHERE status = 'failed'")
    assert failed.kind.tolist() == ["night"] and "absent.csv" in failed.note[0]
    forecaster.run(until(100), w, as_of=day(90).date(), **LIGHT)
    forecaster.tune(w)
    assert (verdict(w)["level"], verdict(w)["reasons"][0]) == ("stop", failed.note[0])
    assert forecaster.run(until(100), w, **LIGHT).kind == "unchanged"
    assert verdict(w)["level"] != "stop" and "failed" in set(view(w, "runs").status)


def test_a_crash_and_a_failed_tuning_are_recorded_too(w, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("forecaster.jobs.tuning.choose", lambda *_: np.zeros(2)[5])
        with pytest.raises(IndexError):
            forecaster.tune(w)
    assert verdict(w)["headline"] == "The latest tuning failed" and "IndexError" in verdict(w)["reasons"][0]
    forecaster.tune(w)
    assert "tuning" not in verdict(w)["headline"]


def flip_a_byte(w, kind):
    path = w / [file.path for file in current(Storage(w)).all_files() if file.kind == kind][-1]
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 1
    path.write_bytes(content)


def test_a_flipped_byte_is_never_read_as_figures(w, tmp_path):
    flip_a_byte(w, "forecasts")
    readers = (
        lambda: forecaster.query("SELECT sum(forecast) FROM forecasts", w),
        lambda: export_answer(str(w), "forecasts", tmp_path / "f.csv"),
        lambda: write_report(str(w), tmp_path / "r.html"),
    )
    for read in readers:
        with pytest.raises(ForecasterError, match="doctor"):
            read()


@pytest.mark.parametrize("mending", ["doctor", "the same night", "the next night"])
def test_a_flipped_byte_loses_no_day(w, made, mending):
    flip_a_byte(w, "forecasts")
    if mending == "doctor":
        assert not doctor(settings_for(w, **LIGHT)).left
    else:
        forecaster.run(until(100 + (mending == "the next night")), w, **LIGHT)
    sql = f"FROM forecast_history WHERE as_of <= '{day(100).date()}' ORDER BY ALL"
    assert ask(w, sql).equals(ask(made, sql))
