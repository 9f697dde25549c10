-- One row per series, as_of, horizon band and model.
-- primary key: as_of, series_id, horizon_from, model
-- weight: The model's share of the blend. The weights of a band sum to 1; a sleeping model has 0.
SELECT * FROM {weights}
