"""Orders against scipy, a plain simulation, and cases worked by hand."""

import numpy as np
import pytest
from scipy import stats

from forecaster.planning.orders.quantities import orders_for
from forecaster.planning.orders.simulation import Simulation
from tests.planning.shelves import UNCALIBRATED, as_it_stands, poisson, stock


def order(demand, **given):
    return orders_for(stock(len(demand.mean), **given), demand, UNCALIBRATED)


def test_with_no_lead_time_it_is_the_quantile_less_the_stock():
    found = order(poisson(0.4, 3, 5), on_hand=1.0, review=7, service_level=0.95)
    assert found.quantity.tolist() == (stats.poisson.ppf(0.95, [2.8, 21, 35]) - 1).tolist()


def test_what_an_empty_shelf_loses_is_not_ordered_again():
    found = order(poisson(5), lead_time=10, review=4, service_level=0.9)
    assert found.quantity == stats.poisson.ppf(0.9, 20)
    assert (found.stock_on_arrival, found.lost_until_arrival) == (0, pytest.approx(50))


def test_a_delivery_that_comes_too_late_in_the_review_period_does_not_cover_its_start():
    found = order(poisson(5), review=7, due=[(6, 500)], service_level=0.9)
    assert (found.quantity, found.due_later) == (stats.poisson.ppf(0.9, 30), 500)


@pytest.mark.parametrize("seed", range(8))
def test_it_runs_out_as_often_as_in_a_plain_simulation(seed):
    random = np.random.default_rng(seed)
    rate = random.choice([0.3, 2, 9, 80])
    lead_time, review = random.integers(1, 9, 2)
    due = [(random.integers(lead_time + review + 2), round(rate * random.uniform(1, 4))) for _ in range(seed % 4)]
    on_hand = float(round(rate * random.uniform(0, lead_time + 2)))
    level_error = 0.2 * (seed % 2)
    shelf = stock(due=due, on_hand=on_hand, lead_time=lead_time, review=review, service_level=0.9)
    found = orders_for(shelf, poisson(rate, level_error=level_error), UNCALIBRATED)

    rates = rate * (random.gamma(level_error**-2, level_error**2, 20_000) if level_error else np.ones(20_000))
    left = np.full(len(rates), on_hand)
    ran_out = np.zeros(len(rates), bool)
    for t in range(lead_time + review):
        left += shelf.due[0, t]
        if t == lead_time:
            assert found.stock_on_arrival == pytest.approx(left.mean(), abs=0.1 + 0.1 * rate)
            left += found.quantity
        left -= random.poisson(rates)
        ran_out |= (left < 0) & (t >= lead_time)
        left = left.clip(0)
    assert found.stockout_chance <= 0.1
    assert found.stockout_chance == pytest.approx(ran_out.mean(), abs=0.02)
    assert found.needed == pytest.approx(
        found.review_demand + found.safety_stock - found.stock_on_arrival - found.due_later
    )


@pytest.mark.parametrize(
    ("terms", "quantity"),
    [({"pack": 12.0}, 36), ({"min_order": 40.0}, 40), ({"pack": 12.0, "min_order": 40.0}, 48), ({"pack": 2.5}, 27.5)],
)
def test_packs_and_minimums_round_up_to_the_service_level(terms, quantity):
    assert order(poisson(20), service_level=0.9, **terms).quantity == quantity  # 26 are needed
    assert order(poisson(20), service_level=0.9, on_hand=26.0, **terms).quantity == 0


def test_by_cost_a_pack_or_a_minimum_is_bought_only_if_it_pays():
    costs = {"holding_cost": 0.2, "shortage_cost": 1.0, "min_order": 30.0}
    assert order(poisson(20), **costs).quantity == 30
    assert order(poisson(20), on_hand=21.0, **costs).quantity == 0
    assert order(poisson(20), holding_cost=0.2, shortage_cost=0.0).quantity == 0


def test_a_known_rate_with_no_lead_time_gets_the_newsvendor_s_order():
    assert order(poisson(20), holding_cost=0.2, shortage_cost=1.0).quantity == stats.poisson.ppf(1 / 1.2, 20)


def test_a_rate_that_is_in_doubt_lowers_the_aim():
    costs = {"holding_cost": 0.2, "shortage_cost": 1.0}
    assert order(poisson(20, level_error=0.5), **costs).service_level == pytest.approx(1 / 1.3)


def test_a_unit_that_sells_on_the_last_day_of_a_long_review_is_charged_for_its_wait():
    rate, review, holding = 20, 7, 0.1
    sold = np.random.default_rng(0).poisson(rate, (20_000, review)).cumsum(axis=1)

    def cost(quantity):
        return holding * (quantity - sold).clip(0).sum(axis=1).mean() + (sold[:, -1] - quantity).clip(0).mean()

    found = order(poisson(rate), review=review, holding_cost=holding, shortage_cost=1.0)
    assert found.quantity == pytest.approx(min(range(100, 180), key=cost), abs=2)


def simulated(demand, sold, **given):
    shelves = Simulation(stock(len(sold), **given), sold)
    for _ in range(sold.shape[1]):
        shelves.run_period(orders_for(as_it_stands(shelves), demand, UNCALIBRATED).quantity)
    return shelves.score()


def test_with_a_long_lead_time_it_costs_less_than_the_newsvendor_s_rule():
    sold = np.random.default_rng(0).poisson(30, (60, 60)).astype(float)
    terms = {"lead_time": 5, "holding_cost": 0.2, "shortage_cost": 1.0}
    ours = simulated(poisson(*[30] * 60), sold, **terms)
    textbook = simulated(poisson(*[30] * 60), sold, **terms, service_level=1 / 1.2)
    assert textbook.service_level == pytest.approx(0.85, abs=0.03)
    assert ours.cost < 0.99 * textbook.cost


def test_a_simulation_worked_by_hand():
    shelves = Simulation(
        stock(on_hand=3.0, lead_time=1, review=2, holding_cost=1, shortage_cost=10), np.full((1, 5), 4.0)
    )
    for quantity in (6, 99, 9, 99, 0):  # only every second period orders
        shelves.run_period(np.array([quantity], float))
    # From the first arrival: 2 are left, 2 are lost, then 5 and 1 are left.
    assert shelves.score(margin=3) == (14 / 16, 0.5, 2.0, 2.0, 8.0, 20.0, 28.0, 0, 0, 14 * 3 - 8)
