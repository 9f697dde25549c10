-- One row per series, with the source's own key and describing columns. It includes those that are still to be launched.
-- primary key: series_id
-- product: The series' product.
-- first_sale: The day of its first sale.
-- last_sale: The day of its latest sale that the models saw, within the last four years.
-- status: not launched, new (under 28 days old), active, dormant (no sale for 91 days), or ended (past its end date in `launches`).
-- plan_assumed_from: The first day for which a promo, price or other driver has no plan. From then on, the series' usual share of promo days and its regular price are assumed. Empty if the plan covers the horizon.
-- *: A key or describing column of the source.
WITH with_rows AS (
    SELECT * FROM {series} WHERE _first_row IS NOT NULL
),

listed AS (
    SELECT * FROM with_rows
    UNION ALL BY NAME
    SELECT * FROM {launch_series} ANTI JOIN with_rows USING (series_id)
)

SELECT
    listed.* EXCLUDE (_key, _first_row, _last_row),
    latest.last_sale, latest.status, latest.assumed_from AS plan_assumed_from
FROM listed
LEFT JOIN {status} AS latest USING (series_id)
