"""The state of a block of series, and the two things that are done with it.

`step.step` takes in one more day of sales, and `predict.predict` gives the distribution of the days to come. First
runs, nights, replays and backtests all go through those two. Arrays in, arrays out: no files, tables or settings.
"""
