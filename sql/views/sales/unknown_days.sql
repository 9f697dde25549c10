-- One row per store and date for which the feed had no rows at all. A series' sales on such a day are unknown, not 0.
SELECT nullif(store, '') AS store, date FROM {gaps}
