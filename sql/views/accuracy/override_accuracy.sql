-- One row per reason: whether its overrides beat the models. Each series and date counts once, by its last overridden forecast.
-- reason: As the planner gave it.
-- days: How many pairs of series and date could be compared with sales.
-- sold: What they sold.
-- forecast: What was published for them.
-- model_forecast: What the models had forecast for them.
-- error: The summed absolute error of what was published.
-- model_error: The same for the models' forecast.
-- against_model: error over model_error. Below 1, the overrides did better.
-- share_better: The share of those days on which the override was nearer than the models.
WITH last_word AS (
    SELECT * FROM {overridden}
    WHERE date <= {last_known}
    QUALIFY as_of = max(as_of) OVER (PARTITION BY series_id, date)
),

outcomes AS (
    SELECT series_id, last_word.reason, last_word.forecast, last_word.model_forecast, {actual} AS actual
    FROM last_word
    JOIN (SELECT series_id, {groups} FROM series) AS listed USING (series_id)
    LEFT JOIN (SELECT series_id, {sold} FROM sales {by_period}) AS sold USING (series_id, date)
    LEFT JOIN unknown_days AS silent
        ON silent.date = last_word.date AND coalesce(silent.store, '') = coalesce(listed.store, '')
),

errors AS (
    SELECT *, abs(forecast - actual) AS own_error, abs(model_forecast - actual) AS models_error
    FROM outcomes
    WHERE actual IS NOT NULL
)

SELECT
    reason, count(DISTINCT series_id) AS series, count(*) AS days, sum(actual) AS sold, sum(forecast) AS forecast,
    sum(model_forecast) AS model_forecast, sum(own_error) AS error, sum(models_error) AS model_error,
    sum(own_error) / nullif(sum(models_error), 0) AS against_model,
    avg((own_error < models_error)::INTEGER) AS share_better
FROM errors
GROUP BY reason
