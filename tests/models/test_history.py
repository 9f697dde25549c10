import numpy as np

from forecaster.models.history import gapless


def test_a_gap_takes_its_weekday_and_a_weekday_never_seen_takes_the_mean():
    sales = np.resize([1.0, 2, 3, 4, 5, 9, np.nan], 42)
    sales[33] = np.nan
    filled = gapless(sales[None, None], np.ones((1, 1)))[0, 0]
    assert (filled[33], filled[27]) == (9, 4)


def test_a_series_stands_in_for_an_unknown_companion():
    values = np.array([[[2.0, 4.0], [np.nan, np.nan]], [[2.0, 4.0], [0.0, 0.0]]])
    assert (gapless(values, np.array([[4, np.nan], [4, 0]])) == [0.5, 1]).all()
