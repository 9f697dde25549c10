"""What the engine relies on, for every name in MODELS and for each variant that takes a path of its own."""

from dataclasses import replace

import numpy as np
import pytest

from forecaster.models import MODELS, build_model
from forecaster.models.base import PooledModel
from forecaster.numerics.arrays import by_path, from_paths
from tests.models.cases import part, plain, rms, unseen

CUT, STEPS, LEADS = 300, 9, np.arange(1, 367)
KINDS = ("steady", "sparse", "gapped", "shut_sundays", "late", "constant", "never_sold", "one_sale", "long_stockout")
SLOW_TO_COMPILE = ("bagging", "knn")
VARIANTS = [
    ("auto_arima", {"criterion": "holdout", "seasonal": (1, 0, 1)}),
    ("ssa", {"companion": True, "components": [0, 1, 2]}),
    ("fls", {"known_ahead": False, "stiffness": 10}),
    ("knn", {"companion": True}),
    ("period_ar", {"companion": True}),
    ("period_ar", {"mode": "period", "generated": False, "ridge": 0}),
    ("short_series", {"criterion": "h", "splits": "leave_one_out", "constant": False}),
    ("short_series", {"criterion": "bootstrap", "resampling": "residuals"}),
    ("bagging", {"lags": 2, "steps": 1}),
]


def catalogue():
    """A row for each of KINDS."""
    random, shape = np.random.default_rng(0), (len(KINDS), CUT + STEPS + len(LEADS))
    week, promo = np.resize([0.8, 0.9, 0.9, 1.0, 1.1, 1.4, 0.9], shape[1]), random.random(shape) < 0.05
    sales = random.poisson(40 * week * (1 + 0.2 * promo)).astype(float)
    sales[1] = random.poisson(0.2, shape[1])
    sales[2, random.random(shape[1]) < 0.2] = sales[3, 6::7] = sales[4, :150] = sales[8, 220:] = np.nan
    sales[5], sales[6], sales[7] = 3.0, 0.0, np.arange(shape[1]) == 100
    companion = random.poisson(100 * week, shape).astype(float)
    companion[1], companion[2, ::5], companion[3] = np.nan, np.nan, 0.0
    drivers = np.stack([promo, np.zeros(shape)], axis=2)
    return plain(sales, drivers=drivers, effects=np.zeros((*shape, 6)), companion=companion)


class Case:
    def __init__(self, kind, options):
        self.model, days = build_model(kind, options, {"horizon": len(LEADS)}), catalogue()
        self.days = replace(days, **dict.fromkeys({"drivers", "effects", "companion"} - set(self.model.needs)))
        if isinstance(self.model, PooledModel):
            sample = part(days, rows=np.tile(np.arange(5), 3), columns=slice(CUT))
            self.days = replace(self.days, learned=self.model.learn(sample, np.ones(15)))
        self.state = self.advance(self.days)
        self.forecasts = self.forecast(self.state, self.days)

    def advance(self, days, state=None):
        state = self.model.fit(part(days, columns=slice(CUT))) if state is None else state
        for day in range(CUT, CUT + STEPS):
            self.model.step(state, part(days, columns=[day]))
        return state

    def forecast(self, state, days, leads=LEADS):
        return self.model.forecast(state, leads, unseen(part(days, columns=CUT + STEPS - 1 + leads)))

    def run(self, days):
        return self.forecast(self.advance(days), days)


def as_case(kind, options):
    marks = [pytest.mark.slow] if kind in SLOW_TO_COMPILE else []
    return pytest.param((kind, options), id="-".join([kind, *options]), marks=marks)


@pytest.fixture(scope="module", params=[as_case(kind, {}) for kind in MODELS] + [as_case(*pair) for pair in VARIANTS])
def case(request):
    return Case(*request.param)


pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_a_state_is_numeric_arrays_shaped_like_the_blank(case):
    def layout(state):
        return {name: (array.shape, array.dtype) for name, array in by_path(state).items()}

    assert layout(case.state) == layout(case.model.blank(len(KINDS), 2))
    assert all(len(array) == len(KINDS) and array.dtype.kind in "biuf" for array in by_path(case.state).values())
    assert all(values.shape == (len(KINDS),) for values in case.model.parameters(case.state).values())


def test_a_blank_state_steps_and_sleeps(case):
    state = case.model.blank(len(KINDS), 2)
    case.advance(unseen(case.days), state)
    assert np.isnan(case.forecast(state, case.days)).all()
    case.advance(case.days, state)
    assert case.forecast(state, case.days).shape == case.forecasts.shape
    assert case.model.parameters(state).keys() == case.model.parameters(case.state).keys()


