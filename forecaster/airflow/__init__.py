"""The DAGs, the plugin that serves the Forecasts page, and `forecaster up`.

Airflow's database holds the paths of the callbacks in `notifying`, so that module keeps its name.
"""
