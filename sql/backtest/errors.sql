-- One row per series, horizon band and model: sums over the days on which demand was seen and the model was awake.
WITH last_weeks AS (
    SELECT series_id, as_of, {place_in_cycle} AS weekday, arg_max(actual, date) AS forecast
    FROM demand
    JOIN (SELECT DISTINCT as_of FROM forecasts) ON date <= as_of AND date > as_of - {recent_days}
    GROUP BY ALL
),

candidates AS (
    SELECT 'blend' AS model, * FROM forecasts
    UNION ALL BY NAME
    SELECT model, series_id, date, horizon, forecast FROM base_forecasts
    UNION ALL BY NAME
    SELECT 'AVR' AS model, series_id, date, horizon, avg(forecast) AS forecast FROM base_forecasts GROUP BY ALL
    UNION ALL BY NAME
    SELECT {naive} AS model, made.series_id, date, horizon, coalesce(last_weeks.forecast, 0) AS forecast
    FROM forecasts AS made
    LEFT JOIN last_weeks
        ON (last_weeks.series_id = made.series_id AND last_weeks.as_of = made.as_of AND weekday = {place_in_cycle})
)

SELECT
    series_id, model,
    {band_label} AS band,
    count(*) AS days,
    sum(actual) AS sold,
    sum(forecast - actual) AS error,
    sum(abs(forecast - actual)) AS absolute,
    sum((forecast - actual) ^ 2) AS squared,
    sum({pinball_loss}) AS pinball,
    sum((actual > p90)::INTEGER) AS above_p90,
    sum((actual >= p90)::INTEGER) AS at_or_above_p90
FROM candidates
JOIN demand USING (series_id, date)
GROUP BY ALL
