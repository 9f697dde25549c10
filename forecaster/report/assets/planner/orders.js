// Tonight's orders, and how each one comes about.

function ordersView({ orders }) {
  if (!orders.rows)
    return card("Orders", null, empty("The latest run made none. Give it the setting `stock`, or use `forecaster orders`."));
  const columns = [
    ["Series", seriesAndDoubt, "name"],
    ["Order", (row) => (row.problem ? badge("None", "stop") : el("b", exact(row.quantity))), "number"],
    ["Arrives", (row) => shortDay(row.arrives), "tight"],
    ["On hand", figure("on_hand"), "number"],
    ["On order", figure("on_order"), "number"],
    ["Lost before", figure("lost_until_arrival"), "number"],
    ["Left on arrival", figure("stock_on_arrival"), "number"],
    ["Review demand", figure("review_demand"), "number"],
    ["Safety stock", figure("safety_stock"), "number"],
    ["Runs out", (row) => percent(row.stockout_chance, 0), "number"],
  ];
  const { length } = orders.listed;
  const more = orders.rows > length ? ` These are ${length} of ${amount(orders.rows)}. The download has them all.` : "";
  const subtitle = `Problems and cautions first, then those that lose most before they arrive.${more}`;
  const title = orders.order_on ? `Orders for ${fullDay(orders.order_on)}` : "Orders";
  const unlisted = orders.without_stock ? `. Nor do ${amount(orders.without_stock)} series with no stock row` : "";
  return [
    el(
      "div.tiles",
      tile("To order", amount(orders.units), `Units, for ${amount(orders.ordered)} of ${amount(orders.rows)} series`),
      tile("Lost before they arrive", amount(orders.lost), "Expected units, which no order can save"),
      tile("Rows with a problem", orders.problems || "None", `They get no order${unlisted}`, orders.problems ? "stop" : ""),
      tile("Worth a look", orders.cautions || "None", "Orders with a caution", orders.cautions ? "caution" : ""),
    ),
    card(title, subtitle, table(columns, orders.listed, () => source.list("orders"))),
  ];
}

const exact = (quantity) => quantity.toLocaleString("en", { maximumFractionDigits: 3 });
const seriesAndDoubt = (row) => [
  row.problem ? row.series_id : link(seriesHash(row.series_id), row.series_id),
  (row.problem || row.caution) && el("p.muted", `${capitalised(row.problem ?? row.caution)}.`),
];

/** The sum behind one series' order. */
function orderCard(order) {
  if (order.problem) return card("Order", null, empty(`There is none: ${order.problem}.`));
  const steps = [
    ["On hand", order.on_hand],
    ["+ Open orders that come first", order.on_order],
    [`− Demand until ${shortDay(order.arrives)}`, order.demand_until_arrival],
    ["+ What an empty shelf loses of that", order.lost_until_arrival],
    ["= Stock on arrival", order.stock_on_arrival],
    [`Demand in the ${counted(order.review, period.unit)} from then`, order.review_demand],
    [`+ Safety stock for ${percent(order.service_level, 0)}`, order.safety_stock],
    ["− Stock on arrival, and open orders that come later", order.stock_on_arrival + order.due_later],
    ["= Needed", order.needed],
  ];
  const subtitle = [
    order.caution && `${capitalised(order.caution)}. `,
    order.pack > 0 && `It comes in packs of ${amount(order.pack)}. `,
    order.min_order > 0 && `The least order is ${amount(order.min_order)}. `,
    `The chance of running out before the next order comes is ${percent(order.stockout_chance, 0)}.`,
  ];
  const columns = [
    ["Step", ([name]) => name],
    ["Units", ([, value]) => amount(value), "number"],
  ];
  return card(`Order ${exact(order.quantity)}`, subtitle, table(columns, steps, [order]));
}
