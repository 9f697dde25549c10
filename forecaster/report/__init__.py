"""The Forecasts page and the experiment's page: their data, their HTML and their scripts."""
