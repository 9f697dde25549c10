"""A night leaves the source's unchanged files alone, and loads just what a full read would."""

import os
import shutil

import pandas as pd
import pytest

from forecaster.airflow.waiting import last_day_in_source
from forecaster.errors import BlockedError, SourceError
from forecaster.jobs.withdraw import withdraw
from forecaster.periods import to_day
from forecaster.sales.loading.staging import Stage
from forecaster.warehouse.manifest import of_kind
from forecaster.warehouse.storage.storage import Storage
from tests.shop import LIGHT, ask, begun, day, night, settings_for, shop

pytestmark = pytest.mark.scenario

SALES = shop(30, 50, promo=False).astype({"sales": int})
LOADED = 39  # the last day of the first run
OPTIONS = LIGHT | {"models": ["recent_mean"], "warm_up_days": 2, "horizon": 2}


def write(folder, name, first, last=None, sales=SALES):
    """Dates are written day first, which few single days show."""
    rows = sales[sales.date.between(day(first), day(last or first))]
    rows.to_csv(folder / f"{name}.csv", index=False, date_format="%d/%m/%Y")


def spoil(*paths):
    """So that a file cannot be read, and looks as it did."""
    for path in paths:
        found = path.stat()
        path.write_bytes(b"\0" * found.st_size)
        os.utime(path, ns=(found.st_atime_ns, found.st_mtime_ns))


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    root = tmp_path_factory.mktemp("first")
    (folder := root / "sales").mkdir()
    for name, first in zip("abcd", range(0, LOADED, 10), strict=True):
        write(folder, name, first, first + 9)
    night(str(folder), root / "w", **OPTIONS)
    shutil.copytree(folder, root / "as_loaded")
    return root


@pytest.fixture
def folder(first_run):
    shutil.rmtree(first_run / "sales")
    return shutil.copytree(first_run / "as_loaded", first_run / "sales")


@pytest.fixture
def w(first_run, tmp_path):
    return shutil.copytree(first_run / "w", tmp_path / "w")


def loaded(folder, w, **options):
    """The stored rows, the days' fingerprints and the notes, after a load that is not published."""
    storage = Storage(w)
    context = begun(settings_for(w, source=folder, **OPTIONS | options), last="prepare").prepared
    rows = pd.concat(storage.read_table(file).to_pandas() for file in of_kind(context.sales_store.files, "sales"))
    return rows.set_index(["series_id", "date"]).sales.sort_index(), context.sales_store.fingerprints, context.notes


def new_day(folder):
    write(folder, "e", 40)


def old_correction(folder):
    write(folder, "b", 10, 19, SALES.assign(sales=SALES.sales + (SALES.date == day(12))))


def more_lines_for_a_loaded_day(folder):
    write(folder, "e", 39, 40, SALES.assign(sales=1.0))


def bad_number(folder):
    write(folder, "e", 40, sales=SALES.assign(sales=SALES.sales.astype(str).mask(SALES.series_id == "s01", "x")))


def old_file_removed(folder):
    (folder / "a.csv").unlink()


@pytest.mark.parametrize(
    ("change", "unread"),
    [
        (new_day, "abcd"),
        (old_correction, "acd"),
        (more_lines_for_a_loaded_day, "abc"),
        (bad_number, "abcd"),
        (old_file_removed, "bcd"),
    ],
)
def test_it_equals_a_full_read_and_opens_no_other_file(folder, w, change, unread):
    change(folder)
    options = {"overlap": "sum", "max_bad_share": 0.5}
    if change in (more_lines_for_a_loaded_day, bad_number):  # other settings mean a full read, so load with them first
        (later := folder / "e.csv").rename(folder / ".e")
        night(str(folder), w, rerun=True, **OPTIONS | options)
        (folder / ".e").rename(later)
    else:
        options = {}
    expected, fingerprints, _ = loaded(folder, w, read_all=True, **options)
    spoil(*(folder / f"{name}.csv" for name in unread))
    found = loaded(folder, w, **options)
    assert found[0].equals(expected) and found[1] == fingerprints
    assert f"Files of the source that have not changed, and were not read: {len(unread)}." in found[2]
    with pytest.raises(SourceError):
        loaded(folder, w, read_all=True, **options)


@pytest.mark.parametrize("corrected", [(12, 13), (12, 14), (11, 12, 18)])
def test_the_days_between_two_corrections_are_not_loaded_again(folder, w, monkeypatch, corrected):
    staged = []
    split = Stage.split

    def watched(stage, *arguments):
        staged.extend(stage.con.sql(f"SELECT DISTINCT date FROM {stage.lines} ORDER BY date").fetchall())
        return split(stage, *arguments)

    monkeypatch.setattr(Stage, "split", watched)
    days = [day(number) for number in corrected]
    sales = SALES.assign(sales=SALES.sales + SALES.date.isin(days))
    write(folder, "b", 10, 19, sales)
    assert loaded(folder, w)[0].sum() == sales[sales.date <= day(LOADED)].sales.sum()
    assert staged == [(one.date(),) for one in days]


