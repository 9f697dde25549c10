"""A warehouse of each format version, as a release wrote it, must open and run for ever.

Never rewrite an archive. To add one for a new version: python -m tests.warehouse.test_formats
"""

import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest

from forecaster.pipeline.repair.doctor import doctor
from forecaster.pipeline.weekly import tune
from forecaster.warehouse.commits import current
from forecaster.warehouse.manifest import FORMAT_VERSION
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.definitions import views
from tests.shop import ask, assert_same, day, night, settings_for, table, view

ARCHIVES = Path(__file__).parent / "formats"
SALES = table(a=[3, 5, 4, 8, 9, 2, 6, 4] * 15, b=[0, 1, 0, 0, 2] * 24).assign(store="x", promo=[0, 0, 0, 1] * 60)
OPTIONS = {"warm_up_days": 60, "horizon": 7, "model_options": {}}


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_it_opens_whole_and_runs_on(version, tmp_path):
    shutil.unpack_archive(ARCHIVES / f"version-{version}.tar.xz", tmp_path, filter="data")
    for name in views():
        ask(tmp_path, name)
    for path in tmp_path.glob("expected-*.parquet"):
        expected = pd.read_parquet(path)
        ours = view(tmp_path, path.stem.removeprefix("expected-"))[expected.columns]
        pd.testing.assert_frame_equal(ours, expected, check_dtype=False)
    assert not doctor(settings_for(tmp_path)).left
    before = view(tmp_path, "forecast_history")
    night(SALES[SALES.date == day(102)], tmp_path, **OPTIONS)
    tune(settings_for(tmp_path))
    after = view(tmp_path, "forecast_history")
    assert after[after.as_of < day(102)].reset_index(drop=True).equals(before)
    assert view(tmp_path, "forecasts").query("series_id == 'a'").forecast.mean() == pytest.approx(5.1, abs=1)


def test_the_saved_state_of_format_2_goes_on_as_if_this_release_had_made_it(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    shutil.unpack_archive(ARCHIVES / "version-2.tar.xz", old, filter="data")
    first_nights(new)
    kinds = [sorted(file.kind for file in current(Storage(folder)).files) for folder in (old, new)]
    assert kinds[0] == kinds[1]
    for folder in (old, new):
        result = night(SALES, folder, 110, **OPTIONS)
        assert "rebuilt" not in str(result)
        assert view(folder, "runs").replayed.sum() == 0
    assert_same(old, new, ("forecasts", "base_forecasts", "lead_time_demand", "models", "series_health", "scorecard"))


def first_nights(folder):
    for as_of in (100, 101):
        night(SALES, folder, as_of, **OPTIONS)
    tune(settings_for(folder), views_file=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        first_nights(name)
        for kept in ("forecast_history", "weights", "base_forecasts", "lead_time_demand", "sales", "series", "tuning"):
            view(name, kept).to_parquet(f"{name}/expected-{kept}.parquet")
        shutil.make_archive(str(ARCHIVES / f"version-{FORMAT_VERSION}"), "xztar", name)