def test_forecasts_are_finite_and_sane_for_a_year(case):
    forecasts = dict(zip(KINDS, case.forecasts, strict=True))
    assert np.isfinite(case.forecasts[:-1]).all() and not np.isinf(case.forecasts).any()
    assert not (np.abs(case.forecasts) > 20 * np.nanmax(case.days.sales, axis=1, keepdims=True) + 1e-9).any()
    for kind in ("steady", "gapped", "shut_sundays", "late"):
        assert rms(forecasts[kind][:28] - 40) < 15, kind
    np.testing.assert_allclose(forecasts["constant"][:28], 3, rtol=0.25)


def test_a_row_depends_on_that_row_alone(case):
    for rows in ([4], [7, 2, 0]):
        np.testing.assert_array_equal(case.run(part(case.days, rows=rows)), case.forecasts[rows])


@pytest.mark.parametrize("unit", [1000.0, 0.0037])
def test_forecasts_scale_with_sales(case, unit):
    companion = None if case.days.companion is None else case.days.companion * unit
    scaled = case.run(replace(case.days, sales=case.days.sales * unit, companion=companion))
    np.testing.assert_allclose(scaled / unit, case.forecasts, rtol=1e-7, atol=1e-9)


def test_a_lead_does_not_depend_on_the_others_asked_for(case):
    leads = np.array([1, 4, 11, 45])
    np.testing.assert_allclose(case.forecast(case.state, case.days, leads), case.forecasts[:, leads - 1], atol=1e-10)


def test_a_copy_of_the_state_is_all_that_a_new_model_needs(case, request):
    kind, options = request.node.callspec.params["case"]
    model = build_model(kind, options, {"horizon": len(LEADS)})
    stored = {path: array.copy() for path, array in by_path(case.state).items()}
    state = from_paths(model.blank(1, 2), stored)
    ahead = unseen(part(case.days, columns=slice(CUT + STEPS, None)))
    np.testing.assert_array_equal(model.forecast(state, LEADS, ahead), case.forecasts)
    for path, array in by_path(case.state).items():
        np.testing.assert_array_equal(stored[path], array, err_msg=f"forecast changed {path}")


def test_fit_neither_changes_nor_keeps_its_input(case):
    past = part(case.days, columns=slice(CUT))
    state = case.model.fit(past)
    np.testing.assert_array_equal(past.sales, case.days.sales[:, :CUT])
    assert not any(np.shares_memory(array, past.sales) for array in by_path(state).values())


def test_unseen_days_before_a_launch_change_nothing(case):
    late = part(case.days, rows=[4])
    state = case.model.fit(part(late, columns=slice(150, CUT)))
    np.testing.assert_allclose(case.forecast(case.advance(late, state), late), case.forecasts[[4]], rtol=1e-6)


def test_min_days_are_enough(case):
    days = part(case.days, rows=[0, 5])
    state = case.model.fit(part(days, columns=slice(CUT - case.model.min_days, CUT)))
    assert np.isfinite(case.forecast(case.advance(days, state), days, LEADS[:28])).all()


def test_steps_move_the_forecast(case):
    busier = replace(case.days, sales=case.days.sales * np.where(np.arange(len(case.days.days)) < CUT, 1, 1.5))
    assert not np.allclose(case.run(busier)[0, :7], case.forecasts[0, :7])


@pytest.mark.parametrize(
    ("kind", "option", "value"),
    [
        ("auto_arima", "criterion", "best"),
        ("auto_arima", "seasonal", 7),
        ("auto_arima", "window", 10),
        ("ssa", "components", 56),
        ("ssa", "components", []),
        ("ssa", "companion", "no"),
        ("fls", "lambdas", [10, 0]),
        ("fls", "alpha", float("nan")),
        ("knn", "metrics", "cosine"),
        ("knn", "steps", 10),
        ("knn", "lengths", 2.5),
        ("period_ar", "mode", "both"),
        ("period_ar", "ridge", "high"),
        ("short_series", "prior_errors", [1]),
        ("short_series", "splits", "halves"),
        ("bagging", "lags", 1),
        ("bagging", "space", "log"),
        ("bagging", "depth", 3),
    ],
)
def test_a_bad_option_is_refused_by_name(kind, option, value):
    with pytest.raises(ValueError, match=option):
        build_model(kind, {option: value}, {})
