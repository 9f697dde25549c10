-- One row per lead time: how often the sales summed over it were above its p90.
-- The p90 is for all the days, so a sum is left out if demand was not seen on a day that was forecast to sell.
WITH sums AS (
    SELECT
        series_id, as_of, days, lead_time.p90, sum(actual) AS sold,
        bool_and(actual IS NOT NULL OR daily.forecast = 0) AS is_whole
    FROM lead_time_demand AS lead_time
    JOIN forecasts AS daily USING (series_id, as_of)
    LEFT JOIN demand USING (series_id, date)
    WHERE horizon <= days
    GROUP BY ALL
    HAVING sold IS NOT NULL
)

SELECT
    days,
    count(*) FILTER (is_whole) AS outcomes,
    avg((sold > p90)::INTEGER) FILTER (is_whole) AS above_p90,
    avg((sold >= p90)::INTEGER) FILTER (is_whole) AS at_or_above_p90,
    count(*) FILTER (NOT is_whole) AS left_out
FROM sums
GROUP BY days
ORDER BY days
