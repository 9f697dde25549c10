from dataclasses import replace

import numpy as np
import pytest

from forecaster.drivers.terms import EVENTS, PARTS, SEASON
from forecaster.models.boosted.model import Boosted
from tests.models.cases import plain


@pytest.mark.parametrize("part", [SEASON, EVENTS])
@pytest.mark.parametrize(("days", "truth"), [(400, 1), (800, np.e)], ids=["once", "twice"])
def test_the_trees_build_on_a_date_s_effect_only_once_the_dates_have_come_again(part, days, truth):
    random = np.random.default_rng(0)
    effects = np.zeros((30, days + 2, len(PARTS)))
    effects[:, :, part] = 0.1 * (random.random(days + 2) < 0.2)
    effects[:, -2:, part] = [0, 0.1]
    sales = random.poisson(20 * np.exp(10 * effects[:, :, part]))
    drivers = np.zeros((30, days + 2, 0))
    model = Boosted()
    past = plain(sales[:, :days], effects=effects[:, :days], drivers=drivers[:, :days])
    ahead = plain(sales[:, days:], effects=effects[:, days:], drivers=drivers[:, days:])
    ahead = replace(ahead, days=ahead.days + days, learned=model.learn(past, np.ones(30)))
    ordinary, special = model.forecast(model.fit(past), np.array([1, 2]), ahead).mean(axis=0)
    assert special / ordinary == pytest.approx(truth, rel=0.25)
