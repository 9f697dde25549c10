from datetime import date

import pandas as pd
import pytest

from forecaster.airflow.waiting import last_day_in_source
from forecaster.errors import SourceError, SourceUnreachableError
from forecaster.jobs.check_sources import check_sources
from forecaster.sources import database as from_database
from forecaster.sources.intake import NotReadyError
from tests.airflow.conftest import free_port
from tests.shop import ask, day, night, settings_for, shop, view

SMALL = {"models": ["smooth_medium"], "model_options": {}, "warm_up_days": 7, "horizon": 7}
SALES = shop(6, 100)
ROW = "series_id = 's01' AND date = '{:%Y-%m-%d}'"


def sold(folder, number):
    return ask(folder, f"SELECT sum(sales) FROM sales WHERE {ROW.format(day(number))}").iloc[0, 0]


def test_a_table_a_view_and_a_query(read, db, clean):
    db.put('Till "lines"; --', pd.DataFrame(clean, columns=["sku", "date", "sales"]))
    assert read(db.url).rows == clean
    db.do('CREATE VIEW daily AS SELECT * FROM "Till ""lines""; --"')
    query = "SELECT * FROM daily WHERE sku NOT LIKE '%:x' -- a remark\n;"
    for table in ('Till "lines"; --', "DAILY", query):
        assert read(db.url, table=table).rows == clean
    with pytest.raises(SourceError, match='no table or view "sales".*--table.*"daily"'):
        read(db.url)
    for statement in ("WITH gone AS (DELETE FROM daily RETURNING *) SELECT * FROM gone", "SELECT 1; DROP VIEW daily"):
        with pytest.raises(SourceError):
            read(db.url, table=statement)
    assert db.values("SELECT count(*) FROM daily") == [60]


def test_sqlite_s_columns_may_change_their_type(read, lite, tmp_path, monkeypatch):
    monkeypatch.setattr(from_database, "BATCH_ROWS", 2)
    rows = (
        "(1, '2024-01-01', 1, NULL), (1, '2024-01-02', 2, NULL), ('a', '2024-01-01', 0.5, 2), (1, '2024-01-03', 'x', 3)"
    )
    lite.do("CREATE TABLE sales (sku, date, qty, price)", f"INSERT INTO sales VALUES {rows}")
    result = read(tmp_path / "shop.db", max_bad_share=0.5)
    assert (result.totals, result.issues) == ({"1": 3, "a": 0.5}, [("bad_number", None)])
    with pytest.raises(NotReadyError):
        read(f"sqlite:///{tmp_path}/absent.db")
    assert not (tmp_path / "absent.db").exists()


@pytest.mark.slow
@pytest.mark.parametrize("driver", ["postgres", "postgresql+psycopg"], ids=["arrow", "rows"])
def test_postgres_types(read, pg, driver):
    key = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
    pg.do(
        "CREATE SCHEMA mart; CREATE TYPE town AS ENUM ('Zürich')",
        "CREATE TABLE mart.lines (store town, sku uuid, sold_at timestamptz, qty numeric(9, 3), promo bool,"
        " tags text[], extra jsonb, took interval, photo bytea)",
        "INSERT INTO mart.lines VALUES"
        f" ('Zürich', '{key}', '2024-01-01 23:30Z', 1.234, true, '{{a}}', '[1]', '1h', ''),"
        f" ('Zürich', '{key}', '2024-01-01 10:10Z', 2, false, NULL, NULL, NULL, NULL)",
    )
    url = pg.url.replace("postgresql", driver)
    assert read(url, table="mart.lines", timezone="Europe/Zurich").select("series_id, date, sales, promo") == [
        (f"Zürich|{key}", date(2024, 1, 1), 2, 0),
        (f"Zürich|{key}", date(2024, 1, 2), 1.234, 1),
    ]
    assert read(url, table="mart.lines").select("DISTINCT date") == [(date(2024, 1, 1),)]  # not the server's zone


