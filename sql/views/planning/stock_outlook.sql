-- One row per series that has an order: what becomes of its stock, with the most money at stake first.
-- supplier: The series' supplier.
-- concern: `runs out`, `late`, `expires` or `excess`, whichever has most at stake. Empty if each is under half a unit.
-- at_stake: The margin on lost sales, also of an order that is put off, and on those that rest on late units, the cost of the waste, and a year's holding of the excess. Empty where no money is known.
-- on_hand: The stock that can be sold now.
-- runs_out_on: The first period whose forecast the stock and the open orders cannot meet. Empty if they outlast the horizon.
-- arrives: The first period in which a new order can be on the shelf.
-- needed_on: As in `orders`.
-- lost_sales: The units that are expected to be lost before then.
-- cover: For how many periods on_hand lasts, at the mean forecast.
-- excess: The units on hand beyond what the aim asks for and four more weeks of demand.
-- expected_waste: As in `orders`.
-- late: The units on order whose date has passed.
SELECT
    series_id, as_of, supplier, concern, at_stake, on_hand, runs_out_on, arrives, needed_on,
    lost_until_arrival AS lost_sales, cover, excess, expected_waste, late
FROM orders
WHERE quantity IS NOT NULL
ORDER BY at_stake DESC NULLS LAST, concern IS NULL, lost_sales DESC, series_id
