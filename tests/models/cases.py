"""Inputs for tests of models."""

from dataclasses import replace

import numpy as np

from forecaster.models.base import Days

FIRST_DAY = 19_000


def plain(sales, **parts):
    sales = np.array(sales, float, ndmin=2)
    return Days(FIRST_DAY + np.arange(sales.shape[1]), sales, np.ones(sales.shape), **parts)


def part(days, rows=slice(None), columns=slice(None)):
    names = [name for name in ("sales", "factor", "drivers", "effects", "companion") if getattr(days, name) is not None]
    planes = {name: getattr(days, name)[:, columns][rows].copy() for name in names}
    return replace(days, days=days.days[columns], **planes)


def unseen(days):
    """The same days as they are known ahead."""
    return replace(days, sales=np.full(days.sales.shape, np.nan), companion=None)


def forecast_from(model, days, cut, steps=28):
    state = model.fit(part(days, columns=slice(cut)))
    return model.forecast(state, np.arange(1, steps + 1), unseen(part(days, columns=slice(cut, cut + steps))))


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))
