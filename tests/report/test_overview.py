from datetime import date, timedelta

import pytest

import forecaster
from forecaster.errors import WarehouseError
from forecaster.report.overview import Warehouses, judged, overview
from forecaster.report.page_data import PageData
from forecaster.warehouse.storage.storage import Storage
from tests.report import shop


def figures_of(warehouse):
    return judged(overview(PageData(Storage(warehouse))), date.today())


def test_the_figures_agree_with_the_views(warehouse):
    figures = figures_of(warehouse)
    assert (figures["as_of"], figures["verdict"]["level"]) == (shop.LAST, "good")
    total = forecaster.query("SELECT sum(forecast) AS total FROM forecasts", warehouse).total[0]
    assert sum(row["forecast"] for row in figures["forecast"]) == pytest.approx(total)
    card = forecaster.query(f"FROM scorecard WHERE horizon_from = 1 AND date > DATE '{shop.LAST}' - 14", warehouse)
    assert figures["record"]["wape"] == pytest.approx((card.wape * card.sold).sum() / card.sold.sum())
    assert figures["record"]["warm_up_days"] == card.warm_up.sum() > 0
    health = forecaster.query("FROM series_health ORDER BY rmse DESC", warehouse)
    assert [row["series_id"] for row in figures["worst"]["error"]] == list(health.series_id)
    assert sum(row["chosen"] for row in figures["tuning"]) == 1


def test_one_run_with_no_tuning(one_run):
    figures = figures_of(one_run)
    assert figures["tuning"] == []
    assert all(row["warm_up"] for row in figures["scorecard"])
    assert figures["verdict"]["headline"] == "The forecasts are out of date"


def test_only_a_blocked_run(only_blocked):
    figures = figures_of(only_blocked)
    assert (figures["as_of"], figures["verdict"]["level"]) == (None, "stop")
    assert figures["alerts"][0]["kind"] == "stale_feed"


def test_a_server_sees_each_commit_and_a_later_backfill_does_not_hide_a_block(copied):
    warehouses = Warehouses()
    before = warehouses.opened(str(copied))
    assert warehouses.opened(str(copied)) is before
    shop.block(copied)
    shop.run(copied, shop.LAST - timedelta(1))
    figures = judged(warehouses.opened(str(copied)).overview, date.today())
    assert (figures["as_of"], figures["verdict"]["headline"]) == (shop.LAST, "The latest run was blocked")


def test_a_lost_file_is_explained(copied):
    snapshot = PageData(Storage(copied))
    for path in copied.rglob("*forecasts-*.parquet"):
        path.unlink()
    with pytest.raises(WarehouseError, match="forecaster doctor"):
        overview(snapshot)
