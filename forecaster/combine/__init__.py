"""The weights of the blend: horizon bands, the weight rules and their solver.

Arrays in, arrays out: no files, tables or settings.
"""
