"""What the calendar, promos, prices and events multiply sales by.

Arrays in, arrays out: no files, tables or settings.
"""
