"""The mathematics of shelf lives, suppliers' days, uncertain lead times and minimums."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from forecaster.planning.orders.minimums import Lines, Minimum, with_minimums
from forecaster.planning.orders.quantities import STAKES, Stakes, orders_for
from forecaster.planning.orders.reading.suppliers import weekdays_in
from forecaster.planning.orders.schedule import scheduled
from forecaster.planning.orders.shelf import runs_out
from forecaster.planning.orders.simulation import Simulation
from tests.planning.shelves import UNCALIBRATED, poisson, stock

OPTIMA = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "optima"))
COSTS = {"holding_cost": 1e-6, "shortage_cost": 0.65, "waste_cost": 0.35}


def test_a_shelf_life_of_one_period_is_the_newsvendor():
    orders = orders_for(stock(shelf_life=1, **COSTS), poisson(20), UNCALIBRATED)
    best = stats.poisson(20).ppf(0.65)
    assert orders.quantity == best
    assert orders.expected_waste == pytest.approx(
        stats.poisson(20).expect(lambda sold: (best - sold).clip(0)), abs=0.05
    )


def test_a_shelf_life_that_outlasts_the_horizon_still_limits_a_large_pack():
    def order(life):
        return orders_for(stock(shelf_life=life, pack=100, review=7, **COSTS), poisson(2), UNCALIBRATED)

    assert (order(30).quantity, order(90).quantity) == (0, 100)
    assert orders_for(stock(shelf_life=30, pack=100, service_level=0.9), poisson(2), UNCALIBRATED).expected_waste > 35


def test_an_open_order_expires_too():
    shelf = stock(lead_time=3, shelf_life=2, due=[(0, 500)], service_level=0.5)
    assert orders_for(shelf, poisson(10), UNCALIBRATED).quantity == 10
    assert runs_out(shelf, poisson(10).mean) == 2


@pytest.mark.parametrize(("life", "lead_time"), [(2, 1), (2, 2), (3, 1)])
def test_it_is_within_a_hundredth_of_the_optimum_for_perishables(life, lead_time):
    best, ours = OPTIMA["perishable"](life, lead_time)
    assert best == pytest.approx({(2, 1): 14.954, (2, 2): 14.996, (3, 1): 14.617}[life, lead_time], abs=1e-3)
    assert 1 - 1e-6 <= ours / best < 1.01


@pytest.mark.parametrize(("rates", "least", "review"), [((4, 0.7), 20, 1), ((2, 2), 20, 3)])
def test_it_is_within_two_hundredths_of_the_optimum_for_a_joint_minimum(rates, least, review):
    best, ours = OPTIMA["joint_minimum"](rates, 9.0, least, review, most=30)
    assert 1 - 1e-6 <= ours / best < 1.02


@pytest.mark.parametrize(
    ("on_hand", "life", "review", "lots"),
    [
        (25, 5, 1, {4: 10, 3: 10, 2: 5}),
        (80, 5, 1, {4: 20, 3: 20, 2: 20, 1: 20}),
        (30, 5, 2, {3: 20, 1: 10}),
        (7, 1, 1, {0: 7}),
        (25, 400, 1, {}),
        (25, np.nan, 1, {}),
    ],
)
def test_stock_without_lots_is_the_last_deliveries(on_hand, life, review, lots):
    shelf = stock(on_hand=on_hand, shelf_life=float(life), review=review)
    (expired,) = shelf.with_assumed_ages(np.array([float(on_hand)]), np.array([10.0])).expired
    assert {int(period): expired[period] for period in np.flatnonzero(expired)} == lots


def test_an_uncertain_lead_time_keeps_the_service_level():
    random = np.random.default_rng(0)
    delays = [-1, 0, 0, 0, 3]
    orders = orders_for(
        stock(on_hand=200.0, lead_time=3, review=7, service_level=0.9, delays=delays), poisson(30), UNCALIBRATED
    )
    own, following = random.choice(delays, (2, 20_000))
    left = (200 - random.poisson(30 * (3 + own))).clip(0)
    is_short = random.poisson(30 * (7 + following - own)) > left + orders.quantity
    assert is_short.mean() == pytest.approx(0.1, abs=0.025)


@pytest.mark.parametrize(
    ("today", "lead_time", "orders_on", "delivers_on", "expected"),
    [
        (0, 1, "Mon Thu", "daily", (0, 1, 4)),
        (3, 1, "Mon Thu", "daily", (3, 4, 8)),
        (1, 1, "Mon Thu", "daily", (3, 4, 8)),
        (3, 1, "Mon-Fri", "Mon-Fri", (3, 4, 7)),
        (4, 1, "daily", "Mon-Fri", (6, 7, 8)),
        (0, 2, "daily", "Thu", (1, 3, 10)),
    ],
)
def test_days_worked_by_hand(today, lead_time, orders_on, delivers_on, expected):
    """Day 0 is a Monday."""
    masks = ([[weekdays_in(text) >> day % 7 & 1 == 1 for day in range(28)]] for text in (orders_on, delivers_on))
    assert scheduled(np.array([today]), np.full((1, 28), lead_time), np.array([1]), *map(np.array, masks)) == expected


@pytest.mark.parametrize(
    "text", ["Mon Thu", "monday, THURSDAY", "Mo/Do", "Mon. & Thurs.", "Mondays and Thursdays", "lun;jeu"]
)
def test_weekdays_as_people_write_them(text):
    assert weekdays_in(text) == 0b1001


def test_spans_of_weekdays_and_what_is_none():
    assert [weekdays_in(text) for text in ("Mon - Wed", "Sat to Mon", "Mo-Di, Fr")] == [0b111, 0b1100001, 0b10011]
    assert np.isnan([weekdays_in(text) for text in ("1 4", "Mon Thr", "T", "Mon-", "not Sun", "?")]).all()


@pytest.mark.parametrize("seed", range(20))
def test_a_minimum_is_met_in_whole_packs_or_nothing_is_ordered(seed):
    random = np.random.default_rng(seed)
    n = 40
    rate, worth = random.lognormal(0.5, 1, (2, n))
    shelves = stock(
        n, on_hand=np.rint(rate * random.uniform(0, 12, n)), lead_time=1, review=4, holding_cost=worth / 200
    )
    shelves = shelves._replace(shortage_cost=worth / 2, waste_cost=worth, pack=random.choice([1, 6, 12], n))
    shelves.min_order[:] = random.choice([np.nan, 24, np.inf], n, p=[0.7, 0.2, 0.1])
    orders = orders_for(shelves, poisson(*rate), UNCALIBRATED, stakes := np.zeros((n, STAKES)))
    group = np.arange(n) % 8
    lines = Lines(group, orders.quantity, orders.needed, rate, shelves.min_order, Stakes.of_matrix(stakes))
    least = random.uniform(50, 600, 8)
    quantity = with_minimums(lines, [Minimum(least[group], worth), Minimum(np.full(n, 60.0), np.ones(n))])
    is_placed = np.bincount(group, quantity) > 0
    assert (np.bincount(group, quantity * worth) >= least)[is_placed].all() and is_placed.any()
    assert (np.bincount(group, quantity) >= 60)[is_placed].all()
    assert not (quantity % shelves.pack).any() and not ((quantity > 0) & (quantity < shelves.min_order)).any()
    assert (quantity >= orders.quantity)[is_placed[group]].all()


def test_the_simulated_shelf_sells_the_oldest_first():
    shelves = Simulation(stock(shelf_life=2, **COSTS), np.array([[3.0, 4, 1, 9]]))
    for quantity in (10, 5, 0, 2):
        shelves.run_period(np.array([quantity], float))
    assert (shelves.wasted.tolist(), shelves.lost.tolist()) == ([[0, 3, 4, 0]], [[0, 0, 0, 7]])
    assert shelves.score(margin=0.65).profit == pytest.approx(10 * 0.65 - 7 * 0.35, abs=1e-4)


def test_a_minimum_is_filled_with_what_sells_soonest():
    rate = np.array([1.0, 20.0])
    shelves = stock(2, on_hand=0, lead_time=0, review=4, holding_cost=0.01, shortage_cost=1)
    orders = orders_for(shelves, poisson(*rate), UNCALIBRATED, stakes := np.zeros((2, STAKES)))
    lines = Lines(np.zeros(2, int), orders.quantity, orders.needed, rate, shelves.min_order, Stakes.of_matrix(stakes))
    slow, fast = with_minimums(lines, [Minimum(np.full(2, 400.0), np.ones(2))]) - orders.quantity
    assert fast > 250 and fast / 40 < slow < fast / 10  # so both last about as long
