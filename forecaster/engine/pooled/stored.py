"""The pooled parameters as arrays by path, which is how they are stored."""

from collections.abc import Mapping
from itertools import count, takewhile
from typing import Any

import numpy as np

from forecaster.drivers import yearly
from forecaster.drivers.backfit import TermPriors
from forecaster.drivers.effects import Priors
from forecaster.drivers.recurring.sharing import PeakDays
from forecaster.engine.pooled.parameters import (
    Companions,
    DailyFigures,
    PooledFit,
    PooledParameters,
    ScorecardSums,
    Span,
)
from forecaster.engine.spec import ModelSpec
from forecaster.numerics.arrays import by_path, take_rows, under
from forecaster.uncertainty.totals import TotalsRecord


def pooled_as_arrays(pooled: PooledParameters) -> dict[str, np.ndarray]:
    arrays = {"days": np.array([*pooled.span, *pooled.daily])}
    arrays["digests"] = np.array(list(pooled.digests.items()), np.int64)
    arrays |= by_path(pooled.companions, "companions")
    by_day = [by_path(figures, "daily") for figures in pooled.daily.values()]
    arrays |= {path: np.stack([figures[path] for figures in by_day]) for path in by_day[0]}
    for number, fit in enumerate(pooled.fits):
        arrays |= {f"fits/{number}/{path}": array for path, array in _fit_as_arrays(fit).items()}
    return arrays


def pooled_from_arrays(arrays: Mapping[str, np.ndarray], spec: ModelSpec) -> PooledParameters:
    origin, live_from, *days = arrays["days"].tolist()
    scorecard = _read(ScorecardSums, "daily/scorecard", arrays)
    totals = _read(TotalsRecord, "daily/totals", arrays)
    stacked = _read(DailyFigures, "daily", arrays, scorecard=scorecard, totals=totals)
    daily = {day: take_rows(stacked, row) for row, day in enumerate(days)}
    stored_fits = takewhile(bool, (under(f"fits/{number}", arrays) for number in count()))
    fits = [_fit_from_arrays(stored, spec) for stored in stored_fits]
    digests = dict(arrays["digests"].tolist()) if "digests" in arrays else {}  # format 6 has none
    return PooledParameters(Span(origin, live_from), fits, daily, _read(Companions, "companions", arrays), digests)


def _fit_as_arrays(fit: PooledFit) -> dict[str, np.ndarray]:
    arrays = {"day_and_digest": np.array([fit.day, fit.digest])}
    arrays |= {f"group_labels/{column}": labels for column, labels in fit.group_labels.items()}
    arrays |= by_path(fit.priors, "priors")
    for member, learned in fit.learned.items():
        arrays |= by_path(learned, f"learned/{member}")
    return arrays


def _fit_from_arrays(arrays: Mapping[str, np.ndarray], spec: ModelSpec) -> PooledFit:
    day, digest = arrays["day_and_digest"].tolist()
    group_labels = {int(column): labels for column, labels in under("group_labels", arrays).items()}
    priors = None
    if spec.uses_effects:
        tables = range(1 + len(group_labels))
        priors = Priors(
            coefficients=tuple(arrays[f"priors/coefficients/{table}"] for table in tables),
            seasons=tuple(arrays[f"priors/seasons/{table}"] for table in tables),
            own=_read(TermPriors, "priors/own", arrays),
            season_variances=_read(yearly.Variances, "priors/season_variances", arrays),
            peaks=tuple(_read(PeakDays, f"priors/peaks/{table}", arrays) for table in tables if spec.period.is_day),
        )
    learned = {i: _read(model.learned_type, f"learned/{i}", arrays) for i, model in spec.learners.items()}
    return PooledFit(day, digest, group_labels, priors, {i: found for i, found in learned.items() if found is not None})


def _read(kind: type, path: str, arrays: Mapping[str, np.ndarray], **nested: Any) -> Any:
    """The NamedTuple that is stored under a path, or None."""
    fields = {name: array for name, array in under(path, arrays).items() if "/" not in name}
    return kind(**fields, **nested) if fields else None
