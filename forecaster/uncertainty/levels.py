"""The quantiles that are published. The tables, their comments, the backtest and the page all take them from here."""

LEVELS = (0.05, 0.10, 0.25, 0.50, 0.75, 0.90, 0.95, 0.99)
CENTRAL_LEVELS = tuple(level for level in LEVELS if level <= 1 - LEVELS[0])
"""Those that lie evenly around the median. The pinball loss and the page's ranges use them."""
WATCHED_LEVEL = 0.90  # whose coverage the scorecard and the checks follow
FURTHEST_LEVEL = 0.001  # from 0 or 1, that the setting `quantiles` may ask for
DECIMALS = 6  # of such a level


def column_of(level: float) -> str:
    """0.05 is `p05`, and 0.975 is `p97_5`."""
    whole, _, fraction = f"{100 * level:g}".partition(".")
    return f"p{whole:0>2}_{fraction}".rstrip("_")
