-- One row per series, as_of and date, as published.
SELECT * FROM {forecasts}
