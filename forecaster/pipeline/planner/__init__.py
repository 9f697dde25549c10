"""What a planner tells the forecasts, and asks of them: overrides, launches, what-if, and why they changed.

The mathematics is in `forecaster.planning`. Here it meets the user's tables and the warehouse.
"""
