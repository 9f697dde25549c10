// Today's orders by supplier, the few lines that need an eye, and how each order comes about.

const NO_SUPPLIER = "No supplier";
const exact = (quantity) => quantity.toLocaleString("en", { maximumFractionDigits: 3 });
const neededOn = (row) => shortDay(row.needed_on ?? row.arrives);

async function ordersView({ orders, alerts, published }, supplier) {
  if (supplier) return sheetCard(supplier, await source.sheet(supplier));
  if (!orders.rows) {
    const unread = alerts.find((alert) => alert.kind === "no_orders" && alert.run_id === published?.run_id);
    const none = published ? "The latest run had no stock. Give it the setting `stock`, or use `forecaster orders`." : "Nothing is published yet.";
    return card("Orders", null, empty(unread ? `${unread.message} ${unread.action}` : none));
  }
  const unlisted = orders.without_stock ? `. Nor do ${amount(orders.without_stock)} series with no stock row` : "";
  const worth = orders.value == null ? "" : `, worth ${money(orders.value)}`;
  return [
    el(
      "div.tiles",
      tile("To order", amount(orders.units), `Units${worth}, for ${amount(orders.ordered)} of ${amount(orders.rows)} series`),
      tile("Lost before they arrive", amount(orders.lost), "Expected units, which no order can save"),
      tile("Rows with a problem", orders.problems || "None", `They get no order${unlisted}`, orders.problems ? "stop" : ""),
      tile("Worth a look", orders.cautions || "None", "Orders with a caution", orders.cautions ? "caution" : ""),
    ),
    outlookCard(orders.outlook),
    suppliersCard(orders),
    linesCard(orders),
  ];
}

function outlookCard(rows) {
  if (!rows.length) return card("The morning list", null, empty("Nothing runs out, is late, expires or is in excess."));
  const columns = [
    NAME_COLUMN,
    ["Concern", (row) => statusBadge(row.concern)],
    ["At stake", (row) => money(row.at_stake), "number"],
    ["Runs out", (row) => periodName(row.runs_out_on, shortDay), "tight.minor"],
    ["Next can come", neededOn, "tight.extra"],
    ["Lost by then", figure("lost_sales"), "number.extra"],
    ["Late", figure("late"), "number.extra"],
    ["Will expire", figure("expected_waste"), "number.extra"],
    ["Excess", figure("excess"), "number.extra"],
  ];
  return card("The morning list", `The most money first.${partOf(rows)}`, table(columns, rows, () => source.list("outlook")));
}

function suppliersCard({ suppliers, order_on }) {
  const name = (row) => row.supplier ?? NO_SUPPLIER;
  const columns = [
    ["Supplier", (row) => (row.lines ? link(`orders/${encodeURIComponent(name(row))}`, name(row)) : name(row)), "name"],
    ...(suppliers.some((row) => row.store) ? [["Store", (row) => row.store, "wraps"]] : []),
    ["Order on", (row) => shortDay(row.order_on), "tight.extra"],
    ["Needed on", neededOn, "tight.minor"],
    ["Lines", figure("lines"), "number.extra"],
    ["Units", (row) => el("b", exact(row.quantity)), "number"],
    ["Value", (row) => money(row.value), "number"],
    ["Minimum", (row) => statusBadge(row.minimum), "extra"],
  ];
  const remark = (row) => [
    row.lines > 0 && order_on && row.order_on !== order_on && `Order this on ${fullDay(row.order_on)}. `,
    row.added > 0 && `${amount(row.added)} units are brought forward to meet the minimum. `,
    row.put_off > 0 && `${amount(row.put_off)} units are put off, since meeting the minimum would cost more. `,
    row.delay ? `It usually takes ${signed(row.delay)} ${period.unit}s against its stated lead time. ` : "",
    row.withheld > 0 && `${counted(row.withheld, "line")} withheld: see below.`,
  ];
  const title = order_on ? `Orders for ${fullDay(order_on)}` : "Orders";
  const body = table(columns, suppliers, () => source.list("suppliers"), remark);
  return card(title, `A supplier's name leads to its order sheet.${partOf(suppliers)}`, body);
}

