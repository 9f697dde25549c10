"""What the mathematics is built with: compiled kernels, named arrays and stable hashes.

It knows nothing of sales or forecasts, and touches no file but the cache of compiled kernels.
"""
