"""The first load settles the columns' roles, and a rebuild says what caused it."""

import shutil

import numpy as np
import pytest

from forecaster.errors import SourceError
from forecaster.warehouse.commits import current
from forecaster.warehouse.storage.storage import Storage
from tests.shop import LIGHT, assert_same, day, night, shop, view

pytestmark = pytest.mark.scenario

SALES = shop(6, 240, promo=False).drop(columns="category").assign(refunded=lambda rows: 2.5 * (rows.index % 11))
LAST = 100


def days(first, last=None):
    return SALES[SALES.date.between(day(first), day(last or first))]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    night(days(0, LAST), folder := tmp_path_factory.mktemp("made"), **LIGHT)
    return folder


@pytest.fixture
def w(made, tmp_path):
    return shutil.copytree(made, tmp_path / "w")


@pytest.mark.slow
@pytest.mark.parametrize(
    "columns",
    [{"refunded": 0}, {"voucher": 0}, {"voucher": [0, 1] * 3}, {"promo": 0}, {"price": np.nan}, {"sky": "grey"}],
)
def test_one_days_file_changes_no_column(w, made, tmp_path, columns):
    assert "rebuilt" not in str(night(days(LAST + 1).assign(**columns), w, **LIGHT))
    night(days(LAST + 1), clean := shutil.copytree(made, tmp_path / "clean"), **LIGHT)
    assert_same(w, clean, ("forecasts", "sales", "series"))


def test_a_column_that_has_held_amounts_never_becomes_a_flag(w):
    night(days(LAST + 1, LAST + 30).assign(refunded=lambda rows: rows.index % 2), w, **LIGHT)
    assert "refunded" not in view(w, "sales")


def test_a_new_flag_is_taken_after_two_weeks(w):
    def with_flag(*span):
        return str(night(days(*span).assign(leaflet=lambda rows: np.arange(len(rows)) % 2), w, **LIGHT))

    assert "becomes a driver if" in with_flag(LAST + 1, LAST + 13) and "leaflet" not in view(w, "sales")
    assert 'because the driver "leaflet" (a flag) is new.' in with_flag(LAST + 14)
    assert 'This source lacks "leaflet"' in str(night(days(LAST + 15), w, **LIGHT))


@pytest.mark.parametrize(
    ("columns", "settings", "cause"),
    [
        ({"promo": 1}, {}, 'the driver "promo" is new'),
        ({"category": "tea"}, {}, 'the grouping "category" is new'),
        ({}, {"driver_column": ["refunded"]}, 'the driver "refunded" (a number) is new'),
        ({}, {"horizon": 9, "rule": "ms"}, '`horizon` changed from 7 to 9, and `rule` changed from "nnls" to "ms"'),
    ],
)
def test_a_rebuild_says_what_changed(w, columns, settings, cause):
    note = f"The state was rebuilt from the sales, because {cause}."
    assert note in night(days(LAST + 1).assign(**columns), w, **LIGHT | settings).notes


@pytest.mark.slow
def test_a_rebuild_names_the_old_days_that_changed_or_the_lost_file(w, tmp_path):
    night(days(LAST + 1, 230), w, **LIGHT)
    lost = shutil.copytree(w, tmp_path / "lost")
    restated = days(100, 151).assign(sales=lambda rows: rows.sales + 1)
    assert f"sales of 52 days from {day(100).date()} to {day(151).date()} changed" in str(night(restated, w, **LIGHT))
    (lost / next(file.path for file in current(Storage(lost)).files if file.kind == "pooled")).unlink()
    assert "pooled state was missing" in str(night(days(231), lost, **LIGHT))


def test_the_run_without_the_flags_reads_the_same_columns(tmp_path):
    odd = SALES.rename(columns={"series_id": "ref", "sales": "out", "date": "sold"}).assign(sales=9.5, date=day(0))
    flags = {"key_column": ["ref"], "sales_column": ["out"], "date_column": "sold", "driver_column": ["refunded"]}
    night(odd[odd.sold <= day(LAST)], tmp_path / "told", **LIGHT | flags)
    shutil.copytree(tmp_path / "told", tmp_path / "not")
    night(odd[odd.sold == day(LAST + 1)], tmp_path / "told", **LIGHT | flags)
    night(odd[odd.sold == day(LAST + 1)], tmp_path / "not", **LIGHT)
    assert_same(tmp_path / "told", tmp_path / "not", ("forecasts", "sales"))


def test_another_column_is_not_taken_for_a_missing_quantity(w):
    with pytest.raises(SourceError, match='was in the column "sales"'):
        night(days(LAST + 1).drop(columns=["sales", "refunded"]).assign(revenue=80.5), w, **LIGHT)
    assert 'now read from "qty"' in str(night(days(LAST + 1).rename(columns={"sales": "qty"}), w, **LIGHT))
