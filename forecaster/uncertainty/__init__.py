"""How sure a forecast is: its variance, its distribution, the calibration of its quantiles, and sums over days.

Arrays in, arrays out: no files, tables or settings.
"""
