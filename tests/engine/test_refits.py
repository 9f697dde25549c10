"""When a first run fits its models."""

from collections import defaultdict

import numpy as np
import pytest

from forecaster.engine import step
from forecaster.periods import to_day
from tests.shop import LIGHT, assert_same, day, night, shop


def test_a_catalogue_that_is_its_own_sample_is_stepped_once(tmp_path, monkeypatch):
    days = []
    taken = step.step
    monkeypatch.setattr(step, "step", lambda state, day: days.append(state.day) or taken(state, day))
    night(shop(promo=False), tmp_path / "once", **LIGHT)
    assert days == []  # the sample has its own name for `step`
    monkeypatch.setattr("forecaster.night.block.state_in_sample", lambda *_: None)
    night(shop(promo=False), tmp_path / "twice", **LIGHT)
    assert len(days) == LIGHT["warm_up_days"]
    assert_same(tmp_path / "once", tmp_path / "twice")


@pytest.mark.parametrize(("warm_up", "expected"), [(112, [112, 56]), (130, [130, 112, 56])])
def test_a_warm_up_refits_every_eight_weeks_and_once_in_its_last_week(tmp_path, monkeypatch, warm_up, expected):
    days_back = defaultdict(set)
    refit = step.refit

    def noting(state, inputs, rows):
        for key in inputs.panel.keys[rows]:
            days_back[key].add(to_day(day(249)) - state.day)
        refit(state, inputs, rows)

    monkeypatch.setattr(step, "refit", noting)
    night(shop(12, 250, promo=False), tmp_path, models=["smooth_medium"], warm_up_days=warm_up, horizon=7)
    *earlier, last = np.array([sorted(days, reverse=True) for days in days_back.values()]).T
    assert [set(days) for days in earlier] == [{days} for days in expected]
    assert last.max() < 7 and len(set(last)) > 3
