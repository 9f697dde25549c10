"""The DAGs' tasks, the plugin and `forecaster up`. Nothing else in the package imports Airflow."""
