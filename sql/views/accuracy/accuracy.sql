-- One row per series and horizon band: how far off the published forecasts of the last 8 weeks, or 8 months of monthly ones, were, and the recent errors that also cover the warm-up.
-- primary key: series_id, horizon_from
-- days: How many published daily forecasts could be compared with sales. 0 until the second night.
-- rmse: Their root mean squared error.
-- wape: Their summed absolute error, divided by the summed sales.
-- bias: Their mean error; above 0 is too high.
-- above_p90: The share of them whose sales were above p90.
-- recent_rmse: The root mean squared error of forecasts made 1, 7, 18 or 42 days ahead, for the four bands. Each day counts 2% less than the next, and the warm-up counts too.
-- naive_rmse: The same for repeating the latest known sales of that weekday.
-- base_rmse: The same for each base model.
WITH published AS (
    SELECT
        series_id,
        {band_start} AS horizon_from,
        count(*) AS days,
        sqrt(avg(error * error)) AS rmse,
        sum(abs(error)) / nullif(sum(actual), 0) AS wape,
        avg(error) AS bias,
        avg((actual > p90)::INTEGER) AS above_p90
    FROM forecast_vs_actual
    WHERE as_of >= {as_of} - {recent_days} AND actual IS NOT NULL
    GROUP BY ALL
)

SELECT
    series_id, running.as_of, horizon_from, running.horizon_to, coalesce(published.days, 0) AS days,
    published.rmse, published.wape, published.bias, published.above_p90,
    running.rmse AS recent_rmse, running.naive_rmse, running.bases AS base_rmse
FROM {errors} AS running
LEFT JOIN published USING (series_id, horizon_from)
