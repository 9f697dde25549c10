from datetime import timedelta

import numpy as np
import pytest

import forecaster
from forecaster.report.page_data import PageData
from forecaster.report.series import details, search
from forecaster.warehouse.storage.storage import Storage
from tests.report import shop


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("", shop.NAMES[::-1]),
        ("BREAD food", ["Rye bread"]),
        ("żÓŁw", [shop.AWKWARD]),
        ("%", [shop.AWKWARD]),
        ("_", []),
        ("' OR true --", []),
        (shop.IMAGE, [shop.IMAGE, shop.SCRIPT]),
    ],
)
def test_search_takes_words_as_they_are(snapshot, text, names):
    assert [row["series_id"] for row in search(snapshot, text)["series"]] == names


def test_search_counts_beyond_its_limit(snapshot):
    found = search(snapshot, "food", limit=2)
    assert (found["total"], len(found["series"])) == (3, 2)


def test_details_agree_with_the_views(snapshot, warehouse):
    history = forecaster.query("FROM forecast_history ORDER BY as_of, date", warehouse)
    found = details(snapshot, [*shop.NAMES, "no such series"])
    assert sorted(series["series_id"] for series in found) == sorted(shop.NAMES)
    for series in found:
        (past,) = series["past"]
        published = history[history.series_id == series["series_id"]].forecast
        assert past["forecast"] + series["forecast"]["forecast"] == list(published)
        parts = [values for name, values in series["why"].items() if name not in ("occasion", "override_reason")]
        assert np.sum(parts, axis=0) == pytest.approx(series["forecast"]["forecast"])
        assert series["weights"]["nights"] == [shop.LAST - timedelta(3), shop.LAST]
        for band in series["weights"]["bands"].values():
            assert np.sum(list(band.values()), axis=0) == pytest.approx(1, abs=0.002)
        assert [row["days"] for row in series["lead_time"]] == [7, 14, 28]


def test_sales_are_zero_with_no_row_and_unknown_where_demand_was_not_seen(snapshot):
    (milk,) = details(snapshot, ["Milk"])
    by_age = milk["sales"]["values"][::-1]
    assert len(by_age) == shop.DAYS
    assert (by_age[5], by_age[6], by_age[9]) == (None, 0, None)
    assert by_age[0] == shop.sales().set_index(["series_id", "date"]).sales["Milk", shop.LAST]


def test_shortened_details_keep_the_latest(snapshot):
    (milk,) = details(snapshot, ["Milk"], days=10, nights=1)
    assert (len(milk["sales"]["values"]), milk["weights"]["nights"]) == (10, [shop.LAST])


def test_a_first_run_has_no_past(one_run):
    assert details(PageData(Storage(one_run)), ["Milk"])[0]["past"] == []
