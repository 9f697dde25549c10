"""Judging forecasts that were already made: the scorecard, the tuning of θ and λ, and comparisons of models.

Arrays in, results out. It fits no model and touches no file.
"""
