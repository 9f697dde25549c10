-- One row per series and date of the latest run.
-- primary key: series_id, date
SELECT published.*, coalesce(overridden.model_forecast, published.forecast) AS model_forecast
FROM {latest_forecasts} AS published
LEFT JOIN {latest_overridden} AS overridden USING (series_id, date)
