"""The DAGs' tasks and options, the plugin that serves the Forecasts page, and `forecaster up`.

Nothing else in the package imports Airflow. Copied DAG files import `tasks`, `catalogues`, `links` and `options`, and
Airflow's database holds the paths of the callbacks in `delivery`, so those modules keep their names.
"""
