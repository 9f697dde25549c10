-- One row per series and lead time of the latest run: the sum of sales over the next days, and its quantiles.
-- primary key: series_id, days
-- days: The lead time, in periods after as_of. The setting `lead_times` chooses them.
-- forecast: Expected sales summed over those days.
SELECT * FROM {lead_time}
