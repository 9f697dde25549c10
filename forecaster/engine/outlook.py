"""From a block's state to its forecasts over the horizon: the bases, the blend, its spread and its reasons."""

from dataclasses import dataclass

import numpy as np

from forecaster.combine import spread, weights
from forecaster.drivers import yearly
from forecaster.drivers.terms import PARTS, SEASON, WEEKDAY
from forecaster.engine.block import Block
from forecaster.engine.scene import Scene
from forecaster.kernels import kernel

LEAD_TIMES = (7, 14, 28)
SEASON_DOUBT = 2.5  # the fitted season is shrunk toward none, so its error is larger than its own move


@dataclass(frozen=True)
class Outlook:
    """n series, h leads, b bands, and p + 1 members: the pool, then the fallback."""

    bases: np.ndarray  # [n, p + 1, h], NaN for a member that sleeps
    weights: np.ndarray  # [n, b, p + 1]
    forecast: np.ndarray  # [n, h]
    variance: np.ndarray  # [n, h]
    scene: Scene


def look_ahead(block: Block, planned: bool = True) -> Outlook:
    """Without `planned`, as if every day were open and nothing but the calendar were known."""
    recipe, n, p = block.recipe, len(block.frame), len(block.members)
    leads, bands = np.arange(1, recipe.horizon + 1), recipe.bands.of_lead
    ahead = block.scene(block.day + leads, planned=planned)
    bases = np.full((n, p + 1, len(leads)), np.nan)
    for i in range(p):
        bases[:, i] = block.forecast(i, leads, ahead)
    asleep = np.isnan(block.screen(bases).sum(axis=2))
    bases[asleep] = np.nan
    orphans = asleep.all(axis=1)
    fallback = recipe.fallback.forecast(block.state["fallback"], leads, ahead.given(recipe.fallback))
    bases[orphans, p] = np.nan_to_num(fallback[orphans])
    if planned:
        bases *= ~block.frame.shut[:, None, :]
    held = np.concatenate([block.state["memory"]["weights"], np.zeros((n, len(recipe.bands), 1))], axis=2)
    _, used = weights.blend(np.ascontiguousarray(bases[:, :, recipe.bands.first - 1].swapaxes(1, 2)), held)
    forecast = weighted(bases, used, bands, np.ones(p + 1, bool)).clip(0)
    variance = spread.variance(block.state["spread"], forecast, bands) * (forecast > 0)
    return Outlook(bases, used, forecast, variance, ahead)


@kernel()
def weighted(bases: np.ndarray, weights: np.ndarray, bands: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The `chosen` members' share [n, h] of the blend."""
    out = np.zeros((bases.shape[0], bases.shape[2]))
    for s in range(len(bases)):
        for i in range(bases.shape[1]):
            if chosen[i] and not np.isnan(bases[s, i, 0]):
                for h in range(len(bands)):
                    out[s, h] += weights[s, bands[h], i] * bases[s, i, h]
    return out


def doubts(block: Block, unplanned: Outlook) -> np.ndarray:
    """What past errors cannot show: the variance [n, lead time] of each sum over its square, from today's forecast.

    It is large where the members disagree, and where the yearly season is about to move the level by a guessed amount.
    """
    days = np.minimum(LEAD_TIMES, block.recipe.horizon)
    mean, sums = unplanned.forecast.cumsum(axis=1)[:, days - 1], unplanned.bases.cumsum(axis=2)[:, :, days - 1]
    doubt = np.divide(np.nanvar(sums, axis=1), mean**2, out=np.zeros(mean.shape), where=mean**2 > 0).clip(max=1e4)
    if block.state["effects"]:
        lately = yearly.on_days(block.state["effects"]["season"], np.array([block.day - 7]))
        doubt += (SEASON_DOUBT * (unplanned.scene.season.cumsum(axis=1)[:, days - 1] / days - lately)) ** 2
    return doubt


def reasons(block: Block, outlook: Outlook) -> np.ndarray:
    """What each of PARTS adds to the usual level, [part, n, h].

    A member's multipliers share its distance from its level in proportion to their logs. A member on plain sales has
    only a weekly pattern: its distance from its own mean over the open days.
    """
    spaces = np.array([model.space for model, _ in block.members] + ["sales"])
    parts, open_days = np.zeros((len(PARTS), *outlook.forecast.shape)), ~block.frame.shut
    for space in ("sales", "drivers", "season"):
        if space not in spaces:
            continue
        share = weighted(outlook.bases, outlook.weights, block.recipe.bands.of_lead, spaces == space)
        if space == "sales":
            days = np.maximum(open_days.sum(axis=1), 1)[:, None, None]
            means = np.repeat(outlook.bases.sum(axis=2, keepdims=True) / days, share.shape[1], axis=2)
            parts[WEEKDAY] += share - weighted(means, outlook.weights, block.recipe.bands.of_lead, spaces == space)
            continue
        total = np.log(outlook.scene.view(space)[1])
        per_log = share * np.divide(-np.expm1(-total), total, out=np.ones_like(total), where=total != 0)
        parts += per_log * outlook.scene.logs.transpose(2, 0, 1)
        if space == "season":
            parts[SEASON] += per_log * outlook.scene.season
    return parts * (outlook.forecast > 0)
