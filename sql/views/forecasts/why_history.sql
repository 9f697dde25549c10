-- One row per series and past date: the parts of the last forecast that was published for it, at most three days before.
-- primary key: series_id, date
-- usual: As in `why`, as are the other parts.
-- weekday: Likewise.
-- season: Likewise.
-- promo: Likewise.
-- price: Likewise.
-- events: Likewise.
-- occasion: Likewise.
-- launch: Likewise.
-- totals: What the totals and the rivals added together.
-- override: Likewise.
SELECT
    series_id, as_of, date, published.forecast,
    own.forecast - weekday - season - promo - price - events - launch AS usual, weekday::DOUBLE AS weekday,
    season::DOUBLE AS season, promo::DOUBLE AS promo, price::DOUBLE AS price, events::DOUBLE AS events, occasion,
    launch::DOUBLE AS launch, published.model_forecast - own.forecast AS totals,
    published.forecast - published.model_forecast AS override
FROM {past_why} AS own
JOIN forecast_history AS published USING (series_id, as_of, date)
WHERE date <= {last_known}
QUALIFY as_of = max(as_of) OVER (PARTITION BY series_id, date)
