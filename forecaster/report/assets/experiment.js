// The experiment: its table, the bases' errors with the weights beneath, and Q(λ).

function methodsCard({ table: rows, models, rechoose_days }) {
  const best = Math.min(...rows.filter((row) => row.method !== "LS-ALL").map((row) => row.hindsight));
  const worst = Math.max(...rows.map((row) => row.hindsight));
  const kind = (row) =>
    models.includes(row.method) ? badge("base") : row.method === "LS-ALL" && badge("sees the future", "caution");
  const columns = [
    ["Method", (row) => [row.method, " ", kind(row), row.hindsight === best && badge("best", "good")], "tight"],
    [
      "In hindsight",
      (row) => meter(fixed(row.hindsight, 3), row.hindsight / worst, row.hindsight > 1 ? "plain" : ""),
      "number",
    ],
    ["On earlier days", (row) => fixed(row.earlier, 3), "number"],
    ["θ", (row) => String(row.theta ?? NONE), "number"],
    ["λ", (row) => String(row.lam ?? NONE), "number"],
    ["Published", (row) => fixed(row.published, 3), "number"],
  ];
  return card(
    "Weight rules against their bases",
    "One-step squared error over that of each series' best base; below 1 beats it.",
    [
      table(columns, rows),
      note(
        `In hindsight, θ and λ are the best on the scored days. On earlier days, they are chosen every ${rechoose_days} days ` +
          "from the days before. Each figure is a geometric mean over the series. Published figures are Vorontsov and Egorova's.",
      ),
    ],
  );
}

function qCard({ q, lambdas }) {
  const rules = Object.entries(q).map(([rule, values], i) => [rule, values, hue(1 - i)]);
  // LS with no penalty can be wrong by orders of magnitude, which would flatten the rest on a linear axis.
  const values = Object.values(q)
    .flat()
    .filter((value) => value != null);
  const wide = Math.max(...values) > 10 * Math.min(...values);
  const option = {
    xAxis: categoryAxis(lambdas.map(String), undefined, { name: "λ" }),
    yAxis: valueAxis(compact, wide ? { type: "log" } : { scale: true }),
    series: rules.map(([, data, shade]) => line(data, shade, {}, { symbol: "circle", symbolSize: 7 })),
    tooltip: tooltip((i) => [
      `λ = ${lambdas[i]}`,
      rules.map(([rule, data, shade]) => [rule, fixed(data[i], 3), shade]),
    ]),
  };
  const body = chart(
    "Q(λ) for LS and NNLS",
    option,
    rules.map(([rule, , shade]) => [rule, shade]),
  );
  return card("Q(λ) at θ = 0", `The same ratio, as the weights are made steadier.${wide ? " Log scale." : ""}`, body);
}

function exampleCard({ example, days, models, smoothed_errors, weights, smoothing }) {
  const parts = (values) => models.map((model, i) => [model, values[i], hue(i), { width: 1.4 }]);
  // Fixed margins keep the two charts' days above one another.
  const aligned = { grid: { left: 48, right: 36, top: 10, bottom: 24, outerBoundsMode: "none" } };
  return card(
    `Errors and weights of ${example}`,
    `The series that sells most. The bases' squared errors, smoothed by ${percent(smoothing, 0)} a day.`,
    [
      linesChart("The bases' smoothed errors", days, parts(smoothed_errors), aligned),
      note("The weights of NNLS at its best θ and λ."),
      weightsChart(days, parts(weights), aligned),
    ],
  );
}

function showExperiment() {
  const { series, days } = embedded;
  main.replaceChildren(
    note(
      `${amount(series)} series over ${counted(days.length, "day")}, from ${longDay(days[0])} to ${longDay(days.at(-1))}.`,
    ),
    el("div.pair", methodsCard(embedded), qCard(embedded)),
    exampleCard(embedded),
  );
}

followTheme(showExperiment);
showExperiment();
