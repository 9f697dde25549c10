"""Each step's work is split by shard, and so are the lists of files."""

import json
import re
import shutil

import pytest
from pydantic import RootModel

from forecaster.errors import DamagedFileError, WarehouseError
from forecaster.jobs.doctor import doctor
from forecaster.night.steps import run_night, steps_between, take
from forecaster.periods import to_day
from forecaster.warehouse.commits import commit, current, numbers
from forecaster.warehouse.manifest import SLOTS
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.sweep import sweep
from tests.faults import Fault, failing
from tests.planning.shelves import shelf_rows
from tests.shop import LIGHT, assert_same, begun, day, finish, settings_for, shop, take_step, view

pytestmark = pytest.mark.scenario

SALES = shop(16, 70)
VIEWS = ("sales", "series", "forecast_history", "weights", "group_forecasts", "group_lead_time_demand", "orders")
OPTIONS = LIGHT | {"models": ["smooth_medium"], "warm_up_days": 3, "horizon": 7}
SHARDS = 4


@pytest.fixture(autouse=True)
def _a_part_for_each_block(monkeypatch):
    monkeypatch.setattr("forecaster.warehouse.commits.BLOCKS_PER_PART", 1)


def settings_with(tmp_path, name, sales=SALES, **options):
    sales.to_parquet(tmp_path / "sales.parquet")
    shelf_rows([*SALES.series_id.unique()[1:], "stray"], lead_time=2, review=3).to_parquet(tmp_path / "stock.parquet")
    numbers = [f"s03,{day(63).date()},12.3", f"all,{day(63).date()},500", f"s07,{day(64).date()},0"]
    (tmp_path / "overrides.csv").write_text("\n".join(["series_id,date,forecast", *numbers]))
    tables = {"source": "sales.parquet", "stock": "stock.parquet", "overrides": "overrides.csv"}
    return settings_for(tmp_path / name, **OPTIONS | {key: tmp_path / path for key, path in tables.items()} | options)


def spread_night(settings, number, loading=range(SHARDS)):
    run = begun(settings, number, "stage")
    for shard in loading:
        take_step(run, "load", shard)
    take_step(run, "prepare")
    return finish(run, "prepare")


@pytest.mark.parametrize("only_what_sold", [False, True])
def test_tasks_in_any_order_or_twice_equal_one_process(tmp_path, only_what_sold):
    sales = SALES[SALES.sales > 0] if only_what_sold else SALES
    one, spread = settings_with(tmp_path, "one", sales), settings_with(tmp_path, "spread", sales, shards=SHARDS)
    for number, loading in ((60, (3, 1, 0, 2)), (61, (2, 0, 1, 2, 3))):
        assert (
            spread_night(spread, number, loading).notes == run_night(one, to_day(day(number)), views_file=False).notes
        )
    assert_same(tmp_path / "one", tmp_path / "spread", VIEWS)
    assert 12.3 in view(tmp_path / "spread", "forecasts").forecast.to_numpy()
    assert view(tmp_path / "spread", "forecasts").groupby("date").forecast.sum()[day(63)] == pytest.approx(500)


