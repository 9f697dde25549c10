"""Why a forecast is what it is: what the weekday, the season, promos, prices and events add to the usual level."""

import numpy as np

from forecaster.drivers.terms import OCCASIONS, PARTS, SEASON, WEEKDAY
from forecaster.engine.predict import Members, Prediction
from forecaster.engine.spec import ModelSpec


def explain(spec: ModelSpec, prediction: Prediction, shut: np.ndarray) -> np.ndarray:
    """What each of PARTS adds, [part, n, h]. `shut` [n, h] is that of the prediction's future."""
    members = prediction.members
    spaces = np.array([model.space for model in (*spec.models, spec.fallback)])
    parts = np.zeros((len(PARTS), *prediction.mean.shape))
    if spec.period.is_day:
        parts[WEEKDAY] += _weekly_pattern(members, spaces == "sales", shut)
    logs = members.covariates.logs.transpose(2, 0, 1)
    for space in ("sales", "drivers", "season"):
        if space in spaces:
            per_log = _units_per_log(members, spaces == space, members.covariates.in_space(space).factor)
            followed = OCCASIONS if space == "sales" else slice(None)
            parts[followed] += per_log * logs[followed]
            if space == "season":
                parts[SEASON] += per_log * members.covariates.season
    return parts * (prediction.mean > 0)


def _weekly_pattern(members: Members, chosen: np.ndarray, shut: np.ndarray) -> np.ndarray:
    """[n, h]. A model on sales has no weekday multipliers, only a distance from its own mean over the open days."""
    members = members._replace(bases=members.bases / members.covariates.in_space("sales").factor[:, None, :])
    open_days = np.maximum((~shut).sum(axis=1), 1)[:, None, None]
    means = np.repeat(members.bases.sum(axis=2, keepdims=True) / open_days, shut.shape[1], axis=2)
    return members.part(chosen) - members._replace(bases=means).part(chosen)


def _units_per_log(members: Members, chosen: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """[n, h]. The multipliers share a forecast's distance from its level in proportion to their logs."""
    log = np.log(factor)
    distance_per_log = np.divide(-np.expm1(-log), log, out=np.ones_like(log), where=log != 0)
    return members.part(chosen) * distance_per_log
