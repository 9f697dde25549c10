"""A series' companion is the mean sales of its group in the pooling sample. Some models read it beside the series."""

from dataclasses import replace

import numpy as np

from forecaster.engine.panel import Panel
from forecaster.engine.pooled.parameters import Companions
from forecaster.numerics.arrays import match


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
