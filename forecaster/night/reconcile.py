"""Forecast the totals from what all shards have summed, and work out what one shard's overrides start from.

Every shard forecasts the same few totals, which spares a wait for one machine.
"""

from functools import partial

import numpy as np

from forecaster.drivers.terms import Design, calendar_codes
from forecaster.engine import totals
from forecaster.engine.rivals import Offers
from forecaster.night import forecast
from forecaster.night.run import Forecasted, Reconciled, Run
from forecaster.night.specs import engine_settings, retail_calendar, spec_of
from forecaster.numerics.arrays import by_path, under
from forecaster.planning.demand import moved_demand
from forecaster.planning.overrides.applying import Overriding
from forecaster.planning.overrides.shares import Sums, added_up
from forecaster.planning.overrides.table import Targets
from forecaster.text.messages import counted
from forecaster.warehouse.commits import NO_SLOTS, Slots, slots_of


def reconcile(run: Run, shard: int) -> Reconciled:
    result = Reconciled(summary="The catalogue's totals are the plain sums of its series.")
    factors = _factors(run.within(NO_SLOTS))
    if factors:
        result.files = [run.write("factors", by_path(factors))]
        result.summary = f"The own forecasts of {len(factors.labels):,} totals have a weight of {factors.weight:.0%}."
        result.summary += f" Offers take from their rivals in {counted(len(factors.rivals.taken), 'group')}."
    if not (targets := targets_of(run, shard)):
        return result
    distributions = {file.block: file for file in run.read(f"forecast-{shard}", Forecasted).distributions}

    def sums_of(own: Run, slots: Slots) -> Sums | None:
        if slots not in distributions or not len(targets.within(*slots).keys):
            return None
        series, saved, distribution = moved_demand(own.snapshot, distributions[slots], factors)
        assert saved.shut is not None
        overriding = Overriding(series, targets)
        overriding.add(series, distribution.mean, saved.shut)
        return overriding.sums()

    sums = forecast.over_blocks(run, shard, "Summing for overrides", lambda own: partial(sums_of, own))
    result.override_sums = [column.tolist() for column in added_up([own for own in sums if own])]
    return result


def targets_of(run: Run, shard: int) -> Targets | None:
    """None if no override reaches the shard."""
    if not (file := run.within(NO_SLOTS).prepared.targets):
        return None
    batches = run.batches(shard)
    targets = Targets.from_arrays(run.storage.read_arrays(file)).within(*slots_of(batches[0] + batches[-1]))
    return targets if len(targets.keys) else None


def _factors(run: Run) -> totals.Factors | None:
    if not (grouped := run.learned.totals):
        return None
    shards = map(run.storage.read_arrays, run.forecasted.summed)
    parts, offers = forecast.added_up(
        [(totals.GroupSums(**under("0", own)), Offers(**under("1", own))) for own in shards]
    )
    spec = spec_of(run.snapshot)
    days = run.snapshot.evening.first_period + np.arange(-parts.sold.shape[1], spec.horizon)
    calendar = retail_calendar(engine_settings(run.snapshot.engine))
    codes = calendar_codes(spec.period, days, calendar)
    terms = grouped.flag_terms, grouped.number_terms
    like = Design(spec.period, days, calendar, *terms, codes, parts.flags, parts.numbers, usual=np.empty(0))
    return totals.factors_from(parts, offers, like, spec, np.array(grouped.by, bool), run.forecasted.series)
