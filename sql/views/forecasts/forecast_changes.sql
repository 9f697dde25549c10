-- One row per series and date that the latest run and that of the day before it both forecast: how far the forecast moved, and why. new_sales, plan, override and rest add up to change.
-- primary key: series_id, date
-- previous_as_of: The as_of of the run before.
-- previous: That run's forecast.
-- change: Forecast minus previous.
-- new_sales: What the models learned from the sales since, corrections included.
-- plan: What changed promos, prices, events, closures, launch dates and end dates do.
-- override: What overrides add now, less what they added then.
-- rest: Weights differ by how far ahead a day is, so its forecast can move as it comes nearer. After a change of settings, columns, release or what a launch is like, also all that cannot be told from new sales.
WITH moves AS (
    SELECT
        series_id, latest.as_of, earlier.as_of AS previous_as_of, date, latest.forecast, earlier.forecast AS previous,
        latest.model_forecast - earlier.model_forecast AS of_models,
        coalesce(parts.plan_change::DOUBLE, 0) AS plan,
        parts.nearer::DOUBLE AS nearer
    FROM forecasts AS latest
    JOIN (SELECT * FROM forecast_history WHERE as_of = {previous_as_of}) AS earlier USING (series_id, date)
    LEFT JOIN (SELECT * FROM {why} WHERE previous_as_of = {previous_as_of}) AS parts USING (series_id, date)
)

SELECT
    series_id, as_of, previous_as_of, date, forecast, previous, forecast - previous AS change,
    coalesce(of_models - plan - nearer, 0) AS new_sales, plan, forecast - previous - of_models AS override,
    coalesce(nearer, of_models - plan) AS rest
FROM moves
