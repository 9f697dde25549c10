"""Backtests and comparisons. Each runs in a temporary warehouse, and leaves any live one alone."""
