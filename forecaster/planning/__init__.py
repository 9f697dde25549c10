"""From the distribution of demand to orders, and what orders come to on a shelf.

Arrays in, arrays out: no files, tables or settings.
"""
