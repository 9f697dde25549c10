"""Carry what was learned over to another pool or horizon, so that changing them is no first run."""
