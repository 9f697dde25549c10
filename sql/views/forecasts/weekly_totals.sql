-- One row per store, category and week of the latest run.
-- week: The Monday that starts the week.
-- days: How many of its days the horizon covers; the first and last weeks may be partial.
SELECT
    listed.store, listed.category, as_of, date_trunc('week', date)::DATE AS week,
    count(DISTINCT date) AS days, sum(forecast) AS forecast
FROM forecasts
JOIN (SELECT series_id, {groups} FROM series) AS listed USING (series_id)
GROUP BY ALL
