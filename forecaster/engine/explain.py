"""Why a forecast is what it is: what the weekday, the season, promos, prices and events add to the usual level."""

import numpy as np

from forecaster.drivers.terms import OCCASIONS, PARTS, PRICE, PROMO, SEASON, WEEKDAY
from forecaster.engine.predict import Members, Prediction
from forecaster.engine.spec import ModelSpec
from forecaster.models.base import Space

FOLLOWED: dict[Space, list[int]] = {
    "raw": [],
    "sales": OCCASIONS,
    "offers": [*OCCASIONS, PROMO, PRICE],
    "drivers": list(range(len(PARTS))),
    "season": list(range(len(PARTS))),
}
"""The parts whose multipliers each space has divided out."""


def explain(spec: ModelSpec, prediction: Prediction, shut: np.ndarray) -> np.ndarray:
    """What each of PARTS adds, [part, n, h]. `shut` [n, h] is that of the prediction's future."""
    members = prediction.members
    spaces = np.array([model.space for model in (*spec.models, spec.fallback)])
    parts = np.zeros((len(PARTS), *prediction.mean.shape))
    logs = np.ascontiguousarray(members.covariates.logs.transpose(2, 0, 1))
    for space, followed in FOLLOWED.items():
        if space in spaces:
            factor = members.covariates.in_space(space).factor
            per_log = _units_per_log(members, spaces == space, factor)
            for part in followed:
                parts[part] += per_log * logs[part]
            if space == "season":
                parts[SEASON] += per_log * members.covariates.season
            if spec.period.is_day and WEEKDAY not in followed:
                parts[WEEKDAY] += _weekly_pattern(members, spaces == space, factor, shut)
    return parts * (prediction.mean > 0)


def _weekly_pattern(members: Members, chosen: np.ndarray, factor: np.ndarray, shut: np.ndarray) -> np.ndarray:
    """[n, h]. A model without weekday multipliers has only a distance from its own mean over the open days."""
    members = members._replace(bases=members.bases / factor[:, None, :])
    is_given = ~np.isnan(members.bases)
    open_days = np.maximum((is_given & ~shut[:, None, :]).sum(axis=2, keepdims=True), 1)
    means = np.where(is_given, np.nansum(members.bases, axis=2, keepdims=True) / open_days, np.nan)
    return members.part(chosen) - members._replace(bases=means).part(chosen)


def _units_per_log(members: Members, chosen: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """[n, h]. The multipliers share a forecast's distance from its level in proportion to their logs."""
    log = np.log(factor)
    distance_per_log = np.divide(-np.expm1(-log), log, out=np.ones_like(log), where=log != 0)
    return members.part(chosen) * distance_per_log
