"""The quantiles that are published. The tables, their comments, the backtest and the page all take them from here."""

LEVELS = (0.05, 0.10, 0.25, 0.50, 0.75, 0.90, 0.95, 0.99)
CENTRAL_LEVELS = tuple(level for level in LEVELS if level <= 1 - LEVELS[0])
"""Those that lie evenly around the median. The pinball loss and the page's ranges use them."""
WATCHED_LEVEL = 0.90  # whose coverage the scorecard and the checks follow


def column_of(level: float) -> str:
    """0.05 is `p05`."""
    return f"p{100 * level:02g}"
