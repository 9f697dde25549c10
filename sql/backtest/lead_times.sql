-- One row per lead time: how often the sales summed over it were above its p90.
WITH sums AS (
    SELECT promised.series_id, as_of, days, p90, sum(actual) AS sold
    FROM lead_time_demand AS promised
    JOIN demand ON demand.series_id = promised.series_id AND date > as_of AND date <= as_of + days
    GROUP BY ALL
)

SELECT days, count(*) AS outcomes, avg((sold > p90)::INTEGER) AS above_p90, avg((sold >= p90)::INTEGER) AS at_or_above_p90
FROM sums
GROUP BY days
ORDER BY days
