"""The Forecasts page and the experiment's page: their data, their HTML and their scripts.

It queries the views and the manifest, opens no stored file itself, and never writes to a warehouse.
"""
