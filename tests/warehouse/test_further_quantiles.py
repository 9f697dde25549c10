import pytest

from forecaster.config import load_settings
from forecaster.errors import SettingsError
from forecaster.jobs.withdraw import withdraw
from forecaster.warehouse import history
from tests.shop import LIGHT, ask, day, night, settings_for, shop, table, view

SALES = shop(6, 130)


def test_they_lie_between_their_neighbours_in_every_view_that_has_quantiles(tmp_path):
    night(SALES, tmp_path, 100, views_file=True, quantiles=[0.975, 0.2, 0.5, 0.025], **LIGHT)
    for name in ("forecasts", "forecast_history", "lead_time_demand"):
        rows = view(tmp_path, name)
        assert list(rows.filter(regex=r"^p\d").columns[-4:]) == ["p99", "p02_5", "p20", "p97_5"]
        ordered = rows[["p02_5", "p05", "p10", "p20", "p25", "p95", "p97_5", "p99"]]
        assert (ordered.diff(axis=1).iloc[:, 1:] >= 0).all(axis=None) and ordered.sum().is_unique


def test_levels_come_and_go_and_the_history_keeps_them_all(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "COMPACT_DAYS", 1)
    monkeypatch.setattr(history, "LEAST_NIGHTS", 2)
    for as_of, levels in ((100, []), (100, [0.2]), (101, [0.8]), (102, []), (103, [])):
        assert night(SALES, tmp_path, as_of, quantiles=levels, **LIGHT).kind != "unchanged"
    filled = ask(tmp_path, "SELECT as_of, count(p20) > 0, count(p80) > 0 FROM forecast_history GROUP BY 1 ORDER BY 1")
    assert filled.values.tolist()[:3] == [[day(100), True, False], [day(101), False, True], [day(102), False, False]]
    assert view(tmp_path, "forecasts").columns[-2] == "p99"
    assert view(tmp_path, "superseded_forecasts").p20.isna().all()
    assert view(tmp_path, "runs").replayed.sum() == 0


@pytest.mark.parametrize("level", [20, 0, 1, float("nan")])
def test_a_level_is_a_share(level):
    with pytest.raises(SettingsError, match="such as 0.2 for p20"):
        load_settings(quantiles=[level])


def test_the_run_that_first_asked_for_a_level_can_be_withdrawn(tmp_path):
    sales = table(a=[4, 6] * 20)
    night(sales, tmp_path, 38, **LIGHT)
    night(sales, tmp_path, 39, quantiles=[0.2], **LIGHT)
    withdraw(settings_for(tmp_path))
    assert view(tmp_path, "superseded_forecasts").p20.notna().all()
