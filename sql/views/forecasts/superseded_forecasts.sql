-- One row per series, as_of, date and rerun: forecasts that were published, then replaced by a rerun of their day.
-- superseded_by: The rerun, as in `runs`.
SELECT * FROM {superseded}
