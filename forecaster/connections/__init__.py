"""The user's databases and buckets: from an address to a connection. Sources and deliveries both use it.

It is the only code that holds a password, and it knows nothing of sales or forecasts.
"""
