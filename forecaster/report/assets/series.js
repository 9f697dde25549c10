// One series: its sales and forecast, and the reasons for it.

const CAUSES = {
  usual: "Usual level",
  weekday: "Weekday",
  season: "Season",
  promo: "Promo",
  price: "Price",
  events: "Events",
  launch: "Like series",
  totals: "Toward the totals",
  rivals: "Rivals' offers",
  override: "Override",
};

// How much of the past the chart offers to show, in periods.
const SPANS = {
  day: [
    ["8 weeks", 56],
    ["6 months", 182],
    ["1 year", 365],
    ["2 years", 730],
  ],
  week: [
    ["1 year", 52],
    ["2 years", 104],
    ["4 years", 208],
  ],
  month: [
    ["2 years", 24],
    ["4 years", 48],
  ],
};

async function seriesView(figures, name) {
  const series = await source.series(name);
  const facts = figures.describing.map(
    (column, i) => series.described[i] && badge(`${column}: ${series.described[i]}`),
  );
  const title = el("div.title", el("h2", series.series_id), statusBadge(series.status), facts);
  if (!series.forecast.forecast)
    return [title, el("section.card", empty("The latest run has no forecast for this series."))];
  return [
    title,
    el("div.tiles", seriesTiles(series)),
    fanCard(series),
    el("div.pair", whatIfCard(series, figures.drivers), movesCard(series)),
    series.orders.map((order) => (series.stock ? el("div.pair", stockCard(series), orderCard(order)) : orderCard(order))),
    el("div.pair", whyCard(series), leadTimeCard(series)),
    el("div.pair", pastCard(series), weightsCard(series)),
    modelsCard(series),
  ];
}

function seriesTiles(series) {
  const { forecast, p10, p90 } = series.forecast;
  const [week] = series.lead_time;
  const ratio = series.against_naive;
  return [
    tile(
      `Forecast for ${periodName(shifted(period.last_known, 1), shortDay)}`,
      amount(forecast[0]),
      `80% range ${amount(p10[0])} to ${amount(p90[0])}`,
    ),
    week && tile(`Next ${counted(week.days, period.unit)}`, amount(week.forecast), `${amount(week.p95)} covers 95% of outcomes`),
    tile(
      "Usually sells",
      amount(series.level),
      series.first_sale ? `A ${period.unit} · first sale ${longDay(series.first_sale)}` : "No sale yet",
    ),
    tile(`Next-${period.unit} RMSE`, amount(series.rmse), `Bias ${signed(series.bias)}`),
    tile(
      "Against naive",
      ratio == null ? NONE : `${fixed(ratio, 2)}×`,
      `Naive RMSE ${amount(series.naive_rmse)}`,
      ratio > 1 ? "stop" : "",
    ),
    series.risks.map((risk) => tile(`Risk: ${risk.event}`, percent(risk.probability, 0), "In the next 7 days")),
  ];
}

/** The last `length` days of sales and the days to come, with a way to lay a forecast along them. */
function pastAndFuture(series, length) {
  const sold = series.sales.values.slice(-length);
  const days = daysAround(period.last_known, 1 - sold.length, series.forecast.forecast.length);
  function along(values, from = shifted(period.last_known, 1)) {
    const first = periodsBetween(days[0], from);
    return days.map((_, i) => values[i - first] ?? null);
  }
  return { sold, days, along };
}

function fanCard(series) {
  const known = series.sales.values.length;
  const spans = SPANS[period.unit];
  const options = spans.filter((_, i) => i === 0 || known > spans[i - 1][1]);
  const assumed = series.plan_assumed_from
    ? ` From ${shortDay(firstDayOf(series.plan_assumed_from))}, the usual is assumed for whatever no plan gives.`
    : "";
  const subtitle = `Units a ${period.unit}. A gap is a ${period.unit} when demand was not seen.${assumed}`;
  return switchingCard("Sales and forecast", [subtitle, ...plannersWord(series)].join(" "), options, (length) =>
    el("div.figure.tall", fanChart(series, length)),
  );
}

