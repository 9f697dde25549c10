-- One row per category and date of the latest run. `group_forecasts` has their quantiles.
SELECT listed.category, as_of, date, sum(forecast) AS forecast, count(*) AS series
FROM forecasts
JOIN (SELECT series_id, {groups} FROM series) AS listed USING (series_id)
GROUP BY ALL
