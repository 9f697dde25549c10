"""Conditional least squares for a seasonal ARIMA, by Levenberg-Marquardt on 32 series at a time.

The k unknowns are partial autocorrelations. Each series takes one of the processor's lanes. A pass runs the recursion
over all lanes at once, which gives every series its squared error and a Gauss-Newton step. A lane whose series has
converged takes the next one that is waiting.

A pass follows k + 1 channels: channel 0 is the error, and channel c is its derivative by unknown c. It works in single
precision, which is twice as fast, and still a hundred times finer than the tolerance.
"""

from typing import NamedTuple

import numpy as np

from forecaster.models.arima.lanes import LANES, blank_rows, if_seen, load, multiply_add, store, subtract, tiny
from forecaster.models.arima.recursion import Order, backcast, expand, first_seen, polynomials
from forecaster.numerics.kernels import inner_kernel, kernel

BOUND = 0.995  # on each unknown: just inside the stationary and invertible region
TOLERANCE = 1e-4  # stop when a step would lower the squared error by less than this share
MAX_PASSES = 30
FIRST_DAMPING = 1e-3  # the start is usually close, so the first step is nearly plain Gauss-Newton
DAMPING_AFTER_GAIN = 0.3  # times the damping before
DAMPING_AFTER_LOSS = 8
LEAST_DAMPING_AFTER_LOSS = 0.2  # less would only repeat the step that failed
TOWARD_UNIT_ROOT = 0.8  # of the way in one step, since the error surface steepens there
HOLD_AT_BOUND = 1e12  # times its curvature, which stops an unknown from moving
RIDGE = 1e-9  # times the squared error: it keeps the equations solvable where an unknown has no effect
LEAST_PIVOT = 1e-30  # likewise, for a series that is fitted exactly
LEAST_GAIN = 1e-20  # which also ends the search of such a series
# In `Pass.recent`, a day takes two cells.
PER_DAY = 2
SALES = 0
ERROR = 1
IDLE = -1


class Terms(NamedTuple):
    """The lags at which an order's recursion has a coefficient, and room to work those out."""

    order: Order
    ar_lags: np.ndarray
    ma_lags: np.ndarray
    offsets: np.ndarray  # [term] where each one's value lies in `Pass.recent`, from today. AR terms come first
    moved: np.ndarray  # [channel, 2] the first term whose coefficient its unknown moves, and the one after the last
    plain: np.ndarray  # [term] one series' coefficients
    ar: np.ndarray  # one series' full polynomials
    ma: np.ndarray
    unknowns: np.ndarray  # [k]
    work: np.ndarray  # [k + 1]


class Pass(NamedTuple):
    """What one pass reads and writes. The last axis of each array is the lane."""

    sales: np.ndarray  # [T, LANES] from each series' first seen day, then NaN
    coefficients: np.ndarray  # [channel · term, LANES] the terms' coefficients, then their derivatives
    recent: np.ndarray  # [channel · span, LANES] a circular buffer of the last days: sales, error, sales, error...
    errors: np.ndarray  # [channel, LANES] today's
    products: np.ndarray  # [channel · channel, LANES] Σ channel a · channel b, for b ≤ a


class Searches(NamedTuple):
    """Where the search in each lane stands. The first axis of each array is the lane."""

    series: np.ndarray  # its row, or IDLE
    days: np.ndarray  # since its first seen day
    backcast: np.ndarray  # [LANES, AR lags] stand-ins for the days before that
    passes: np.ndarray
    damping: np.ndarray
    trial: np.ndarray  # [LANES, k] the unknowns that the next pass tries
    best_products: np.ndarray  # [LANES, channel, channel] at the best unknowns so far


def fit_partials(y: np.ndarray, order: Order, start: np.ndarray, by_weekday: bool) -> np.ndarray:
    """Partial autocorrelations [n, k] for centred sales y [n, T], searched from `start` [k]."""
    k = len(start)
    if k == 0:
        return np.zeros((len(y), 0))
    terms = _terms_of(order, k)
    return _search(y, start, by_weekday, terms, _blank_pass(terms, y.shape[1], k), _idle_searches(terms, k))


