import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pandas as pd
import pytest

import forecaster
from forecaster.deliver import to_database
from forecaster.deliver.destinations import deliver
from forecaster.errors import DeliveryError, SettingsError
from forecaster.jobs.withdraw import withdraw
from forecaster.report.overview import judged, overview
from forecaster.report.page_data import PageData
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.definitions import views
from forecaster.warehouse.views.queries import export_answer
from tests.databases.test_reading import SMALL
from tests.shop import day, night, settings_for, shop, view

pytestmark = pytest.mark.scenario

NAMES = {"s00": '=1+1 "x", \\.', "s01": "'); DROP TABLE forecasts; --\né"}
SALES = shop(4, 70).replace({"series_id": NAMES})
BOTH = ["forecasts", "forecast_history"]


@pytest.fixture(scope="module")
def two_nights(tmp_path_factory):
    folder = tmp_path_factory.mktemp("delivery")
    for as_of in (60, 61):
        night(SALES, folder, as_of, **SMALL)
    return folder


@pytest.fixture
def w(two_nights, tmp_path):
    return shutil.copytree(two_nights, tmp_path / "w")


def to(w, address, names=BOTH, **more):
    return settings_for(w, deliver=[{"to": str(address), "views": names, **more}])


def assert_delivered(rows, w, name):
    ours = view(w, name)
    rows = rows.assign(**{column: pd.to_datetime(rows[column]) for column in ("as_of", "date")})
    rows = rows.sort_values(["series_id", "as_of", "date"], ignore_index=True)
    pd.testing.assert_frame_equal(rows[ours.columns], ours, check_dtype=False, rtol=1e-6)


def verdict(w):
    return judged(overview(PageData(Storage(w))), day(62).date())["verdict"]


def test_tables_follow_nights_reruns_and_withdrawals_and_keep_the_user_s_views(db, w):
    settings = to(w, db.url)

    def check():
        for name in BOTH:
            assert_delivered(db.frame(f"SELECT * FROM {name}"), w, name)

    for _ in range(2):
        deliver(settings)
        check()
    db.do("CREATE VIEW mine AS SELECT forecast FROM forecasts")
    for as_of, sales in ((62, SALES), (62, SALES.assign(sales=SALES.sales + (SALES.date == day(62)))), (50, SALES)):
        night(sales, w, as_of, **SMALL)
        deliver(settings)
        check()
    for _ in range(3):
        withdraw(settings)
        check()
    assert db.values("SELECT count(DISTINCT as_of) FROM forecast_history") == [2]
    assert db.values("SELECT count(*) FROM mine") == [28]


def test_every_view_can_be_delivered(db, w, tmp_path):
    deliver(to(w, db.url, list(views())))
    for name in views():
        assert db.values(f"SELECT count(*) FROM {name}") == [len(view(w, name))], name
    deliver(to(w, tmp_path / "out", list(views()), format="csv"))
    assert len(pd.read_csv(tmp_path / "out" / "models.csv")) == len(view(w, "models"))


def test_a_history_is_added_to_outlives_keep_days_and_takes_new_columns(lite, w):
    settings = to(w, lite.url)
    deliver(settings)
    lite.do("UPDATE forecast_history SET p05 = -1")
    night(SALES, w, 63, keep_days=1, quantiles=[0.2], **SMALL)
    deliver(settings)
    assert view(w, "forecast_history").as_of.nunique() == 1
    assert lite.values("SELECT max(p05) = -1 FROM forecast_history GROUP BY as_of ORDER BY as_of") == [1, 1, 0]
    assert lite.values("SELECT count(p20) FROM forecast_history") == [28]
    lite.do("DELETE FROM forecast_history")
    deliver(settings)
    assert lite.values("SELECT count(*) FROM forecast_history") == [28]


def test_a_failure_half_way_changes_no_table_and_shows_until_it_is_mended(db, w, tmp_path, monkeypatch):
    destinations = [{"to": db.url, "views": BOTH}, {"to": str(tmp_path / "out")}]
    forecaster.run(SALES, w, as_of=day(61), deliver=destinations, **SMALL)
    before = db.frame("SELECT * FROM forecasts")
    with monkeypatch.context() as patch, pytest.raises(DeliveryError, match="(?s)Published 4 series.*no_such_table"):
        patch.setattr(
            to_database,
            "_add_to_history",
            lambda connection, *_: connection.exec_driver_sql("DELETE FROM no_such_table"),
        )
        forecaster.run(SALES, w, as_of=day(62), deliver=destinations, **SMALL)
    assert db.frame("SELECT * FROM forecasts").equals(before)
    assert_delivered(pd.read_parquet(tmp_path / "out" / "forecasts.parquet"), w, "forecasts")
    assert "not delivered" in verdict(w)["headline"]
    assert "Nothing was delivered" in str(forecaster.run(SALES, w, as_of=day(62), **SMALL))
    assert forecaster.run(SALES, w, as_of=day(62), deliver=destinations, **SMALL).kind == "unchanged"
    assert_delivered(db.frame("SELECT * FROM forecasts"), w, "forecasts")
    assert "not delivered" not in str(verdict(w))


