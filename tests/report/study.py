"""An experiment's result, made up."""

import numpy as np

from forecaster.evaluate.experiment import LAMBDAS, Experiment, Line
from tests.report import shop


def result() -> Experiment:
    random = np.random.default_rng(0)
    return Experiment(
        series=3,
        days=np.arange(20_000, 20_060),
        models=["arima_100", shop.MODEL],
        table=[Line("arima_100", 1.1), Line(shop.MODEL, 1.0), Line("NNLS", 0.9, 0.95, 0.97, 10.0, 0.83)],
        example=shop.SCRIPT,
        smoothed_errors=random.gamma(9, size=(60, 2)),
        weights=random.dirichlet([1, 1], 60),
        q={"LS": [np.inf, *range(len(LAMBDAS) - 1, 0, -1)], "NNLS": [0.9] * len(LAMBDAS)},
    )
