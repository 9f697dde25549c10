import pandas as pd
import pytest

from forecaster.warehouse.commits import current
from forecaster.warehouse.storage.storage import Storage
from tests.shop import LIGHT, day, night, shop, view


@pytest.mark.slow
def test_old_nights_are_merged_then_dropped_and_no_row_is_lost_before(tmp_path, monkeypatch):
    monkeypatch.setattr("forecaster.warehouse.history.COMPACT_DAYS", 2)
    (mine := tmp_path / "data" / "mine" / "notes.txt").parent.mkdir(parents=True)
    mine.write_text("not the warehouse's")
    sales, published = shop(3, 80), []
    for as_of in range(60, 74):
        night(sales, tmp_path, as_of, keep_days=7, **LIGHT)
        published.append(view(tmp_path, "forecasts"))
    history = view(tmp_path, "forecast_history")
    assert day(62) < history.as_of.min() <= day(66)
    expected = pd.concat(published).query("as_of >= @history.as_of.min()").sort_values(["series_id", "as_of", "date"])
    assert history.equals(expected.reset_index(drop=True))
    assert sum(file.kind == "forecasts" for file in current(Storage(tmp_path)).files) < history.as_of.nunique() - 3
    assert len(list((tmp_path / "manifests").iterdir())) == 4 and mine.exists()
    assert len(list(tmp_path.rglob("state-*"))) <= 4 and not list(tmp_path.rglob("draft.json"))

    night(sales, tmp_path, 66, rerun=True, keep_days=7, **LIGHT)  # a day inside a merged file
    assert view(tmp_path, "forecast_history", "series_id, as_of, date").equals(history[["series_id", "as_of", "date"]])
    assert set(view(tmp_path, "superseded_forecasts").as_of) == {day(66)}
