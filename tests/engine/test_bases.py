from types import SimpleNamespace

import numpy as np

from forecaster.engine.predict import screen


def test_a_forecast_is_absurd_above_twenty_times_the_best_day_and_the_highest_peak_to_come():
    multipliers = [[1, 1], [1, 3], [0.5, 0.5]]
    effects = SimpleNamespace(peaks=np.log(multipliers, dtype=np.float32))
    bases = np.tile([-5.0, 199, 201, 599, 601], (3, 1, 1))
    screen(bases, SimpleNamespace(peak=np.full(3, 10.0), effects=effects))
    plain = [0, 199, np.nan, np.nan, np.nan]
    np.testing.assert_array_equal(bases[:, 0], [plain, [0, 199, 201, 599, np.nan], plain])
