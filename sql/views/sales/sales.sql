-- One row per series and date that the source had, with till lines summed and returns netted.
-- sales: The net quantity sold. Empty where demand was not seen.
-- price: The day's price.
-- promo: Above 0 on a day with a promotion.
-- open: 0 on a day when the shop was shut.
-- stockout: 1 on a day when the product was out of stock.
-- event: The name of the day's event.
-- holiday: 1 on a holiday.
-- *: A further driver, as loaded.
SELECT * EXCLUDE (reported) FROM {sales} WHERE reported