def test_a_task_reads_only_the_files_and_lists_of_its_own_slots(tmp_path, monkeypatch):
    settings = settings_with(tmp_path, "w", SALES.drop(columns="promo"), shards=SHARDS)
    spread_night(settings, 60)
    slots_by_path = {file.path: (file.lo, file.hi) for file in current(Storage(settings.warehouse)).all_files()}

    def read_by(step):
        with failing(settings.warehouse, Fault(only=lambda name, _: name == "read")) as seen:
            step()
        return {path.removeprefix(f"{settings.warehouse}/") for _, path in seen.calls}

    run = begun(settings, 61, "stage")
    own = (SLOTS // SHARDS, 2 * SLOTS // SHARDS)
    paths = read_by(lambda: take_step(run, "load", 1))
    take(run, steps_between("load", "learn"))
    paths |= read_by(lambda: take_step(run, "forecast", 1))
    assert {slots_by_path[path] for path in paths & slots_by_path.keys()} == {own}
    parts = {tuple(map(int, path.removesuffix(".json").split("-")[-2:])) for path in paths if "-part-" in path}
    assert parts == {own, (0, SLOTS)} and not any(path.startswith("manifests") for path in paths)

    take(run, steps_between("forecast", "reconcile"))
    paths = read_by(lambda: take_step(run, "adjust", 1))
    names = {tuple(path.split("/")[-1].split("-")[:2]) for path in paths if re.search("distribution|stock", path)}
    assert names == {("distribution", str(own[0])), ("stock", str(own[0]))}

    for shard in reversed(range(SHARDS)):
        take_step(run, "adjust", shard)
    paths = read_by(lambda: finish(run, "check"))
    assert not [path for path in paths if re.search("distribution|demand|forecasts|sales|state", path.split("/")[-1])]
    assert view(tmp_path / "w", "forecasts").groupby("date").forecast.sum()[day(63)] == pytest.approx(500)


def test_a_run_that_was_planned_before_an_upgrade_does_not_lose_its_overrides_silently(tmp_path):
    settings = settings_with(tmp_path, "w")
    run = begun(settings, 60, "prepare")
    run.save("prepare", RootModel(run.prepared.model_dump(mode="json", exclude={"targets"})))
    with pytest.raises(WarehouseError, match="before an upgrade"):
        take_step(run, "learn")


def test_the_shards_supersede_a_day_that_is_run_again(tmp_path):
    settings = settings_with(tmp_path, "w", shards=SHARDS)
    spread_night(settings, 60)
    first = view(tmp_path / "w", "forecasts")
    (tmp_path / "overrides.csv").write_text(f"series_id,date,forecast\nall,{day(63).date()},900")
    run = begun(settings, 60)
    with failing(settings.warehouse, Fault(only=lambda name, _: name == "read")) as seen:
        finish(run, "gather")
    assert not [path for _, path in seen.calls if re.search("/(forecasts|weights|past_why)-", path)]
    superseded = view(tmp_path / "w", "superseded_forecasts")
    assert sorted(superseded.forecast) == sorted(first.forecast) and set(superseded.superseded_by) == {run.id}
    assert len(view(tmp_path / "w", "forecast_history")) == len(first)


def test_a_day_that_was_mended_during_its_rerun_is_in_the_history_once(tmp_path):
    settings = settings_with(tmp_path, "w", shards=SHARDS)
    spread_night(settings, 60)
    rows = len(view(tmp_path / "w", "forecasts"))
    (tmp_path / "overrides.csv").write_text(f"series_id,date,forecast\nall,{day(63).date()},900")
    run = begun(settings, 60)
    max((tmp_path / "w").glob(f"data/{current(run.storage).run_id}/forecasts-*")).write_text("damaged")
    assert doctor(settings).mended
    finish(run, "gather")
    assert len(view(tmp_path / "w", "forecast_history")) == rows
    assert view(tmp_path / "w", "forecasts").groupby("date").forecast.sum()[day(63)] == pytest.approx(900)


def test_the_same_figures_under_another_header_are_another_stock(tmp_path):
    settings = settings_with(tmp_path, "w")
    for column in ("min_order", "unit_cost"):
        shelf_rows(["s05"], on_hand=0, lead_time=2, review=3, **{column: 500}).to_parquet(tmp_path / "stock.parquet")
        result = run_night(settings, to_day(day(60)), views_file=False)
    assert result.kind == "rerun" and view(tmp_path / "w", "orders").quantity.max() < 500


def test_a_shard_with_no_stock_of_its_own_orders_nothing(tmp_path):
    settings = settings_with(tmp_path, "w", shards=SHARDS)
    shelf_rows(["s05"], on_hand=0, lead_time=2, review=3).to_parquet(tmp_path / "stock.parquet")
    assert "no row for 15 series" in str(spread_night(settings, 60))
    assert view(tmp_path / "w", "orders").query("quantity > 0").series_id.tolist() == ["s05"]


def test_the_parts_of_manifests_are_kept_swept_and_mended_with_them(tmp_path):
    settings = settings_with(tmp_path, "w", shards=SHARDS)
    storage = Storage(settings.warehouse)
    for number in range(58, 63):
        run_night(settings, to_day(day(number)), views_file=False)
    manifest = current(storage)
    folder = tmp_path / "w" / "manifests"
    assert json.loads(max(folder.glob("manifest-*")).read_text())["files"] == []
    assert commit(storage, lambda same: same).all_files() == current(storage).all_files() == manifest.all_files()

    lost_the_race = shutil.copytree(max(folder.glob("parts-*")), folder / f"parts-{manifest.number:08d}-other")
    about_to_commit = shutil.copytree(lost_the_race, folder / f"parts-{manifest.number + 2:08d}-next")
    assert sweep(storage) is None
    assert not lost_the_race.exists() and about_to_commit.exists()
    shutil.rmtree(about_to_commit)
    assert len(list(folder.glob("parts-*"))) == len(numbers(storage)) == 5

    before = set(storage.list("data"))
    part = max(max(folder.glob("parts-*")).iterdir())
    part.write_text(part.read_text().replace("forecasts-", "forecastz-"))
    with pytest.raises(DamagedFileError):
        current(storage)
    assert "damaged" in sweep(storage) and set(storage.list("data")) == before
    assert "went back to the commit before" in doctor(settings).left[0]
    assert current(storage).all_files() == manifest.all_files()
