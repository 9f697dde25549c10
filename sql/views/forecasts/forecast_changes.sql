-- One row per series and date that the latest run and the one before it both forecast.
-- previous_as_of: The as_of of the run before.
-- previous: That run's forecast.
-- change: Forecast minus previous.
SELECT
    series_id, latest.as_of, earlier.as_of AS previous_as_of, date, latest.forecast, earlier.forecast AS previous,
    latest.forecast - earlier.forecast AS change
FROM forecasts AS latest
JOIN (SELECT * FROM {forecasts} WHERE as_of = {previous_as_of}) AS earlier USING (series_id, date)
