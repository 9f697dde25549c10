import numpy as np
import pytest

from forecaster.errors import SettingsError
from forecaster.jobs.event_risk import assess
from tests.shop import LIGHT, day, night, settings_for, table, view


def planted():
    """Each event follows six rises in a row. Series s0 has just had them."""
    random = np.random.default_rng(0)
    sales, events = random.poisson(30, (30, 300)).astype(float), np.zeros((30, 300), bool)
    for s in range(30):
        for t in range(15 + s % 9, 280, 37):
            sales[s, t : t + 7], events[s, t + 10] = 16 + 5 * np.arange(7), True
    sales[0, -7:] = 16 + 5 * np.arange(7)
    rows = table(**{f"s{s}": values for s, values in enumerate(sales)})
    return rows, rows[events.ravel()][["series_id", "date"]]


@pytest.mark.slow
def test_labelled_days_are_learned_and_written_nightly(tmp_path):
    sales, labels = planted()
    labels.to_csv(path := str(tmp_path / "labels.csv"), index=False)
    night(sales, tmp_path / "w", 298, **LIGHT)
    assert assess(settings_for(tmp_path / "w"), path).auc > 0.7
    assert len(view(tmp_path / "w", "event_risk")) == 30
    night(sales, tmp_path / "w", events=path, **LIGHT)
    risk = view(tmp_path / "w", "event_risk").set_index("series_id")
    assert set(risk.as_of) == {day(299)} and risk.probability["s0"] > 2 * risk.probability.median()


def test_an_event_that_cannot_be_learned_does_not_stop_the_night(tmp_path):
    assert "no event risk tonight" in str(night(table(a=[5] * 90), tmp_path, events="spike", **LIGHT))
    with pytest.raises(SettingsError, match="stockout column"):
        assess(settings_for(tmp_path), "stockout")
