"""The weekly Airflow DAG of each catalogue. The package builds it, so this file never changes."""

from forecaster.airflow.dags import weekly_dags

weekly_dags()
