-- One row per series of the latest run: the recent errors of its forecasts for the next day. Quick to query on any catalogue.
-- primary key: series_id
-- status: As in `series`.
-- level: Its mean daily sales, in which each day counts 1% less than the next.
-- rmse: The blend's root mean squared error, in which each day counts 2% less than the next.
-- bias: Its mean error, weighted likewise; above 0 is too high.
-- naive_rmse: The error of repeating the same weekday of the week before.
-- against_naive: rmse over naive_rmse. Above 1, the naive forecast did better.
SELECT
    series_id, latest.as_of, latest.status, latest.level, running.rmse, running.bias, running.naive_rmse,
    running.rmse / nullif(running.naive_rmse, 0) AS against_naive, latest.theta, latest."lambda"
FROM {status} AS latest
JOIN {errors} AS running USING (series_id)
WHERE running.horizon_from = 1