def test_a_withdrawal_whose_delivery_failed_is_finished_and_not_repeated(lite, w, tmp_path):
    night(SALES, w, 62, **SMALL)
    deliver(to(w, lite.url))
    with pytest.raises(DeliveryError, match="is withdrawn"):
        withdraw(to(w, f"sqlite:///{tmp_path}/absent/shop.db"))
    assert "now finished" in withdraw(to(w, lite.url))
    assert lite.values("SELECT DISTINCT as_of FROM forecasts") == [str(day(61).date())]
    assert "Nothing was delivered" in withdraw(settings_for(w))


def test_what_no_delivery_wrote_is_left_alone(lite, w, tmp_path):
    lite.put("sales", SALES)
    (tmp_path / "sales.csv").write_text("mine")
    for settings in (to(w, lite.url, ["sales"]), to(w, tmp_path, ["sales"], format="csv")):
        with pytest.raises(DeliveryError, match="no delivery wrote"):
            deliver(settings)
    assert lite.values("SELECT count(*) FROM sales") == [len(SALES)] and (tmp_path / "sales.csv").read_text() == "mine"


def test_trials_deliver_nothing(tmp_path):
    destinations = [{"to": str(tmp_path / "out")}]
    forecaster.forecast(SALES, deliver=destinations, **SMALL)
    assert settings_for(tmp_path, deliver=destinations).for_demo().deliver == []
    assert not (tmp_path / "out").exists()


def test_files_have_stable_paths_and_a_history_grows_by_a_file(w, tmp_path):
    settings = to(w, out := tmp_path / "out")
    deliver(settings)
    first = out / "forecast_history" / f"{day(60).date()}.parquet"
    written = first.stat().st_mtime_ns
    night(SALES, w, 62, **SMALL)
    for step in (deliver, deliver, withdraw):
        step(settings)
        assert_delivered(pd.read_parquet(out / "forecasts.parquet"), w, "forecasts")
        assert_delivered(pd.read_parquet(out / "forecast_history"), w, "forecast_history")
    assert first.stat().st_mtime_ns == written
    first.unlink()
    deliver(settings)
    assert first.exists()


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_files_for_people_are_labelled_and_rounded(w, tmp_path, kind):
    deliver(to(w, tmp_path, ["forecasts"], format=kind))
    export_answer(w, "forecasts", tmp_path / f"exported.{kind}")
    read = pd.read_csv if kind == "csv" else partial(pd.read_excel, engine="openpyxl")
    rows = read(tmp_path / f"forecasts.{kind}")
    assert rows.equals(read(tmp_path / f"exported.{kind}"))
    assert rows[rows.series_id == "s03"][["store", "category"]].drop_duplicates().values.tolist() == [["A", "y"]]
    assert rows.forecast.tolist() == view(w, "forecasts").forecast.round(2).tolist()
    assert ("'" if kind == "csv" else "") + NAMES["s00"] in set(rows.series_id)


def test_a_mistyped_view_is_named(w, tmp_path):
    with pytest.raises(SettingsError, match="Did you mean forecasts"):
        to(w, tmp_path, ["forecast"])
    with pytest.raises(forecaster.ForecasterError, match="Did you mean forecasts"):
        export_answer(w, "forecast", tmp_path / "out.csv")


@pytest.mark.slow
def test_readers_see_whole_tables_while_two_deliveries_run_and_grants_stay(pg, w):
    schema = 'Plan"ning; %s'
    quoted = '"Plan""ning; %s"'
    pg.do(f"CREATE SCHEMA {quoted}")
    settings = to(w, pg.url, schema=schema)
    deliver(settings)
    pg.do(f"GRANT SELECT ON {quoted}.forecasts TO pg_monitor")
    night(SALES, w, 62, quantiles=[0.2], **SMALL)
    with ThreadPoolExecutor(2) as executor:
        deliveries = [executor.submit(deliver, settings) for _ in range(8)]
        while not all(delivery.done() for delivery in deliveries):
            assert pg.values(f"SELECT count(*) FROM {quoted}.forecasts") == [28]
    assert all(delivery.result() for delivery in deliveries)
    assert_delivered(pg.frame(f"SELECT * FROM {quoted}.forecast_history"), w, "forecast_history")
    assert pg.values(f"SELECT has_table_privilege('pg_monitor', '{quoted}.forecasts', 'SELECT')") == [True]


def test_an_address_is_never_taken_for_a_folder_s_name(w, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for address in ("host=127.0.0.1 password=hunter2", "forecasts.csv", "gs://bucket/out"):
        with pytest.raises(DeliveryError, match="`to` is"):
            deliver(to(w, address))
    deliver(to(w, "out.sqlite"))
    assert {path.name: path.is_file() for path in tmp_path.iterdir()} == {"w": False, "out.sqlite": True}


@pytest.mark.slow
def test_first_deliveries_that_run_at_once_make_each_table_once(pg, w):
    with ThreadPoolExecutor(4) as executor:
        assert all(executor.map(deliver, [to(w, pg.url)] * 4))
    for name in ("forecasts", "forecast_history"):
        assert_delivered(pg.frame(f"SELECT * FROM {name}"), w, name)
