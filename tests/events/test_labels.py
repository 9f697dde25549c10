import numpy as np
import pytest

from forecaster.events import event_days
from forecaster.events.labels import soon


def weekly_sales():
    """Saturdays sell four times as much, which is no spike."""
    return np.resize([50.0, 50, 50, 50, 50, 200, 50], (1, 140)) + np.random.default_rng(0).normal(0, 3, (1, 140))


@pytest.mark.parametrize(("label", "day"), [("spike", 100), ("collapse", 120)])
def test_a_day_is_judged_against_its_weekday(label, day):
    sales = weekly_sales()
    sales[0, [100, 120, 130]] = 120, 5, np.nan
    events = event_days(label, sales)
    assert np.flatnonzero(events == 1).tolist() == [day]
    assert np.flatnonzero(np.isnan(events)).tolist() == [*range(42), 130]
    np.testing.assert_array_equal(event_days(label, sales[:, :110] * 1000), events[:, :110])


def test_a_stockout_is_the_first_flagged_day():
    sales, flags = np.array([[np.nan, 2, np.nan, np.nan, 3]]), np.array([[0, 0, 1, 1, 0]])
    np.testing.assert_array_equal(event_days("stockout", sales, flags), [[np.nan, 0, 1, 0, 0]])


def test_a_label_looks_only_at_the_days_after():
    events = np.array([[0, 0, 0, 1, 0, np.nan, np.nan, 0]])
    np.testing.assert_array_equal(soon(events, 2), [[0, 1, 1, 0, np.nan, 0, np.nan, np.nan]])


@pytest.mark.parametrize(("label", "message"), [("stockout", "needs a stockout column"), ("boom", "must be one of")])
def test_refuses_a_label_it_cannot_make(label, message):
    with pytest.raises(ValueError, match=message):
        event_days(label, weekly_sales())
