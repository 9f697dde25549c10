-- One row per series and date of the latest run: the forecast split into parts that sum to it.
-- primary key: series_id, date
-- usual: The level that the series would sell on an ordinary day.
-- weekday: What the day of the week adds.
-- season: What the time of year and the day of the month add. For an item that is out of season, it takes the usual level away.
-- promo: What a promotion adds. From `series.plan_assumed_from` on, it can be an assumption: the promo's lift times the series' usual share of promo days.
-- price: What the price adds, compared with the mean price of the last half year, or year of weeks or months.
-- events: What feasts and other yearly peaks, holidays, named events, shut days nearby and further drivers add.
-- occasion: The name of the day's event or holiday, or of the feast whose peak it is part of. Empty on other days, even where a holiday nearby adds to `events`.
-- launch: What a new series borrows from those that it is like.
-- totals: What moving it toward the forecast of its store's and category's total adds.
-- rivals: What the promos and prices of the other series of its store and category add, compared with those of recent weeks. It is a share of its own forecast.
-- override: What an override adds to the models' forecast.
-- override_reason: The reason of the override that holds.
WITH parts AS (
    SELECT
        series_id, own.as_of, date, own.forecast AS blend, published.forecast,
        coalesce(overridden.model_forecast, published.forecast) AS model_forecast, coalesce(launch::DOUBLE, 0) AS launch,
        weekday::DOUBLE AS weekday, season::DOUBLE AS season,
        promo::DOUBLE AS promo, price::DOUBLE AS price, events::DOUBLE AS events, occasion, overridden.reason,
        coalesce(rivals::DOUBLE, 0) AS rivals
    FROM {why} AS own
    JOIN {latest_forecasts} AS published USING (series_id, date)
    LEFT JOIN {latest_overridden} AS overridden USING (series_id, date)
)

SELECT
    series_id, as_of, date, forecast, blend - weekday - season - promo - price - events - launch AS usual,
    weekday, season, promo, price, events, occasion, launch, forecast - model_forecast AS override,
    reason AS override_reason, model_forecast - blend - rivals AS totals, rivals
FROM parts
