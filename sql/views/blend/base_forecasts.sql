-- One row per series, date and base model that could forecast it, of the latest run. Summed over the models, weight times forecast is `model_forecast`. The model `launch` is what a new series borrows.
-- primary key: series_id, date, model
-- forecast: The model's own forecast, moved toward the totals as the blend is.
-- weight: The model's weight in the band of this date. 0 where the rule `ls` gave a sum below zero.
WITH days AS (
    SELECT
        series_id, as_of, model, clipped,
        unnest(forecasts) AS forecast,
        unnest(range(1, len(forecasts) + 1))::INTEGER AS horizon
    FROM {members}
),

moved AS (
    SELECT series_id, horizon, published.model_forecast / nullif(own.forecast, 0) AS factor
    FROM forecasts AS published
    JOIN {why} AS own USING (series_id, date)
)

SELECT
    series_id, as_of, {date_at_horizon} AS date, horizon, model, forecast * coalesce(factor, 1) AS forecast,
    CASE
        WHEN list_contains(clipped, horizon) THEN 0
        ELSE weight
    END AS weight
FROM (SELECT *, {band_start} AS horizon_from FROM days)
JOIN {latest_weights} USING (series_id, as_of, model, horizon_from)
LEFT JOIN moved USING (series_id, horizon)
