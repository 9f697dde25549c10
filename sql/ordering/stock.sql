-- One row per series in `stock`, with its open orders, and the first thing that is wrong with either.
WITH due AS (
    SELECT
        series_id,
        list(date - DATE '1970-01-01' ORDER BY date, quantity) FILTER (date IS NOT NULL) AS days,
        list(quantity ORDER BY date, quantity) FILTER (date IS NOT NULL) AS quantities,
        min(
            'in its deliveries' || coalesce(' (line ' || line || ')', '') || ', ' || CASE
                WHEN unreadable IS NOT NULL THEN unreadable
                WHEN date IS NULL THEN 'date is empty'
                WHEN quantity IS NULL OR isnan(quantity) THEN 'quantity is empty'
                WHEN quantity < 0 THEN 'quantity is below 0'
            END
        ) AS problem
    FROM deliveries
    GROUP BY series_id
),

given AS (
    SELECT
        series_id, line, unreadable,
        nullif(COLUMNS('^(on_hand|lead_time|review|service_level|holding_cost|shortage_cost|pack|min_order)$'), 'NaN'::DOUBLE),
        count(*) OVER (PARTITION BY series_id) AS times
    FROM stock
)

SELECT
    series_id, on_hand, lead_time, review, service_level, holding_cost, shortage_cost, pack, min_order,
    due.days AS due, due.quantities AS due_quantities,
    CASE
        WHEN series_id IS NULL THEN 'the key is empty'
        WHEN times > 1 THEN 'the stock has ' || times || ' rows for it'
        WHEN unreadable IS NOT NULL THEN unreadable
        WHEN on_hand IS NULL THEN 'on_hand is empty'
        WHEN on_hand < 0 THEN 'on_hand is below 0'
        WHEN lead_time IS NULL OR lead_time < 0 OR lead_time % 1 <> 0 THEN 'lead_time must be a whole number, 0 or more'
        WHEN review IS NULL OR review < 1 OR review % 1 <> 0 THEN 'review must be a whole number, 1 or more'
        WHEN service_level IS NOT NULL AND coalesce(holding_cost, shortage_cost) IS NOT NULL
            THEN 'it has both service_level and costs: give one or the other'
        WHEN service_level <= 0 OR service_level > {highest}
            THEN 'service_level must be above 0 and at most {highest}, such as 0.95'
        WHEN service_level IS NULL AND (holding_cost IS NULL OR shortage_cost IS NULL)
            THEN 'it needs service_level, or holding_cost with shortage_cost'
        WHEN holding_cost <= 0 THEN 'holding_cost must be above 0'
        WHEN shortage_cost < 0 THEN 'shortage_cost is below 0'
        WHEN pack <= 0 THEN 'pack must be above 0'
        WHEN min_order < 0 THEN 'min_order is below 0'
        ELSE due.problem
    END AS problem
FROM given
LEFT JOIN due USING (series_id)
QUALIFY series_id IS NULL OR row_number() OVER (PARTITION BY series_id ORDER BY on_hand, lead_time, review) = 1
ORDER BY series_id, line
