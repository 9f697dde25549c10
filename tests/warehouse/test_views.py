import re
import shutil
import subprocess
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest

from forecaster.warehouse.views.definitions import views
from tests.shop import LIGHT, ask, day, night, shop, table, view

ROOT = Path(__file__).parents[2]
SALES = shop(6, 130).assign(open=1)
SALES.loc[(SALES.series_id == "s01") & (SALES.date == day(103)), "open"] = 0
SALES = SALES[(SALES.sales > 0) & ((SALES.store != "C") | (SALES.date != day(104)))]


@pytest.fixture(scope="module")
def w(tmp_path_factory):
    folder = tmp_path_factory.mktemp("views")
    for as_of in (100, 109, 110):
        night(SALES, folder, as_of, views_file=True, **LIGHT | {"horizon": 35, "rule": "ls"})
    return folder


def test_every_view_reads_and_every_column_has_a_comment(w, monkeypatch):
    monkeypatch.chdir("/")
    with duckdb.connect(w / "forecasts.duckdb", read_only=True) as con:
        columns = con.execute("SELECT table_name, comment FROM duckdb_columns() WHERE NOT internal").fetchall()
        assert {name for name, _ in columns} == set(views()) and all(comment for _, comment in columns)
        empty = {name for name in views() if not con.execute(f"FROM {name}").fetchall()}
    of_the_planner = {"orders", "stock_outlook", "supplier_orders", "overrides", "override_accuracy", "launches"}
    assert empty <= {"tuning", "event_risk", "superseded_forecasts", "alerts", *of_the_planner}


def test_a_reader_of_a_copied_folder_can_set_its_root(w, tmp_path):
    copy = shutil.copytree(w, tmp_path / "copy")
    with duckdb.connect(copy / "forecasts.duckdb", read_only=True) as con:
        con.execute("SET VARIABLE root = ?", [str(copy)])
        assert con.execute("SELECT count(*) FROM forecasts").fetchone() == (6 * 35,)
        shutil.rmtree(copy / "data")
        with pytest.raises(duckdb.Error):
            con.execute("FROM forecasts").fetchall()


@pytest.mark.slow
@pytest.mark.parametrize("version", ["1.1.3", "1.4.1"])
def test_the_catalog_opens_in_duckdb_1(w, version):
    script = "import duckdb, sys; con = duckdb.connect(sys.argv[1], True)\n"
    script += "print(*(len(con.sql('FROM ' + name).fetchall()) for name in sys.argv[2:]))"
    command = ["uv", "run", "-q", "--isolated", "--no-project", "--with", f"duckdb=={version}", "python", "-c", script]
    counts = subprocess.run(
        [*command, w / "forecasts.duckdb", *views()], stdout=subprocess.PIPE, check=True
    ).stdout.split()
    assert list(map(int, counts)) == [len(ask(w, name)) for name in views()]


def test_totals_add_up(w):
    total = view(w, "forecasts").forecast.sum()
    for name in ("store_totals", "category_totals", "weekly_totals", "why"):
        assert view(w, name).forecast.sum() == pytest.approx(total)
    assert ask(w, "SELECT sum(weight * forecast) AS f FROM base_forecasts").f[0] == pytest.approx(total)
    lead = view(w, "lead_time_demand").query("days == 14").forecast
    np.testing.assert_allclose(lead, view(w, "forecasts").query("horizon <= 14").groupby("series_id").forecast.sum())


def test_forecast_against_actual_knows_zero_from_unknown(w):
    rows = ask(w, f"FROM forecast_vs_actual WHERE as_of = '{day(100)}' ORDER BY ALL").merge(SALES, how="left")
    assert len(rows) == 60
    unknown = ((rows.series_id == "s01") & (rows.date == day(103))) | (
        rows.series_id.isin(["s02", "s05"]) & (rows.date == day(104))
    )
    assert rows.actual.equals(rows.sales.fillna(0).mask(unknown)) and (rows.actual == 0).any()


def test_accuracy_scores_what_was_published(w):
    rows = view(w, "forecast_vs_actual").query("series_id == 's00' and horizon <= 3")
    line = ask(w, "FROM accuracy WHERE series_id = 's00' AND horizon_from = 1").iloc[0]
    assert (line.days, line.rmse) == (4, pytest.approx(np.sqrt((rows.error**2).mean())))
    assert set(line.base_rmse) == set(LIGHT["models"]) and line.naive_rmse > 0


def test_changes_are_against_the_run_before(w):
    changes, history = view(w, "forecast_changes"), view(w, "forecast_history")
    before = history[(history.as_of == day(109)) & (history.horizon > 1)]
    np.testing.assert_allclose(changes.forecast - changes.change, before.forecast)


def test_the_cookbook_counts_no_promo_that_is_not_planned(tmp_path):
    text = (ROOT / "docs" / "cookbook.md").read_text().partition("planned promos add")[2]
    sql = re.search(r"```sql\n(.*?)```", text, re.DOTALL)[1]
    sales = table(a=[10, 10, 10, 10, 30] * 30).assign(promo=[0, 0, 0, 0, 1] * 30, category="tea")
    options = {"models": ["smooth_medium"], "model_options": {}, "horizon": 5}
    night(sales, tmp_path, **options)
    answer = ask(tmp_path, sql).iloc[0]
    assert answer.planned == 0 and answer.assumed > 1
    night(sales, tmp_path, plan=pd.DataFrame({"date": [day(150), day(154)], "promo": [0, 1]}), **options)
    assert ask(tmp_path, sql).loc[0, ["planned", "assumed"]].tolist() == [pytest.approx(20, rel=0.25), 0]


def test_a_day_without_a_feed_is_listed_for_its_store(w):
    assert ask(w, f"SELECT store FROM unknown_days WHERE date = '{day(104)}'").store.tolist() == ["C"]


def test_the_cookbook_runs(w):
    queries = re.findall(r"```sql\n(.*?)```", (ROOT / "docs" / "cookbook.md").read_text(), re.DOTALL)
    answered = [len(ask(w, sql.replace("Harbour/Croissant", "s00"))) > 0 for sql in queries]
    assert len(queries) >= 12 and sum(answered) >= len(queries) - 3
