-- One row per series and date of the latest run.
SELECT * FROM {latest_forecasts}
