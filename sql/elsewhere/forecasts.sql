-- From the rows `given` of a table of forecasts, and the series `known`. A row that is made after the run does not exist yet.
CREATE TEMP TABLE judged AS
SELECT
    series_id, known._key, as_of, date, forecast, line,
    CASE
        WHEN unreadable IS NOT NULL THEN unreadable
        WHEN as_of IS NULL THEN 'it has no as_of'
        WHEN date IS NULL THEN 'it has no date'
        WHEN NOT isfinite(forecast) THEN 'its forecast is not a finite number'
        WHEN min(forecast) OVER same <> max(forecast) OVER same
            THEN 'another row has the same key, as_of and date, but another forecast'
    END AS problem
FROM given
LEFT JOIN known USING (series_id)
WHERE coalesce(as_of <= {as_of}, true) AND coalesce(date >= {first}, true)
WINDOW same AS (PARTITION BY series_id, as_of, date);

-- Forecasts of days are added up to a longer period if it has them all. Of those made in one period, the last counts.
CREATE TEMP TABLE usable AS
WITH sound AS (
    SELECT DISTINCT _key, as_of, date, forecast
    FROM judged
    WHERE problem IS NULL AND _key IS NOT NULL AND forecast IS NOT NULL AND date > as_of
),
by_period AS (
    SELECT _key, as_of, {period} AS period, round(sum(forecast), 9) AS forecast, count(*) AS dates, max({length}) AS days
    FROM sound
    GROUP BY ALL
)
SELECT _key, {made} AS made, period, arg_max(forecast, as_of) AS forecast
FROM by_period
WHERE dates = days OR (SELECT max(dates) FROM by_period) = 1
GROUP BY ALL
ORDER BY ALL;
