"""Demand whose distribution is known, and stock to order for."""

import numpy as np
import pandas as pd

from forecaster.planning.orders.shelf import DELAYS, Stock
from forecaster.uncertainty.distribution import Demand
from forecaster.uncertainty.quantiles import BINS, CLASSES, KINDS, Calibration, Units

UNCALIBRATED = Calibration(np.zeros((1, KINDS * CLASSES, BINS)), np.zeros(0, int), np.zeros((0, CLASSES, BINS)))
HORIZON = 20


def poisson(*rates, level_error=0.0):
    mean = np.repeat(np.array(rates, float)[:, None], HORIZON, axis=1)
    n = len(rates)
    variance = mean + (level_error * mean) ** 2
    return Demand(mean, variance, 1 - (mean / variance)[:, 0], 0 * mean, Units(np.ones(n), np.ones(n, bool)))


def stock(n=1, due=(), **given):
    """`due` holds pairs of a period, from 0, and a quantity."""
    values = dict.fromkeys(Stock._fields, np.nan) | {"on_hand": 0.0, "lead_time": 0, "review": 1} | given
    coming = np.zeros((n, HORIZON))
    for period, quantity in due:
        coming[:, period] += quantity
    delays = np.tile(np.sort(np.resize(values.pop("delays") if "delays" in given else 0, DELAYS)), (n, 1))
    planes = {"due": 0 * coming, "expired": 0 * coming, "delays": delays}
    return Stock(**{name: np.broadcast_to(value, n).copy() for name, value in values.items()} | planes).with_delivery(
        coming
    )


def as_it_stands(simulation):
    """Its stock, with the lots' real ages."""
    lots = simulation.on_shelf
    expired = np.zeros((len(lots), HORIZON))
    expires = np.arange(lots.shape[1]) + simulation.stock.shelf_life[:, None] - simulation.now
    rows, lot = np.nonzero((lots > 0) & (expires < HORIZON))
    expired[rows, expires[rows, lot].astype(int)] = lots[rows, lot]
    now = simulation.stock._replace(on_hand=lots.sum(axis=1), due=0 * expired, expired=expired)
    return now.with_delivery(np.pad(simulation.due, ((0, 0), (0, HORIZON)))[:, :HORIZON])


def shelf_rows(names, **given):
    columns = {"on_hand": 10, "lead_time": 2, "review": 3, "service_level": 0.9} | given
    return pd.DataFrame({"series_id": list(names)} | columns)