def test_night_after_night_and_the_wait_for_sales(folder, w):
    for number, earlier in ((40, "abcd"), (41, ["40"])):
        spoil(*(folder / f"{name}.csv" for name in earlier))
        assert last_day_in_source(settings_for(w, source=folder)) == day(number - 1).date()
        assert night(str(folder), w, **OPTIONS).kind == "unchanged"
        write(folder, number, number)
        assert night(str(folder), w, **OPTIONS).as_of == day(number).date()
    assert ask(w, "SELECT sum(sales) FROM sales").iat[0, 0] == SALES[SALES.date <= day(41)].sales.sum()


def test_days_that_were_still_to_come_are_read_again(folder, w):
    write(folder, "e", 40, 45)
    night(str(folder), w, 41, **OPTIONS)
    night(str(folder), w, 44, **OPTIONS)
    assert ask(w, "SELECT sum(sales) FROM sales").iat[0, 0] == SALES[SALES.date <= day(44)].sales.sum()


def test_a_load_from_elsewhere_in_between_means_a_full_read(folder, w):
    night(SALES[SALES.date == day(5)].assign(sales=99.0), w, **OPTIONS | {"publish_anyway": True})
    assert loaded(folder, w)[0].max() == SALES[SALES.date <= day(LOADED)].sales.max()


@pytest.mark.parametrize(
    "text",
    [
        "series_id,store,category,date,sales\ns00,A,x,11/02/2033,1\n",
        "series_id,store,category,date,sales\ns00,A,x,11/02/2003,1\n",
        "series_id,store,category,date,sales\ns00,A,x,11/02/2023,500 g\n",
        "series_id,store,category,date,sales,promo\ns00,A,x,11/02/2023,1,1\n",
    ],
    ids=["a later year", "an earlier year", "a unit", "a column"],
)
def test_a_file_that_is_unlike_the_others_is_judged_beside_them(folder, w, text):
    (folder / "e.csv").write_text(text)
    assert not any("were not read" in note for note in loaded(folder, w)[2])


def test_a_withdrawn_or_blocked_night_is_read_again(folder, w):
    write(folder, "e", 40, sales=SALES.assign(sales=SALES.sales * 1000))
    for _ in range(2):
        with pytest.raises(BlockedError):
            night(str(folder), w, **OPTIONS)
    new_day(folder)
    night(str(folder), w, **OPTIONS)
    withdraw(settings_for(w))
    assert to_day(night(str(folder), w, **OPTIONS).as_of) == to_day(day(40))
    assert ask(w, "SELECT sum(sales) FROM sales").iat[0, 0] == SALES[SALES.date <= day(40)].sales.sum()


def test_partitions_in_a_bucket(bucket, tmp_path):
    def put(first, last):
        SALES[SALES.date.between(day(first), day(last))].to_parquet(f"{bucket}/sales/part={first}/0.parquet")

    put(0, 19)
    put(20, LOADED)
    night(f"{bucket}/sales", tmp_path, **OPTIONS)
    put(20, 40)
    result = night(f"{bucket}/sales", tmp_path, **OPTIONS)
    assert result.as_of == day(40).date() and "were not read: 1." in str(result)


def test_a_neighbour_that_is_read_for_one_day_does_not_load_its_others(folder, w):
    write(folder, "c2", 29, 30, SALES.assign(sales=1.0))
    night(str(folder), w, **OPTIONS | {"overlap": "sum", "publish_anyway": True})
    write(folder, "e", 39, 40, SALES.assign(sales=1.0))
    expected = loaded(folder, w, overlap="sum", read_all=True)[0]
    spoil(folder / "c2.csv")
    assert loaded(folder, w, overlap="sum")[0].equals(expected)


def test_a_restatement_that_is_taken_away_gives_back_the_first_figures(folder, w):
    write(folder, "e", 5, sales=SALES.assign(sales=SALES.sales + 1))
    night(str(folder), w, **OPTIONS | {"overlap": "last"})
    (folder / "e.csv").unlink()
    assert loaded(folder, w, overlap="last")[0].sum() == SALES[SALES.date <= day(LOADED)].sales.sum()


def test_other_flags_mean_a_full_read(folder, w):
    assert not any("were not read" in note for note in loaded(folder, w, decimal_mark="comma")[2])


def test_a_doubtful_decimal_mark_is_settled_by_the_other_files(folder, w):
    header = "series_id,store,category,date,sales\n"
    (folder / "e.csv").write_text(header + 's00,A,x,11/02/2023,"1,5"\n')
    night(str(folder), w, **OPTIONS | {"publish_anyway": True})
    (folder / "f.csv").write_text(header + 's00,A,x,12/02/2023,"1,250"\n')
    assert loaded(folder, w)[0]["s00", day(41).date()] == 1.25


def test_the_unit_of_the_other_files_is_read_in_a_file_that_seldom_writes_it(tmp_path):
    (folder := tmp_path / "sales").mkdir()
    weighed = SALES.assign(sales=SALES.sales.astype(str) + " kg")
    write(folder, "a", 0, LOADED, weighed)
    night(str(folder), tmp_path / "w", **OPTIONS)
    write(folder, "b", 40, sales=weighed.assign(sales=weighed.sales.where(weighed.series_id == "s00", "2")))
    rows, _, notes = loaded(folder, tmp_path / "w")
    assert any("were not read" in note for note in notes)
    assert rows["s00", day(40).date()] == SALES.sales[40]
