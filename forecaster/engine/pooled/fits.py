"""Learn the driver priors and the pooled models from the sample, by the calendar: for days, every four weeks."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from forecaster.drivers.effects import Past
from forecaster.drivers.learning import fit_effects, learn_priors
from forecaster.engine.covariates import Covariates
from forecaster.engine.panel import Panel
from forecaster.engine.pooled.parameters import POOLING_LAG, Companions, PooledFit, PooledParameters
from forecaster.engine.spec import ModelSpec
from forecaster.engine.state import NEVER
from forecaster.numerics.arrays import match
from forecaster.periods import WEEK
from forecaster.system.progress import Progress

YOUNG_CATALOGUE_DAYS = 8 * WEEK  # it cannot spare the days of the pooling lag. Until twice this age it learns weekly
SHORTEST_FIRST_FIT = 2 * WEEK  # the fit at the origin holds for at least this long
LEAST_GROUP_SIZE = 2.5  # on average. A grouping with smaller groups says nothing that its series do not


def sample_digest(sample: Panel, day: int) -> int:
    return int(sample.digests(day)[sample.launched <= day].sum() >> np.uint64(1))


def refresh_fits(
    spec: ModelSpec,
    pooled: PooledParameters,
    sample: Panel,
    first_sale: int,
    after: int,
    threads: int,
    stands_until: int = NEVER,
) -> None:
    """Make the fits that are due later than `after`.

    One that is there is kept, unless its sales have changed and reach beyond `stands_until`.
    """
    origin = pooled.span.origin
    count = spec.period.count
    if not spec.uses_effects:
        pooled.fits = [PooledFit(origin)]
        return
    existing = {fit.day: fit for fit in pooled.fits}

    def is_due(day: int) -> bool:
        if day == origin:
            return True
        if day - first_sale < 2 * count(YOUNG_CATALOGUE_DAYS):
            return day % count(WEEK) == 0
        return day % spec.period.rhythm.pooled_fit_every == 0 and day >= origin + count(SHORTEST_FIRST_FIT)

    def fit_for(day: int) -> PooledFit:
        last_day = _last_day_seen(spec, day, first_sale)
        digest = sample_digest(sample, last_day)
        if day in existing and (last_day <= stands_until or existing[day].digest == digest):
            return existing[day]
        return _fit(spec, sample, last_day, PooledFit(day, digest))

    days = list(filter(is_due, range(after + 1, sample.as_of + 1)))
    with ThreadPoolExecutor(threads) as executor:
        later = list(Progress("Learning what series share", len(days), "fits").over(executor.map(fit_for, days)))
    pooled.fits = [fit for fit in pooled.fits if fit.day <= after] + later


def _last_day_seen(spec: ModelSpec, day: int, first_sale: int) -> int:
    count = spec.period.count
    return min(day, max(day - count(POOLING_LAG), first_sale + count(YOUNG_CATALOGUE_DAYS)))


def _fit(spec: ModelSpec, sample: Panel, last_day: int, fit: PooledFit) -> PooledFit:
    """Fill in `fit` from the sales up to `last_day`."""
    rows = np.flatnonzero(sample.launched <= last_day)
    window = sample.window(last_day)
    if not len(rows):  # nothing has been launched yet: one empty row gives neutral priors
        rows = np.arange(1)
        window = sample.window(max(last_day, sample.first))
    sales = sample.sales[rows, window]
    design = sample.design.take(rows, window)
    labels = sample.labels[rows]

    distinct = {column: np.unique(labels[:, column]) for column in range(labels.shape[1])}
    useful = {column: found for column, found in distinct.items() if 1 < len(found) <= len(rows) / LEAST_GROUP_SIZE}
    fit = replace(fit, group_labels=useful)
    group_rows = fit.group_rows(labels)
    seen = Past(sales, sample.spikes[rows, window], design, group_rows)
    longest_in_force = spec.period.count(POOLING_LAG + SHORTEST_FIRST_FIT) + spec.period.rhythm.pooled_fit_every
    priors = learn_priors(seen, days_ahead=longest_in_force + spec.days_ahead)
    fit = replace(fit, priors=priors)
    if not spec.learners:
        return fit

    fitted = fit_effects(seen, priors, spec.days_ahead)
    past = Covariates(design, sales, fitted.effects, fit, group_rows, fitted=fitted)
    learned = {i: model.learn(past.for_model(model), fitted.dispersion) for i, model in spec.learners.items()}
    return replace(fit, learned={i: found for i, found in learned.items() if found is not None})


def companions_in(sample: Panel) -> Companions:
    labels, group = np.unique(sample.groups, return_inverse=True)
    is_member = np.vstack([group == np.arange(len(labels))[:, None], np.ones(len(sample))])
    with np.errstate(invalid="ignore"):
        means = is_member @ np.nan_to_num(sample.sales) / (is_member @ ~np.isnan(sample.sales))
    # Single precision hides the last bits, which depend on how the sum was blocked.
    return Companions(labels, means.astype(np.float32), np.array(sample.first))


def with_companion(panel: Panel, companions: Companions | None) -> Panel:
    if companions is None:
        return panel
    means = companions.means[:, panel.first - int(companions.first) :]
    return replace(panel, companion=means[match(panel.groups, companions.labels)].astype(float))
