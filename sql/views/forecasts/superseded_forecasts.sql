-- One row per series, as_of, date and rerun: forecasts that were published, then replaced by a rerun of their day.
-- superseded_by: The rerun, as in `runs`. A withdrawal or a repair has an id of the same kind, and no row there.
SELECT published.*, coalesce(overridden.model_forecast, published.forecast) AS model_forecast
FROM {superseded} AS published
LEFT JOIN {superseded_overridden} AS overridden USING (series_id, as_of, date, superseded_by)
