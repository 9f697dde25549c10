-- One row per series and date of the latest run: the forecast split into parts that sum to it.
-- usual: The level that the series would sell on an ordinary day.
-- weekday: What the day of the week adds.
-- season: What the time of year and the day of the month add. For an item that is out of season, it takes the usual level away.
-- promo: What a promotion adds. From `series.plan_assumed_from` on, it can be an assumption: the promo's lift times the series' usual share of promo days.
-- price: What the price adds, compared with the mean price of the 56 days before.
-- events: What feasts and other yearly peaks, holidays, named events, shut days nearby and further drivers add.
-- occasion: The name of the day's event or holiday, or of the feast whose peak it is part of. Empty on an ordinary day.
WITH parts AS (
    SELECT
        series_id, as_of, date, forecast, weekday::DOUBLE AS weekday, season::DOUBLE AS season,
        promo::DOUBLE AS promo, price::DOUBLE AS price, events::DOUBLE AS events, occasion
    FROM {why}
)

SELECT
    series_id, as_of, date, forecast, forecast - weekday - season - promo - price - events AS usual,
    weekday, season, promo, price, events, occasion
FROM parts
