-- One row per series and model of the latest run.
-- primary key: series_id, model
-- status: active, asleep (it could not forecast this series, and has no weight), or fallback (it stands in because all the others are asleep).
-- reason: Why the model sleeps or stands in, or what `launch` is.
-- fitted_on: The last day of sales that its latest fit saw.
-- parameters: Fitted values by name.
-- residual_sd: The standard deviation of an ARIMA's residuals.
-- ljung_box_p: The Ljung-Box p-value of an ARIMA's residuals at 14 lags. Near 0, they still hold a pattern.
SELECT
    series_id, as_of, model, status, reason, fitted_on, parameters,
    map_values(parameters)[list_position(map_keys(parameters), 'sigma')] AS residual_sd,
    map_values(parameters)[list_position(map_keys(parameters), 'ljung_box_p')] AS ljung_box_p
FROM {members}