@kernel(error_model="numpy")
def _search(
    y: np.ndarray, start: np.ndarray, by_weekday: bool, terms: Terms, one_pass: Pass, searches: Searches
) -> np.ndarray:
    n, k = len(y), len(start)
    best = np.zeros((n, k))
    system = np.empty((k, k + 1))
    waiting = 0
    while waiting < n or max(searches.series) != IDLE:
        one_pass.recent.fill(0.0)
        one_pass.products.fill(0.0)
        for lane in range(LANES):
            if searches.series[lane] == IDLE and waiting < n:
                _begin_search(searches, one_pass, lane, y, waiting, start, by_weekday)
                waiting += 1
            if searches.series[lane] != IDLE:
                _load_trial(one_pass, lane, searches, terms)
        _run_pass(one_pass, terms.offsets, terms.moved, max(searches.days))
        for lane in range(LANES):
            if searches.series[lane] != IDLE:
                _judge_trial(searches, lane, one_pass.products, best[searches.series[lane]], system)
    return best


def _terms_of(order: Order, k: int) -> Terms:
    # Any unknowns that neither vanish nor cancel show which lags have a coefficient.
    ar, ma = polynomials(np.linspace(0.3, 0.4, k).reshape(1, k), order)
    ar_lags = np.nonzero(ar[0])[0] + 1
    ma_lags = np.nonzero(ma[0])[0] + 1
    offsets = np.concatenate((SALES - PER_DAY * ar_lags, ERROR - PER_DAY * ma_lags))
    full_ar = np.empty(ar.shape[1] + 1)
    full_ma = np.empty(ma.shape[1] + 1)
    p, _, q, sp, _, _ = order
    moved = np.empty((k + 1, 2), np.int64)
    moved[0] = 0, len(offsets)
    for a in range(k):
        is_ar = a < p or p + q <= a < p + q + sp
        moved[a + 1] = (0, len(ar_lags)) if is_ar else (len(ar_lags), len(offsets))
    plain = np.empty(len(offsets))
    return Terms(order, ar_lags, ma_lags, offsets, moved, plain, full_ar, full_ma, np.empty(k), np.empty(k + 1))


def _blank_pass(terms: Terms, days: int, k: int) -> Pass:
    channels = k + 1
    span = 2  # a power of two, so that a mask wraps a position around
    while span < PER_DAY * max(len(terms.ar), len(terms.ma)):
        span *= 2
    return Pass(
        sales=blank_rows(days, np.float32),
        coefficients=blank_rows(channels * len(terms.offsets), np.float32),
        recent=blank_rows(channels * span, np.float32),
        errors=blank_rows(channels, np.float32),
        products=blank_rows(channels * channels, np.float32),
    )


def _idle_searches(terms: Terms, k: int) -> Searches:
    return Searches(
        series=np.full(LANES, IDLE),
        days=np.zeros(LANES, np.int64),
        backcast=np.zeros((LANES, len(terms.ar) - 1)),
        passes=np.zeros(LANES, np.int64),
        damping=np.zeros(LANES),
        trial=np.zeros((LANES, k)),
        best_products=np.zeros((LANES, k + 1, k + 1)),
    )


@kernel()
def _begin_search(
    searches: Searches, one_pass: Pass, lane: int, y: np.ndarray, series: int, start: np.ndarray, by_weekday: bool
) -> None:
    own = y[series, first_seen(y[series]) :]
    for t in range(y.shape[1]):
        one_pass.sales[t, lane] = own[t] if t < len(own) else np.nan
    backcast(own, by_weekday, searches.backcast[lane])
    searches.series[lane] = series
    searches.days[lane] = len(own)
    searches.passes[lane] = 0
    searches.damping[lane] = FIRST_DAMPING
    for a in range(len(start)):
        searches.trial[lane, a] = start[a]


@inner_kernel()
def _load_trial(one_pass: Pass, lane: int, searches: Searches, terms: Terms) -> None:
    """Give a lane the days before its first, and the coefficients of its trial with their derivatives."""
    channels = len(one_pass.errors)
    span = len(one_pass.recent) // channels
    for lag in range(searches.backcast.shape[1]):
        one_pass.recent[span - PER_DAY * (lag + 1) + SALES, lane] = searches.backcast[lane, lag]
    count = len(terms.offsets)
    ar_count = len(terms.ar_lags)
    # The coefficients are affine in each unknown, so moving it by 1 gives their exact derivative.
    for c in range(channels):
        for a in range(channels - 1):
            terms.unknowns[a] = searches.trial[lane, a]
        if c > 0:
            terms.unknowns[c - 1] += 1
        expand(terms.unknowns, terms.order, terms.ar, terms.ma, terms.work)
        for i in range(count):
            value = -terms.ar[terms.ar_lags[i]] if i < ar_count else terms.ma[terms.ma_lags[i - ar_count]]
            if c == 0:
                terms.plain[i] = value
            one_pass.coefficients[c * count + i, lane] = value - terms.plain[i] if c else value


