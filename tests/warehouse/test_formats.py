"""A warehouse of each format version, as a release wrote it, must open and run for ever.

Never rewrite an archive. To add one for a new version: python -m tests.warehouse.test_formats
"""

import shutil
import tarfile
import tempfile
from pathlib import Path

import pandas as pd
import pytest

from forecaster.jobs.doctor import doctor
from forecaster.jobs.tuning import tune
from forecaster.warehouse.manifest import FORMAT_VERSION
from forecaster.warehouse.views.definitions import views
from tests.shop import ask, day, night, settings_for, table, view

ARCHIVES = Path(__file__).parent / "formats"
LATER_VERSIONS = [pytest.param(version, marks=pytest.mark.slow) for version in range(2, FORMAT_VERSION + 1)]
SALES = table(a=[3, 5, 4, 8, 9, 2, 6, 4] * 15, b=[0, 1, 0, 0, 2] * 24).assign(store="x", promo=[0, 0, 0, 1] * 60)
OPTIONS = {"warm_up_days": 60, "horizon": 7, "model_options": {}}


def unpack(version, folder):
    options = {"filter": "data"} if hasattr(tarfile, "data_filter") else {}  # which Python before 3.11.4 lacks
    shutil.unpack_archive(ARCHIVES / f"version-{version}.tar.xz", folder, **options)


@pytest.mark.parametrize("version", [1, *LATER_VERSIONS])
def test_it_opens_whole_and_runs_on(version, tmp_path):
    unpack(version, tmp_path)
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


def test_an_earlier_release_s_state_is_rebuilt_and_its_tuned_values_stay(tmp_path):
    unpack(3, tmp_path)
    before = view(tmp_path, "parameters")
    assert view(tmp_path, "why").occasion.isna().all()
    assert "this release computes it differently" in str(night(SALES, tmp_path, 110, **OPTIONS))
    assert view(tmp_path, "parameters").equals(before)


def first_nights(folder, **tables):
    for as_of in (100, 101):
        night(SALES, folder, as_of, **OPTIONS | tables)
    tune(settings_for(folder), views_file=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryDirectory() as inputs:
        Path(overrides := f"{inputs}/o.csv").write_text("series_id,from,to,factor\nb,2023-04-13,2023-04-20,2\n")
        Path(launches := f"{inputs}/l.csv").write_text("series_id,like,date\nc,b,2023-04-16\n")
        Path(stock := f"{inputs}/s.csv").write_text(
            "series_id,on_hand,as_of,lead_time,review,service_level\na,9,2023-04-12,1,3,0.9\n"
        )
        first_nights(name, overrides=overrides, launches=launches, stock=stock)
        of_the_planner = ("overrides", "override_accuracy", "launches", "forecast_changes", "orders")
        for kept in (
            "forecast_history",
            "weights",
            "base_forecasts",
            "lead_time_demand",
            "sales",
            "series",
            "tuning",
            "why_history",
            *of_the_planner,
        ):
            view(name, kept).to_parquet(f"{name}/expected-{kept}.parquet")
        shutil.make_archive(str(ARCHIVES / f"version-{FORMAT_VERSION}"), "xztar", name)
