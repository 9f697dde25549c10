"""When a first run fits its models."""

from collections import defaultdict

import numpy as np
import pytest

from forecaster.engine import step
from forecaster.periods import to_day
from tests.shop import day, night, shop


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
