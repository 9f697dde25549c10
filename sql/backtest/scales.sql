-- One row per forecast series: its mean one-day change before the first cut-off. Empty where that is zero or unknown.
WITH changes AS (
    SELECT series_id, actual - lag(actual) OVER (PARTITION BY series_id ORDER BY date) AS change
    FROM demand
    WHERE date <= (SELECT min(as_of) FROM forecasts)
)

SELECT series_id, nullif(avg(change * change), 0) AS squared, nullif(avg(abs(change)), 0) AS absolute
FROM (SELECT DISTINCT series_id FROM forecasts)
LEFT JOIN changes USING (series_id)
GROUP BY series_id
