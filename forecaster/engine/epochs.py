"""Learn the driver priors and the pooled models from the sample, every four weeks by the calendar."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from forecaster.drivers.effects import fit_effects, learn_priors
from forecaster.engine.frame import Frame
from forecaster.engine.recipe import Recipe
from forecaster.engine.scene import Scene
from forecaster.engine.timeline import LAG, Epoch, Timeline

PERIOD = 28
YOUNG = 56  # a catalogue this young cannot spare the last days; until twice this age it learns weekly


def sample_digest(sample: Frame, day: int) -> int:
    return int(sample.digests(day)[sample.launched <= day].sum() >> np.uint64(1))


def refresh_epochs(recipe: Recipe, timeline: Timeline, sample: Frame, opened: int, after: int, threads: int) -> None:
    """Learn the epochs later than `after`, keeping those whose sales are unchanged. `opened` is the first sale."""
    if not recipe.uses_effects:
        timeline.epochs = [Epoch(timeline.origin, 0, {}, {}, {})]
        return
    held = {(epoch.day, epoch.digest): epoch for epoch in timeline.epochs}

    def learn(day: int) -> Epoch:
        last = min(day, max(day - LAG, opened + YOUNG))
        digest = sample_digest(sample, last)
        return held.get((day, digest)) or _learn(recipe, sample, day, last, digest)

    def due(day: int) -> bool:
        young = day - opened < 2 * YOUNG
        return day == timeline.origin or (day % 7 == 0 if young else day % PERIOD == 0 and day > timeline.origin + 13)

    with ThreadPoolExecutor(threads) as pool:
        fresh = list(pool.map(learn, filter(due, range(after + 1, sample.as_of + 1))))
    timeline.epochs = [epoch for epoch in timeline.epochs if epoch.day <= after] + fresh


def _learn(recipe: Recipe, sample: Frame, day: int, last: int, digest: int) -> Epoch:
    rows, window = np.flatnonzero(sample.launched <= last), sample.window(last)
    if not len(rows):  # nothing has been launched yet: one empty row gives neutral priors
        rows, window = np.arange(1), sample.window(max(last, sample.first))
    sales, design, labels = sample.sales[rows, window], sample.design.take(rows, window), sample.labels[rows]
    tables = {g: np.unique(column) for g, column in enumerate(labels.T)}
    tables = {g: table for g, table in tables.items() if 1 < len(table) <= len(rows) / 2.5}
    epoch = Epoch(day, digest, tables, {}, {})
    groups = epoch.groups(labels)
    epoch.priors.update(learn_priors(sales, design, groups))
    if recipe.pooled:
        effects, fitted, dispersion = fit_effects(sales, design, groups, epoch.priors)
        past = Scene(design, sales, effects, epoch, groups, fitted=fitted)
        for i, name in enumerate(recipe.pool):
            if model := recipe.pooled.get(name):
                epoch.learned[i] = model.learn(past.given(model), dispersion)
    return epoch
