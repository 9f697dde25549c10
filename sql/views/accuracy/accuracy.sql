-- One row per series and horizon band: published forecasts of the last 56 days against what sold, and the running record.
-- days: Published forecasts that could be scored. 0 until the second night.
-- rmse: Their root mean squared error.
-- wape: Their absolute error over sales.
-- bias: Their mean error; above 0 is too high.
-- above_p90: The share of them whose sales were above p90.
-- recent_rmse: The blend's out-of-sample error at one horizon of the band, discounted 2% a day, warm-up included.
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
    WHERE as_of >= {as_of} - 56 AND actual IS NOT NULL
    GROUP BY ALL
)

SELECT
    series_id, running.as_of, horizon_from, running.horizon_to, coalesce(published.days, 0) AS days,
    published.rmse, published.wape, published.bias, published.above_p90,
    running.rmse AS recent_rmse, running.naive_rmse, running.bases AS base_rmse
FROM {errors} AS running
LEFT JOIN published USING (series_id, horizon_from)
