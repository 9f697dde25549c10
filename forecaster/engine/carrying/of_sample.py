"""What the pooling sample has recorded, in the shape of another spec."""

from dataclasses import replace

import numpy as np

from forecaster.engine.carrying.change import NEW, SpecChange, taken
from forecaster.engine.panel import Panel
from forecaster.engine.pooled.base_log import BaseLog
from forecaster.engine.pooled.fits import fitted_again
from forecaster.engine.pooled.lead_times import PendingLeadTimes, blank_lead_times
from forecaster.engine.pooled.parameters import DailyFigures, PooledParameters, ScorecardSums
from forecaster.uncertainty.totals import TotalsRecord


def carry_pooled(change: SpecChange, pooled: PooledParameters, sample: Panel, first_sale: int, threads: int) -> None:
    """In place."""
    pooled.daily = {day: _figures(change, figures) for day, figures in pooled.daily.items()}
    earlier_positions = {member: change.members[member] for member in change.spec.learners}
    if change.spec.uses_effects and (change.moves_horizon or NEW in earlier_positions.values()):
        pooled.fits = fitted_again(change.spec, pooled.fits, sample, first_sale, threads)
        return
    pooled.fits = [
        replace(fit, learned={member: fit.learned[at] for member, at in earlier_positions.items() if at in fit.learned})
        for fit in pooled.fits
    ]


def carried_log(change: SpecChange, log: BaseLog) -> BaseLog:
    return log._replace(bases=taken(change.by_member(log.bases, np.nan), _own_bands(change), 2, np.nan))


def carried_lead_times(change: SpecChange, old: PendingLeadTimes) -> PendingLeadTimes:
    """If they are of another length, those that are under way are not scored."""
    blank = blank_lead_times(change.spec, len(old.sold))
    if blank.sold.shape == old.sold.shape:
        return old
    blank.ignoring_plan[:] = np.nan
    return blank


def _own_bands(change: SpecChange) -> np.ndarray:
    """[b], or NEW: for what is on record, where a new band must not show another's days."""
    return np.where(change.bands == np.arange(len(change.bands)), change.bands, NEW)


def _figures(change: SpecChange, old: DailyFigures) -> DailyFigures:
    of_lead_times = np.where(change.lead_times == NEW, NEW, len(change.earlier.bands) + change.lead_times)
    columns = np.append(change.bands, of_lead_times)
    return DailyFigures(
        error_matrix=change.error_matrix(old.error_matrix, old.group_weights.mean(axis=0))[change.bands],
        group_weights=change.weights(old.group_weights)[:, change.bands],
        day_outcomes=old.day_outcomes[change.bands],
        sum_outcomes=taken(old.sum_outcomes, change.lead_times, 0, 0),
        totals=TotalsRecord(*(taken(sums, columns, 0, 0) for sums in old.totals)),
        scorecard=ScorecardSums(*(taken(sums, _own_bands(change), 0, 0) for sums in old.scorecard)),
    )
