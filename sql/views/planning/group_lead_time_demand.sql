-- One row per level, group and lead time of the latest run: the group's sales summed over the next periods, and their quantiles.
-- days: The lead time, in periods after as_of.
-- forecast: Expected sales summed over those periods.
SELECT * FROM {group_lead_time}
UNION ALL BY NAME
SELECT level, name, 1 AS series, own.* EXCLUDE (series_id)
FROM {lone_series}
JOIN lead_time_demand AS own USING (series_id)
