"""`forecaster up`: an Airflow that lives in one folder. It starts its own processes, and talks only to 127.0.0.1."""