@inner_kernel()
def _run_pass(one_pass: Pass, offsets: np.ndarray, moved: np.ndarray, days: int) -> None:
    """The recursion and its derivatives on all lanes at once, summed into `one_pass.products`."""
    y, coefficients, recent, errors, products = one_pass
    count = len(offsets)
    channels = len(errors)
    span = len(recent) // channels
    zero = tiny(y)
    for t in range(days):
        sales = load(y, t)
        for c in range(channels):
            # By the product rule: this channel's coefficients on the plain past, and the plain ones on its own past.
            direct = zero
            for i in range(np.uint64(moved[c, 0]), np.uint64(moved[c, 1])):
                at = (PER_DAY * t + offsets[i]) & (span - 1)
                direct = multiply_add(load(coefficients, c * count + np.int64(i)), load(recent, at), direct)
            carried = zero
            for i in range(count if c else 0):
                at = (PER_DAY * t + offsets[i]) & (span - 1)
                carried = multiply_add(load(coefficients, i), load(recent, c * span + at), carried)
            prediction = subtract(direct, subtract(zero, carried))  # direct + carried
            target = sales if c == 0 else zero
            error = if_seen(sales, subtract(target, prediction), zero)
            # On an unseen day the prediction stands in for the sales, with no error.
            today = c * span + ((PER_DAY * t) & (span - 1))
            store(recent, today + SALES, if_seen(sales, target, prediction))
            store(recent, today + ERROR, error)
            store(errors, c, error)
            for b in range(c + 1):
                cell = c * channels + b
                store(products, cell, multiply_add(error, load(errors, b), load(products, cell)))


@inner_kernel()
def _judge_trial(searches: Searches, lane: int, products: np.ndarray, best: np.ndarray, system: np.ndarray) -> None:
    """Keep a lane's trial in `best` [k] if it lowered the squared error. Then set the next one, or end the search."""
    channels = len(best) + 1
    best_products = searches.best_products[lane]
    trial = searches.trial[lane]
    if searches.passes[lane] == 0 or products[0, lane] < best_products[0, 0]:
        for cell in range(channels * channels):
            best_products[cell // channels, cell % channels] = products[cell, lane]
        for a in range(len(best)):
            best[a] = trial[a]
        searches.damping[lane] *= DAMPING_AFTER_GAIN
    else:
        searches.damping[lane] = max(DAMPING_AFTER_LOSS * searches.damping[lane], LEAST_DAMPING_AFTER_LOSS)
    searches.passes[lane] += 1
    gain = _propose(best, best_products, searches.damping[lane], trial, system)
    is_worth_it = gain > TOLERANCE * best_products[0, 0] + LEAST_GAIN
    if not is_worth_it or searches.passes[lane] == MAX_PASSES:
        searches.series[lane] = IDLE
        searches.days[lane] = 0


@inner_kernel()
def _propose(best: np.ndarray, products: np.ndarray, damping: float, trial: np.ndarray, system: np.ndarray) -> float:
    """Write a damped Gauss-Newton step from `best` to `trial`, inside the bounds. Returns its expected gain.

    `system` [k, k + 1] is room for the normal equations, with their right side last.
    """
    k = len(best)
    for a in range(k):
        for b in range(a + 1):
            system[a, b] = system[b, a] = products[a + 1, b + 1]
        system[a, k] = -products[a + 1, 0]
        system[a, a] += damping * system[a, a] + RIDGE * products[0, 0] + LEAST_PIVOT
        if abs(best[a]) >= BOUND and best[a] * system[a, k] > 0:
            system[a, a] *= HOLD_AT_BOUND
    _solve_in_place(system)
    gain = 0.0
    length = 1.0  # of the step, shortened so that no unknown runs at a unit root
    for a in range(k - 1, -1, -1):
        step = system[a, k]
        gain -= step * products[a + 1, 0]
        room = TOWARD_UNIT_ROOT * (1 - np.sign(step) * best[a])
        if abs(step) * length > room and np.sign(step) * best[a] < BOUND:
            length = room / abs(step)
    for a in range(k):
        trial[a] = min(max(best[a] + length * system[a, k], -BOUND), BOUND)
    return gain


@kernel(inline="always")
def _solve_in_place(system: np.ndarray) -> None:
    """Gaussian elimination on [k, k + 1]. The last column is the right side, and becomes the solution."""
    k = len(system)
    for a in range(k):
        for b in range(a + 1, k):
            ratio = system[b, a] / system[a, a]
            for c in range(a, k + 1):
                system[b, c] -= ratio * system[a, c]
    for a in range(k - 1, -1, -1):
        for b in range(a + 1, k):
            system[a, k] -= system[a, b] * system[b, k]
        system[a, k] /= system[a, a]
