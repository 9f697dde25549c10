"""The nightly Airflow DAG of each catalogue. The package builds it, so this file never changes."""

from forecaster.airflow.dags import nightly_dags

nightly_dags()
