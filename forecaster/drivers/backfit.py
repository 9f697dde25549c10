"""Poisson regression of sales on the terms, around a level that moves, by one Newton step per term in turn.

    expected sales = level × factor,   where the factor is the product of every term's multiplier

Shapes: n series, T days, c coefficients. A series counts in units of its own dispersion, so units of sale drop out.
"""

from typing import NamedTuple

import numpy as np

from forecaster.drivers.terms import TermValues
from forecaster.numerics.kernels import inner_kernel, kernel

EVENT_DAY_SHARE = 0.05  # what a day of a named event counts for in the level, which would soak up a long one
TAILS = 3.0  # degrees of freedom of the prior: a few days of the year matter a great deal, and most not at all
NOISE_VARIANCES = 4  # evidence within two standard errors of nothing leaves the prior as narrow as it is
LARGEST_FALL = -1.5  # of a log multiplier in one step. Days that sold nothing would pull it down without end
PRIOR_DAYS = 2  # a few days always fit well, so a dispersion starts from this many days...
PRIOR_DISPERSION = 0.5  # ...at this share of a typical sale
LEAST_DISPERSION = 1e-3  # of a typical sale: it keeps a series with no noise from ruling its group
TINY = 1e-200  # keeps a decaying sum out of the slow subnormal range, and above 0


class Fit(NamedTuple):
    deviation: np.ndarray  # [group, c] from the coefficients that the factor already held
    precision: np.ndarray  # [group, c] how much the sales say about each
    dispersion: np.ndarray  # [n] variance over mean


class TermPriors(NamedTuple):
    variances: np.ndarray  # [term] of the coefficients. A term whose variance is 0 is left alone
    order: np.ndarray  # [term] in which they are fitted. Where two could explain the same days, the first keeps them


class Group(NamedTuple):
    """The m series that are being fitted. Their sales and level are weighted by recency over dispersion.

    Those two arrays are made once, with room for the largest group, so only their first m rows count.
    """

    rows: np.ndarray  # [m]
    sales: np.ndarray  # [≥ m, T] 0 where unseen
    level: np.ndarray  # [≥ m, T] 0 where unseen


class Evidence(NamedTuple):
    """The log likelihood's first and second derivative by each of one term's coefficients."""

    slope: np.ndarray
    curvature: np.ndarray


@kernel()
def multipliers(terms: TermValues, coefficients: np.ndarray) -> np.ndarray:
    """The product [n, T] of all terms on past days, from coefficients [n, c]."""
    factor = np.ones((len(terms.flags), terms.calendar.shape[1]))
    for s in range(len(factor)):
        for term in range(len(terms.offsets) - 1):
            own = coefficients[s, terms.offsets[term] : terms.offsets[term + 1]]
            if own.any():
                _scale_by_term(factor[s], terms, term, s, own, np.exp(own))
    return factor


@kernel(error_model="numpy")
def fit_groups(
    sales: np.ndarray,
    factor: np.ndarray,
    terms: TermValues,
    prior: TermPriors,
    members: np.ndarray,
    starts: np.ndarray,
    sweeps: int,
) -> Fit:
    """Fit one set of coefficients to each group of series, and multiply them into `factor` [n, T].

    Group g is the rows members[starts[g] : starts[g + 1]] of sales [n, T].
    """
    n, days = sales.shape
    shape = (len(starts) - 1, terms.offsets[-1])
    fit = Fit(deviation=np.zeros(shape), precision=np.zeros(shape), dispersion=np.ones(n))
    recency = terms.age_discount ** np.arange(days - 1.0, -1.0, -1.0)
    largest = 0
    for g in range(len(starts) - 1):
        largest = max(largest, starts[g + 1] - starts[g])
    weighted_sales = np.empty((largest, days))
    level = np.empty(weighted_sales.shape)
    no_events = np.zeros(days, np.uint8)
    room = np.empty((5, days))
    for g in range(len(starts) - 1):
        group = Group(members[starts[g] : starts[g + 1]], weighted_sales, level)
        for sweep in range(sweeps):
            for i, s in enumerate(group.rows):
                events = terms.flags[s, terms.event_term] if terms.event_term >= 0 else no_events
                fit.dispersion[s] = _fit_level(
                    sales[s], factor[s], events, terms.level_discount, recency, group.sales[i], group.level[i], room
                )
            shared_noise = _shared_noise(group, factor, recency) if len(group.rows) > 1 else 1.0
            for term in prior.order:
                if prior.variances[term] == 0:
                    continue
                evidence = _evidence(group, factor, terms, term)
                step = _newton_step(fit, g, terms, term, evidence, shared_noise, prior.variances[term], sweep == 0)
                by = np.exp(step)
                for s in group.rows:
                    _scale_by_term(factor[s], terms, term, s, step, by)
    return fit


