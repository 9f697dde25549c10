"""Small made-up shops, and short ways to run and read a warehouse."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecaster.config import load_settings
from forecaster.night.publish import publish
from forecaster.night.run import Run
from forecaster.night.steps import run_night, steps_between, take
from forecaster.periods import to_day
from forecaster.warehouse.views.queries import answering

START = pd.Timestamp("2023-01-02")  # a Monday
WEEK = np.array([0.8, 0.8, 0.9, 1.0, 1.2, 1.5, 0.8])
# The default pool, with a short warm-up and few trees.
QUICK = {"warm_up_days": 21, "threads": 1, "model_options": {"lightgbm": {"rounds": 8, "cases": 8000}}}
LIGHT = {
    "warm_up_days": 14,
    "threads": 1,
    "models": ["arima_011_011", "smooth_medium"],
    "model_options": {},
    "horizon": 7,
}


def day(number):
    return START + pd.Timedelta(days=number)


def shop(series=12, days=260, seed=0, promo=True):
    random, frames = np.random.default_rng(seed), []
    for s in range(series):
        on = np.repeat(random.random(days // 7 + 1) < 0.15, 7)[:days] & promo
        level = random.choice([0.6, 4, 15, 60]) * np.exp(np.cumsum(random.normal(0, 0.015, days)))
        sales = random.poisson(level * WEEK[np.arange(days) % 7] * (1 + on)).astype(float)
        sales[0] += 1
        columns = {"series_id": f"s{s:02}", "store": "ABC"[s % 3], "category": "xy"[s % 2]}
        frame = pd.DataFrame(columns | {"date": pd.date_range(START, periods=days), "sales": sales})
        frames.append(frame.assign(promo=on.astype(int)) if promo else frame)
    return pd.concat(frames, ignore_index=True)


def table(**series):
    """Long rows from one list of daily sales per series."""
    frames = [
        pd.DataFrame(
            {"series_id": name, "date": pd.date_range(START, periods=len(sales)), "sales": np.array(sales, float)}
        )
        for name, sales in series.items()
    ]
    return pd.concat(frames, ignore_index=True)


def known_on(sales, number):
    """The rows as a shop has them on a day: later ones hold only the plan."""
    return sales.assign(sales=sales.sales.where(sales.date <= day(number)))


def settings_for(folder, **settings):
    return load_settings(warehouse=folder, **QUICK | settings)


def night(sales, folder, as_of=None, rerun=False, plan=None, views_file=False, **settings):
    as_of = None if as_of is None else to_day(day(as_of))
    return run_night(settings_for(folder, source=sales, plan=plan, **settings), as_of, rerun, views_file)


def begun(settings, as_of=None, last="gather"):
    """A run that has taken its steps up to `last`."""
    run = Run.new(settings, None if as_of is None else to_day(day(as_of)))
    take(run, steps_between(last=last))
    return run


def take_step(run, name, shard=None):
    """As a task does, which knows only the run's id."""
    return steps_between(name, name)[0].take(replace(run), shard)


def finish(run, first):
    take(run, steps_between(first))
    return publish(run, views_file=False)


def ask(folder, sql):
    with answering(folder, sql) as rows:
        return rows.df()


def view(folder, name, columns="*"):
    return ask(folder, f"SELECT {columns} FROM {name} ORDER BY ALL")


def assert_same(one, other, views=("forecasts", "base_forecasts", "lead_time_demand"), rtol=1e-9):
    for name in views:
        ours, theirs = view(one, name), view(other, name)
        assert len(ours), name
        pd.testing.assert_frame_equal(ours, theirs, rtol=rtol, atol=rtol, obj=name)
