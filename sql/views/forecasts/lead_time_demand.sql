-- One row per series and lead time of the latest run: the sum of sales over the next days, and its quantiles.
-- days: The lead time: 7, 14 or 28 days from the day after as_of, as far as the horizon reaches.
-- forecast: Expected sales summed over those days.
SELECT * FROM {lead_time}
