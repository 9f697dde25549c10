-- One row per series, as_of and date, as published.
-- primary key: as_of, series_id, date
SELECT published.*, coalesce(overridden.model_forecast, published.forecast) AS model_forecast
FROM {forecasts} AS published
LEFT JOIN {overridden} AS overridden USING (series_id, as_of, date)
