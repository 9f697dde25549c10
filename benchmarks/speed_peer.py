"""statsforecast's side of `benchmarks/speed`, run in an environment of its own: speed_peer.py IN.npz OUT.npz"""

import sys
import time
import warnings

import numpy as np
from statsforecast.models import ARIMA, AutoETS

HORIZON = 28


def main(source: str, out: str) -> None:
    warnings.simplefilter("ignore")
    given = np.load(source)
    series = [row[~np.isnan(row)] for row in given["sales"]]
    AutoETS(season_length=7).forecast(series[0], HORIZON)  # the first call pays for imports
    start = time.process_time()
    for y in series:
        AutoETS(season_length=7).forecast(y, HORIZON)
    ets = (time.process_time() - start) / len(series)

    orders = given["orders"].tolist()
    (css, seconds), (likelihood, _) = (arimas(series, orders, method) for method in ("CSS", "CSS-ML"))
    np.savez(out, ets=ets, arima=seconds / len(series), **{"CSS": css, "CSS-ML": likelihood})


def arimas(series: list[np.ndarray], orders: list[list[int]], method: str) -> tuple[np.ndarray, float]:
    """Forecasts [order, series, day] of the held-out days, and the CPU seconds of the fits."""
    forecasts, seconds = np.full((len(orders), len(series), HORIZON), np.nan), 0.0
    for m, order in enumerate(orders):
        for s, y in enumerate(series):
            model = ARIMA(order=tuple(order[:3]), seasonal_order=tuple(order[3:]), season_length=7, method=method)
            start = time.process_time()
            try:
                model.fit(y[:-HORIZON])
            except (ValueError, RuntimeError, np.linalg.LinAlgError):
                continue
            finally:
                seconds += time.process_time() - start
            forecasts[m, s] = model.predict(HORIZON)["mean"]
    return forecasts, seconds


if __name__ == "__main__":
    main(*sys.argv[1:])