@inner_kernel(fastmath={"reassoc", "contract"})
def _fit_level(
    sales: np.ndarray,
    factor: np.ndarray,
    events: np.ndarray,
    discount: float,
    recency: np.ndarray,
    weighted_sales: np.ndarray,
    level: np.ndarray,
    room: np.ndarray,
) -> float:
    """Write one series' row of a `Group`, given its factor so far. Returns its dispersion. `room` is [5, T]."""
    exposure = room[0]
    counted_sales = room[1]
    counted_exposure = room[2]
    sold_nearby = room[3]
    exposure_nearby = room[4]
    for t in range(len(sales)):
        weighted_sales[t] = 0.0 if np.isnan(sales[t]) else sales[t]
        exposure[t] = 0.0 if np.isnan(sales[t]) else factor[t]
    for t in range(len(sales)):
        share = EVENT_DAY_SHARE if events[t] else 1.0
        counted_sales[t] = share * weighted_sales[t]
        counted_exposure[t] = share * exposure[t]
    _sum_around(counted_sales, counted_exposure, discount, sold_nearby, exposure_nearby)
    for t in range(len(sales)):
        ratio = sold_nearby[t] / exposure_nearby[t]
        level[t] = ratio if exposure[t] > 0 else 0.0
    squares = 0.0
    sold = 0.0
    selling_days = 0.0
    for t in range(len(sales)):
        squares += (weighted_sales[t] - level[t] * exposure[t]) ** 2
        sold += weighted_sales[t]
        selling_days += weighted_sales[t] > 0
    dispersion = 1.0
    if sold > 0:
        typical = sold / max(selling_days, 1.0)
        summed = squares / sold * selling_days + PRIOR_DAYS * PRIOR_DISPERSION * typical
        dispersion = summed / (selling_days + PRIOR_DAYS) + LEAST_DISPERSION * typical
    for t in range(len(sales)):
        weighted_sales[t] *= recency[t] * (1 / dispersion)
        level[t] *= recency[t] * (1 / dispersion)
    return dispersion


@kernel()
def _shared_noise(group: Group, factor: np.ndarray, recency: np.ndarray) -> float:
    """How much noisier the group's total is than independent series would make it: weather hits them all at once."""
    sold = np.zeros(len(recency))
    expected = np.zeros(len(recency))
    for i, s in enumerate(group.rows):
        for t in range(len(recency)):
            sold[t] += group.sales[i, t]
            expected[t] += group.level[i, t] * factor[s, t]
    misses = 0.0
    days = 0
    for t in range(len(recency)):
        if expected[t] > 0:
            misses += abs(sold[t] - expected[t]) / np.sqrt(expected[t] * recency[t])
            days += 1
    variance = np.pi / 2 * (misses / max(days, 1)) ** 2  # of a normal distribution with that mean absolute value
    return max(variance, 1.0)


@kernel(inline="always")
def _evidence(group: Group, factor: np.ndarray, terms: TermValues, term: int) -> Evidence:
    size = terms.offsets[term + 1] - terms.offsets[term]
    evidence = Evidence(np.zeros(size), np.zeros(size))
    flag = term - len(terms.calendar)  # its position among the flags: below 0 for a term of the calendar
    number = flag - terms.flags.shape[1]  # likewise among the numbers
    first_code = int(term >= terms.first_with_ordinary_day)
    for i, s in enumerate(group.rows):
        if flag < 0:
            _add_by_code(evidence, terms.calendar[term], first_code, group.sales[i], group.level[i], factor[s])
        elif number < 0:
            _add_by_code(evidence, terms.flags[s, flag], first_code, group.sales[i], group.level[i], factor[s])
        else:
            x = terms.numbers[s, number]
            span = terms.alike_span if term == terms.price_term else 0
            _add_by_number(evidence, x, group.sales[i], group.level[i], factor[s], terms.level_discount, span)
    return evidence


@inner_kernel()
def _add_by_code(
    evidence: Evidence, codes: np.ndarray, first_code: int, sales: np.ndarray, level: np.ndarray, factor: np.ndarray
) -> None:
    for t in range(len(codes)):
        code = np.uint16(codes[t])  # unsigned, which spares the test for a negative index
        if code >= first_code:
            expected = level[t] * factor[t]
            evidence.slope[code] += sales[t] - expected
            evidence.curvature[code] += expected


