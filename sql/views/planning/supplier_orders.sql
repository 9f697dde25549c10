-- One row per supplier and store, if the latest run had the setting `stock`: what to send today.
-- supplier: Empty for the lines that name none.
-- order_on: The day on which to order. If that is later than the next day, nothing is ordered yet.
-- arrives: The first period in which any of it is on the shelf.
-- needed_on: As in `orders`.
-- lines: How many series have a quantity.
-- quantity: Their units.
-- value: What they cost. Empty if one of them has no unit_cost.
-- minimum: `met`, `filled up` or `put off`. Empty if there is no minimum, or nothing is needed.
-- added: The units that were brought forward to meet the minimum.
-- put_off: The units that were needed, and wait because meeting it would cost more.
-- min_value: The supplier's minimum.
-- min_quantity: Its minimum in units.
-- delay: By how many periods its deliveries are usually later than the stated lead time.
-- withheld: How many of its lines have a problem, and so no order.
WITH summed AS (
    SELECT
        supplier, listed.store, as_of, min(order_on) AS order_on, min(arrives) AS arrives, min(needed_on) AS needed_on,
        count(*) FILTER (quantity > 0) AS lines, coalesce(sum(quantity), 0) AS quantity,
        CASE WHEN count(*) FILTER (quantity > 0 AND value IS NULL) = 0 THEN coalesce(sum(value), 0) END AS value,
        sum(greatest(for_minimum, 0)) AS added, sum(greatest(-for_minimum, 0)) AS put_off,
        max(min_value) AS min_value, max(min_quantity) AS min_quantity, max(delay) AS delay, count(problem) AS withheld
    FROM orders
    JOIN (SELECT series_id, {groups} FROM series) AS listed USING (series_id)
    WHERE supplier IS NOT NULL OR problem IS NULL
    GROUP BY supplier, listed.store, as_of
)

SELECT
    *,
    CASE
        WHEN put_off > 0 THEN 'put off'
        WHEN added > 0 THEN 'filled up'
        WHEN quantity > 0 AND greatest(min_value, min_quantity) > 0 THEN 'met'
    END AS minimum
FROM summed
