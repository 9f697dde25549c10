-- One row per grouping, group and model. RMSSE and pinball loss are scaled per series, then averaged.
WITH grouped AS (
    SELECT errors.*, memberships.grouping, label FROM errors JOIN memberships USING (series_id)
    UNION ALL
    SELECT *, 'horizon', band FROM errors
),

by_series AS (
    SELECT
        "grouping", label, model, series_id, sum(days) AS days, sum(sold) AS sold, sum(error) AS error,
        sum(absolute) AS absolute, sum(squared) AS squared, sum(pinball) AS pinball, sum(above_p90) AS above_p90,
        sum(at_or_above_p90) AS at_or_above_p90
    FROM grouped
    GROUP BY "grouping", label, model, series_id
)

SELECT
    "grouping" AS "by", label AS "group", model, count(*) AS series,
    avg(sqrt(by_series.squared / days / scales.squared)) AS rmsse,
    sum(by_series.absolute) / nullif(sum(sold), 0) AS wape,
    sum(error) / nullif(sum(sold), 0) AS bias,
    avg(pinball / days / scales.absolute) AS pinball,
    sum(above_p90) / sum(days) AS above_p90,
    sum(at_or_above_p90) / sum(days) AS at_or_above_p90
FROM by_series
JOIN scales USING (series_id)
GROUP BY "grouping", label, model
ORDER BY "grouping" <> 'all', "grouping" <> 'horizon', "grouping", label, model <> 'blend', model = {naive}, model = 'AVR', model