@kernel(error_model="numpy")
def _add_by_number(
    evidence: Evidence,
    x: np.ndarray,
    sales: np.ndarray,
    level: np.ndarray,
    factor: np.ndarray,
    discount: float,
    span: int,
) -> None:
    """The level soaks up whatever lasts for weeks, so only x's distance from its own local mean is evidence.

    With a `span`, the days in each count as one observation. Or one price change that fell together with a shift
    in demand would pass for many days' evidence.
    """
    weight = np.empty(len(x))
    weighted_x = np.empty(len(x))
    for t in range(len(x)):
        weight[t] = factor[t] * (level[t] > 0)
        weighted_x[t] = weight[t] * x[t]
    weight_nearby = np.empty(len(x))
    x_nearby = np.empty(len(x))
    _sum_around(weight, weighted_x, discount, weight_nearby, x_nearby)
    slope = curvature = in_span = squares = 0.0
    for t in range(len(x)):
        if level[t] > 0:
            distance = x[t] - x_nearby[t] / weight_nearby[t]
            expected = level[t] * factor[t]
            slope += distance * (sales[t] - expected)
            curvature += distance * distance * expected
        if span and (len(x) - 1 - t) % span == 0:
            squares += (slope - in_span) ** 2
            in_span = slope
    share = curvature / squares if squares > curvature else 1.0
    evidence.slope[0] += share * slope
    evidence.curvature[0] += share * curvature


@kernel(error_model="numpy")
def _newton_step(
    fit: Fit, g: int, terms: TermValues, term: int, evidence: Evidence, noise: float, variance: float, is_first: bool
) -> np.ndarray:
    """Move one term's coefficients of group g under a heavy-tailed prior. Returns the change of each."""
    step = np.zeros(len(evidence.slope))
    has_ordinary_day = terms.first_with_ordinary_day <= term < len(terms.calendar) + terms.flags.shape[1]
    for code in range(int(has_ordinary_day), len(step)):
        at = terms.offsets[term] + code
        slope = evidence.slope[code] / noise
        curvature = evidence.curvature[code] / noise
        before = fit.deviation[g, at]
        # A large effect widens its own prior. On the first sweep only the raw evidence can say that it is large.
        raw_square = max((slope**2 - NOISE_VARIANCES * curvature) / (curvature**2 + 1e-9), 0.0)
        square = raw_square if is_first else before**2
        prior_precision = (TAILS + 1) / (TAILS * variance + square)
        change = (slope - prior_precision * before) / (curvature + prior_precision)
        # Newton's step overshoots upward, since expected sales grow exponentially. log1p is exact for a lone code.
        step[code] = np.log1p(change) if change > 0 else max(change, LARGEST_FALL)
        fit.deviation[g, at] = before + step[code]
        fit.precision[g, at] = curvature
    return step


@kernel(inline="always")
def _scale_by_term(factor: np.ndarray, terms: TermValues, term: int, s: int, logs: np.ndarray, by: np.ndarray) -> None:
    """Multiply series s's factor [T] by one term with the coefficients `logs`. `by` is their exponential."""
    flag = term - len(terms.calendar)  # its position among the flags: below 0 for a term of the calendar
    number = flag - terms.flags.shape[1]  # likewise among the numbers
    if flag < 0:
        _scale_by_code(factor, terms.calendar[term], by)
    elif number < 0:
        _scale_by_code(factor, terms.flags[s, flag], by)
    else:
        _scale_by_number(factor, terms.numbers[s, number], logs[0])


@inner_kernel()
def _scale_by_code(factor: np.ndarray, codes: np.ndarray, by: np.ndarray) -> None:
    for t in range(len(factor)):
        factor[t] *= by[np.uint16(codes[t])]


@kernel()
def _scale_by_number(factor: np.ndarray, values: np.ndarray, coefficient: float) -> None:
    last = 0.0
    by = 1.0
    for t in range(len(factor)):
        if values[t] != last:
            last = values[t]
            by = np.exp(coefficient * values[t])
        factor[t] *= by


@inner_kernel(fastmath={"contract"})
def _sum_around(a: np.ndarray, b: np.ndarray, discount: float, around_a: np.ndarray, around_b: np.ndarray) -> None:
    """For each day, the discounted sum of the days on both sides of it, and the day itself.

    Each day waits for the one before, so two rows take no longer than one.
    """
    sum_a = sum_b = TINY
    for t in range(len(a)):
        sum_a = around_a[t] = discount * sum_a + (a[t] + TINY)
        sum_b = around_b[t] = discount * sum_b + (b[t] + TINY)
    sum_a = sum_b = TINY
    for back in range(len(a)):
        day = np.uint64(len(a) - 1 - back)
        around_a[day] += discount * sum_a
        around_b[day] += discount * sum_b
        sum_a = discount * sum_a + (a[day] + TINY)
        sum_b = discount * sum_b + (b[day] + TINY)
