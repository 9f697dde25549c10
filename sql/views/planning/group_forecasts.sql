-- One row per level, group and date of the latest run: the total of the catalogue and of each store, category and product. Its ranges allow for series that miss together.
SELECT * FROM {group_forecasts}
UNION ALL BY NAME
SELECT level, name, 1 AS series, forecasts.* EXCLUDE (series_id, model_forecast) FROM {lone_series} JOIN forecasts USING (series_id)