function linesCard({ listed }) {
  const columns = [
    ["Series", (row) => (row.problem ? row.series_id : seriesLink(row.series_id)), "name"],
    ["Order", (row) => (row.problem ? badge("None", "stop") : el("b", exact(row.quantity))), "number"],
    ["Needed on", neededOn, "tight"],
    ["On hand", figure("on_hand"), "number"],
    ["On order", figure("on_order"), "number.extra"],
    ["Lost before", figure("lost_until_arrival"), "number.extra"],
    ["Left on arrival", figure("stock_on_arrival"), "number.extra"],
    ["Review demand", figure("review_demand"), "number.extra"],
    ["Safety stock", figure("safety_stock"), "number.extra"],
    ["Stock-out risk", (row) => chance(row.stockout_chance), "number.minor"],
  ];
  const doubt = (row) => (row.problem || row.caution) && prose(`${capitalised(row.problem ?? row.caution)}.`);
  const subtitle = `Problems and cautions first, then those that lose most before they arrive.${partOf(listed)}`;
  return card("All lines", subtitle, table(columns, listed, () => source.list("orders"), doubt));
}

function sheetCard(supplier, rows) {
  if (!rows.length) return card(supplier, null, empty("Nothing is ordered from this supplier today."));
  const column = (name) => {
    const heading = capitalised(name.replaceAll("_", " "));
    const narrow = ["quantity", "value", "store", "product", "series_id"].includes(name) ? "" : ".extra";
    if (name === "needed_on") return [heading, neededOn, "tight.minor"];
    if (!rows.some((row) => typeof row[name] === "number")) return [heading, (row) => row[name], `wraps${narrow}`];
    const write = ["value", "unit_cost"].includes(name) ? money : (value) => (value == null ? NONE : exact(value));
    return [heading, (row) => write(row[name]), `number${narrow}`];
  };
  const columns = Object.keys(rows[0]).filter((name) => !["supplier", "order_on"].includes(name));
  const subtitle = `${counted(rows.length, "line")}, to be sent on ${fullDay(rows[0].order_on)}.`;
  return card(`Order sheet for ${supplier}`, subtitle, table(columns.map(column), rows));
}

function stockCard({ stock }) {
  const days = daysAround(period.last_known, 1, stock.stock.length);
  const [accent, range] = [colour("accent"), faded(colour("accent"), 0.16)];
  const flows = [
    ["Open orders", stock.due, hue(2)],
    ["This order", stock.ordered, hue(1)],
    ["Expires", stock.waste, hue(4)],
  ].filter(([, values]) => values.some((value) => value > 0));
  const bars = flows.map(([, data, color]) => ({ type: "bar", stack: "flows", data, color, barMaxWidth: 14, emphasis: { disabled: true } }));
  const parts = [["Stock", stock.stock, accent], ...flows];
  const option = {
    xAxis: dayAxis(days, true),
    yAxis: valueAxis(),
    series: [...ribbon("range", stock.low, stock.high, range), ...bars, line(stock.stock, accent)],
    tooltip: tooltip((i) => [
      periodName(days[i]),
      [...parts.map(([name, data, shade]) => [name, amount(data[i]), shade]), ["80% range", `${amount(stock.low[i])} to ${amount(stock.high[i])}`]],
    ]),
  };
  const legend = [...parts.map(([name, , shade]) => [name, shade]), ["80% range", range]];
  const body = chart("The projected stock", option, legend, rowsByDay(days, Object.entries(stock)));
  return card("Projected stock", `At the end of each ${period.unit}, with this order and no later one.`, body);
}

/** The sum behind one series' order. */
function orderCard(order) {
  if (order.problem) return card("Order", null, empty(`There is none: ${order.problem}.`));
  const steps = [
    ["On hand", order.on_hand],
    ["+ Open orders that come first", order.on_order],
    [`− Demand until ${neededOn(order)}`, order.demand_until_arrival],
    ["+ What an empty shelf loses of that", order.lost_until_arrival],
    ["= Stock on arrival", order.stock_on_arrival],
    [`Demand in the ${counted(Math.min(order.review, order.shelf_life ?? Infinity), period.unit)} from then`, order.review_demand],
    [`+ Safety stock for ${percent(order.service_level, 0)}`, order.safety_stock],
    ["− Stock on arrival, and open orders that come later", order.stock_on_arrival + order.due_later],
    ["= Needed", order.needed],
  ];
  const subtitle = [
    order.caution && `${capitalised(order.caution)}. `,
    order.pack > 0 && `It comes in packs of ${amount(order.pack)}. `,
    order.min_order > 0 && `The least order is ${amount(order.min_order)}. `,
    order.for_minimum ? `For the supplier's minimum: ${signed(order.for_minimum)}. ` : "",
    order.expected_waste >= 0.05 && `${amount(order.expected_waste)} are expected to expire. `,
    `The chance of running out before the next order comes is ${chance(order.stockout_chance)}.`,
  ];
  const columns = [
    ["Step", ([name]) => name],
    ["Units", ([, value]) => amount(value), "number"],
  ];
  return card(`Order ${exact(order.quantity)} on ${shortDay(order.order_on)}`, subtitle, table(columns, steps, [order]));
}
