-- One row per series, as_of and date that has come: the published forecast beside what sold. Filter by as_of for speed.
-- primary key: as_of, series_id, date
-- actual: The day's demand: net sales, at least 0. Empty where it was not seen.
-- error: Forecast minus actual.
WITH outcomes AS (
    SELECT
        history.series_id, history.as_of, history.date, history.horizon, history.forecast, history.p10, history.p90,
        {actual} AS actual, history.model_forecast
    FROM forecast_history AS history
    JOIN (SELECT series_id, {groups} FROM series) AS listed USING (series_id)
    LEFT JOIN (SELECT series_id, {sold} FROM sales {by_period}) AS sold USING (series_id, date)
    LEFT JOIN unknown_days AS silent
        ON silent.date = history.date AND coalesce(silent.store, '') = coalesce(listed.store, '')
    WHERE history.date <= {last_known}
)

SELECT * EXCLUDE (model_forecast), forecast - actual AS error, model_forecast FROM outcomes
