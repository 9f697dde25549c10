from types import SimpleNamespace

import numpy as np
import pytest

from forecaster.drivers.effects import Replaced, blank_past_effects, retire
from forecaster.periods import DAILY


@pytest.mark.parametrize(("day", "expected"), [(9, [0, 0, 0]), (10, [10, 10, 0]), (16, [10, 10, 0]), (17, [17, 10, 0])])
def test_the_effects_are_read_as_they_stood_at_the_end_of_a_day(day, expected):
    """Each refit writes its day into the effects. Series 0 has two refits, series 1 has one, and series 2 has none."""
    effects = SimpleNamespace(own=np.zeros((3, 2)), season=np.zeros((3, 2)), peaks=np.zeros((3, 2)))
    past = blank_past_effects(effects, 28, DAILY)
    for refit_day, rows in ((10, [0, 1]), (17, [0])):
        retire(past, effects, np.array(rows), refit_day)
        effects.own[rows] = refit_day
    assert Replaced.since(day, past).as_it_was(lambda some: some.own[..., 1], effects).tolist() == expected
    assert effects.own[:, 1].tolist() == [17, 10, 0]