function fanChart(series, length) {
  const { sold, days, along } = pastAndFuture(series, length);
  const ahead = Object.fromEntries(Object.entries(series.forecast).map(([key, values]) => [key, along(values)]));
  const occasions = along(series.why.occasion ?? []);
  const [accent, promo] = [colour("accent"), faded(hue(1), 0.1)];
  const models = hue(1);
  const isOverridden = ahead.forecast.some((value, i) => value !== ahead.model_forecast[i]);
  const ranges = [
    ["90%", "p05", "p95"],
    ["80%", "p10", "p90"],
    ["50%", "p25", "p75"],
  ];
  const promoted = series.sales.promos.map((i) => i - series.sales.values.length + sold.length).filter((i) => i >= 0);
  const starts = promoted.filter((i) => !promoted.includes(i - 1));
  const ends = promoted.filter((i) => !promoted.includes(i + 1));
  const markArea = shading(
    starts.map((first, i) => [first, Math.max(ends[i], first + 1)]),
    promo,
  );
  const range = (i, low, high) =>
    ahead[low][i] == null ? NONE : `${amount(ahead[low][i])} to ${amount(ahead[high][i])}`;
  const option = {
    xAxis: dayAxis(days),
    yAxis: valueAxis(),
    series: [
      line(
        days.map((_, i) => sold[i] ?? null),
        colour("sold"),
        { width: 1.4 },
        { markArea },
      ),
      ...ranges.flatMap(([name, low, high]) => ribbon(name, ahead[low], ahead[high], faded(accent, 0.14))),
      ...(isOverridden ? [line(ahead.model_forecast, models, { width: 1.6, type: "dashed" })] : []),
      line(ahead.forecast, accent, { width: 2.2 }),
    ],
    tooltip: tooltip((i) => [
      [periodName(days[i]), promoted.includes(i) && "promo", occasions[i]].filter(Boolean).join(" · "),
      [
        ["Sold", amount(sold[i]), colour("sold")],
        ["Forecast", amount(ahead.forecast[i]), accent],
        ahead.forecast[i] !== ahead.model_forecast[i] && ["Before the override", amount(ahead.model_forecast[i]), models],
        ...ranges.map(([name, low, high]) => [`${name} range`, range(i, low, high)]),
      ],
    ]),
  };
  const legend = [
    ["Sold", colour("sold")],
    ["Forecast", accent],
    ...(isOverridden ? [["Before overrides", models]] : []),
    ...ranges.map(([name], i) => [`${name} range`, faded(accent, 0.14 * (i + 1))]).reverse(),
    ...(promoted.length ? [["Past promo", faded(hue(1), 0.35)]] : []),
  ];
  return chart("Sales, and the forecast with its ranges", option, legend, rowsByDay(days, [["sold", sold], ...Object.entries(ahead)]));
}

function whyCard(series) {
  const { why, past_why: past, forecast } = series;
  const shades = [faded(colour("faint"), 0.4), hue(0), hue(2), hue(1), hue(3), hue(4), hue(5), hue(6), hue(7), hue(9)];
  function draw([days, causes, ...lines]) {
    const parts = Object.entries(CAUSES).map(([key, name], i) => [name, causes[key] ?? [], shades[i]]);
    const felt = parts.filter(([, values], i) => i === 0 || values.some((value) => Math.abs(value) > 1e-6));
    const occasions = named(causes.occasion ?? [], days).join(" ");
    return [stackChart("The parts of the forecast", days, felt, signed, { lines }), occasions && note(occasions)];
  }
  const ahead = daysAround(period.last_known, 1, forecast.forecast.length);
  const sold = past.date?.map((day) => series.sales.values.at(periodsBetween(period.last_known, day) - 1) ?? null);
  const options = [["To come", [ahead, why, ["Forecast", forecast.forecast, colour("ink")]]]];
  if (sold) options.push(["Past", [past.date, past, ["Forecast", past.forecast, colour("ink")], ["Sold", sold, hue(8)]]]);
  return switchingCard("Why this forecast", `Each ${period.unit}'s parts add up to its forecast.`, options, draw);
}

/** Such as "Around Ramadan: 1 Mar to 29 Mar." */
function named(occasions, days) {
  return distinct(occasions.filter(Boolean)).map((name) => {
    const firsts = days.filter((_, i) => occasions[i] === name && occasions[i - 1] !== name);
    const lasts = days.filter((_, i) => occasions[i] === name && occasions[i + 1] !== name);
    return `Around ${name}: ${firsts.map((first, i) => periodsSpan(first, lasts[i])).join(", ")}.`;
  });
}

function leadTimeCard({ lead_time, errors }) {
  const demand = [
    ["Lead time", (row) => counted(row.days, period.unit), "tight"],
    ["Expected", (row) => amount(row.forecast), "number"],
    ...["p50", "p90", "p95", "p99"].map((key) => [key, (row) => amount(row[key]), "number"]),
  ];
  const record = [
    ["Horizon", bandName, "tight"],
    ["RMSE", (row) => amount(row.rmse), "number"],
    ["Naive", (row) => amount(row.naive_rmse), "number"],
    ["Against naive", (row) => againstNaive(row.naive_rmse ? row.rmse / row.naive_rmse : null), "number"],
  ];
  return card("Lead-time demand", "Total demand. Stock at p95 runs out 1 time in 20.", [
    lead_time.length ? table(demand, lead_time) : empty("The horizon is shorter than any lead time."),
    el("h2", "Recent error by horizon"),
    table(record, errors),
  ]);
}

function pastCard(series) {
  const title = "Past forecasts";
  if (!series.past.length) return card(title, null, empty("Earlier forecasts appear here from the second night."));
  function draw({ as_of, first, forecast }) {
    const { sold, days, along } = pastAndFuture(series, periodsBetween(first, period.last_known) + 15);
    return linesChart(title, days, [
      ["Sold", days.map((_, i) => sold[i] ?? null), colour("sold"), { width: 1.4 }],
      ["Latest forecast", along(series.forecast.forecast), colour("accent"), { width: 1.4 }],
      [`Forecast as of ${shortDay(as_of)}`, along(forecast, first), hue(1)],
    ]);
  }
  const options = series.past.map((past) => [shortDay(past.as_of), past]);
  const weekOld = series.past.findLastIndex((past) => daysBetween(past.as_of, series.as_of) >= 7);
  return switchingCard(title, "As published, beside what sold.", options, draw, Math.max(weekOld, 0));
}