def test_a_night_reads_recent_days_until_it_is_told_to_read_all(db, tmp_path):
    db.put("sales", SALES[SALES.date <= day(97)])
    night(db.url, w := tmp_path / "w", **SMALL)
    before = sold(w, 20)
    db.put("sales", SALES[SALES.date == day(98)])
    db.do(*(f"UPDATE sales SET sales = 77 WHERE {ROW.format(day(number))}" for number in (20, 62)))
    assert last_day_in_source(settings_for(w, source=db.url)) == day(98).date()
    assert night(db.url, w, **SMALL).as_of == day(98).date()
    assert (sold(w, 20), sold(w, 62)) == (before, 77)
    assert night(db.url, w, **SMALL).kind == "unchanged"
    night(db.url, w, read_all=True, **SMALL)
    assert sold(w, 20) == 77
    db.do("ALTER TABLE sales ADD price FLOAT", "UPDATE sales SET price = 2")
    night(db.url, w, **SMALL)
    assert view(w, "sales").price.notna().all()


@pytest.mark.slow
@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M:00Z", "%d.%m.%Y %H:%M", "%Y%m%d", "%s"])
def test_the_first_recent_day_is_read_whole_in_any_spelling(lite, tmp_path, spelling):
    moments = pd.date_range("2024-01-01", "2024-02-20", freq="5h")
    stamps = (moments - pd.Timestamp(0)) // pd.Timedelta("1s") if spelling == "%s" else moments.strftime(spelling)
    lines = pd.DataFrame({"sold_at": stamps.astype(int) if spelling == "%Y%m%d" else stamps, "sku": "tea", "qty": 1})
    options = SMALL | {"timezone": "Asia/Tokyo", "reread_days": 5}
    lite.put("sales", lines[:-20])
    night(lite.url, w := tmp_path / "w", **options)
    lite.put("sales", lines[-20:])
    night(lite.url, w, **options)
    assert view(w, "sales").sales.sum() == len(lines)


def test_a_deleted_row_goes_and_a_narrower_query_deletes_nothing(lite, tmp_path):
    sales = shop(24, 60).assign(sales=lambda rows: rows.sales + 1)
    lite.put("sales", sales)
    night(lite.url, w := tmp_path / "w", **SMALL)
    lite.do(f"DELETE FROM sales WHERE {ROW.format(day(50))}")
    assert "1 sales figure" in str(night(lite.url, w, **SMALL))
    assert pd.isna(sold(w, 50)) and len(view(w, "sales")) == len(sales) - 1
    assert night(lite.url, w, **SMALL).kind == "unchanged"
    assert "They are kept" in str(night(lite.url, w, table="SELECT * FROM sales WHERE store = 'A'", **SMALL))
    assert len(view(w, "sales")) == len(sales) - 1


def test_a_plan_comes_from_the_same_database_and_can_be_checked(lite, tmp_path):
    lite.put("sales", SALES)
    lite.put("plan", pd.DataFrame({"series_id": ["s01", "nobody"], "date": day(101), "open": 0}))
    lite.put("other", pd.DataFrame({"date": [day(102)], "open": 0}))
    for number, options in ((101, {}), (102, {"plan_table": "other"})):
        night(lite.url, w := tmp_path / str(number), plan=lite.url, table="sales", **SMALL | options)
        assert ask(w, "SELECT date FROM forecasts WHERE series_id = 's01' AND forecast = 0").date.item() == day(number)
    _, of_plan = check_sources(settings_for(w, source=lite.url, plan=lite.url))
    assert 'table "plan"' in of_plan and "unmatched_plan: 1 row" in of_plan and "nobody" in of_plan
    (alone,) = check_sources(settings_for(w, events=lite.url, events_table="other"))
    assert str(day(102).date()) in alone


@pytest.mark.slow
def test_a_server_that_is_down_may_pass_and_a_wrong_password_will_not(read, postgres):
    with pytest.raises(SourceUnreachableError):
        read(f"postgresql://shop@127.0.0.1:{free_port()}/shop")
    with pytest.raises(SourceError, match="authentication failed") as caught:
        read(postgres.url(password="wrong"))
    assert not isinstance(caught.value, SourceUnreachableError)
