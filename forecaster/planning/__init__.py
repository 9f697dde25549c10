"""What a planner adds to the distribution of demand and takes from it: launches, overrides and orders.

Arrays in, arrays out: no files, tables or settings.
"""
