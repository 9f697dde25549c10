// The θ/λ surface, and how the values have changed.

const VALUE_COLUMNS = Object.entries({ θ: "theta", λ: "lambda", Borrow: "borrow" }).map(([name, key]) => [
  name,
  (row) => String(row[key] ?? NONE),
  "number",
]);

function tuningView({ tuning, parameters, pinned, as_of, borrow }, day) {
  const days = distinct(tuning.map((row) => row.as_of)).reverse();
  const shown = days.includes(day) ? day : days[0];
  const summaries = days.map((as_of) => summary(tuning.filter((row) => row.as_of === as_of)));
  const [current] = parameters;
  if (!current) return el("section.card", empty("Nothing is published yet, so there is nothing to tune."));
  const none = empty("No tuning has run yet. The weekly DAG runs one, and so does `forecaster tune`.");
  return [
    el(
      "div.tiles",
      tile("θ, the memory", String(current.theta), memory(current.theta)),
      tile("λ, the steadiness", String(current.lambda), "Resistance to changing the weights"),
      tile("Borrow", String(current.borrow ?? borrow), "How far weights follow the catalogue's errors"),
      tile(
        current.since > as_of ? "Applies from" : "In use since",
        longDay(current.since),
        `Set by ${current.set_by}${pinned ? " · pinned" : ""}`,
      ),
      tile("Last tuned", longDay(days[0]), "The same values for all series"),
    ),
    el(
      "div.pair",
      shown ? surfaceCard(tuning.filter((row) => row.as_of === shown)) : card("Loss surface", null, none),
      el("div.column", changesCard(parameters, borrow), shown && gainsCard(summaries)),
    ),
    shown && tuningsCard(summaries),
  ];
}

function memory(theta) {
  if (theta === 0 || theta === 1) return theta ? `All past ${period.unit}s count alike` : `Only the last ${period.unit} counts`;
  return `An error counts half after ${counted(Math.ceil(Math.log(0.5) / Math.log(theta)), period.unit)}`;
}

function surfaceCard(candidates) {
  const borrow = candidates.find((row) => row.champion)?.borrow; // the whole grid is tried with this one alone
  const rows = candidates.filter((row) => row.loss != null && row.borrow === borrow);
  const title = `Loss surface as of ${longDay(candidates[0].as_of)}`;
  const reason = note(candidates.find((row) => row.chosen)?.reason);
  if (!rows.length) return card(title, null, [reason, empty("No candidate could be scored.")]);
  const [thetas, lambdas] = ["theta", "lambda"].map((key) =>
    distinct(rows.map((row) => row[key])).sort((a, b) => a - b),
  );
  const losses = rows.map((row) => row.loss).sort((a, b) => a - b);
  const { lowest } = summary(candidates);
  const role = (row) => (row.chosen ? "chosen" : row.champion ? "before" : row.loss === lowest ? "lowest" : "");
  const cell = (row) => ({
    value: [lambdas.indexOf(row.lambda), thetas.indexOf(row.theta), row.loss],
    label: { formatter: () => `${fixed(row.loss, 3)}\n${role(row)}`.trim(), fontWeight: role(row) ? 700 : 400 },
  });
  const option = {
    xAxis: categoryAxis(lambdas.map(String), undefined, { name: "λ", axisLine: { show: false } }),
    yAxis: categoryAxis(thetas.map(String), undefined, {
      name: "θ",
      nameRotate: 0,
      nameGap: 40,
      axisLine: { show: false },
    }),
    // The few very bad candidates would leave all the others one colour.
    visualMap: {
      show: false,
      min: losses[0],
      max: losses[Math.floor(0.8 * losses.length)] + 1e-9,
      inRange: { color: [colour("heat-low"), colour("wash"), colour("heat-high")] },
    },
    series: {
      type: "heatmap",
      data: rows.map(cell),
      label: { show: true, color: colour("ink"), lineHeight: 15 },
      itemStyle: { borderColor: colour("card"), borderWidth: 3, borderRadius: 7 },
      emphasis: { disabled: true },
    },
    tooltip: tooltip(
      (i) => [
        `θ = ${rows[i].theta}, λ = ${rows[i].lambda}`,
        [
          ["Loss", fixed(rows[i].loss, 4)],
          ["Noise", fixed(rows[i].noise, 4)],
        ],
      ],
      "item",
    ),
  };
  const subtitle = "Squared error on later days, over that of a plain average of the models; lower is better.";
  const others = candidates.filter((row) => !rows.includes(row)).sort((a, b) => a.loss - b.loss);
  const columns = [...VALUE_COLUMNS, ["Loss", (row) => fixed(row.loss, 4), "number"], ["", (row) => el("b", role(row))]];
  return card(title, `${subtitle} The grid has a borrow of ${borrow ?? NONE}.`, [
    el("div.figure.tall", chart("Loss by θ and λ", option)),
    others.length > 0 && [el("h2", "With other values of borrow"), table(columns, others, candidates)],
    reason,
  ]);
}

function changesCard(parameters, borrow) {
  const columns = [
    ["Since", (row) => longDay(row.since), "tight"],
    ["Set by", (row) => badge(row.set_by)],
    ...VALUE_COLUMNS,
  ];
  return card("Changes", "New values apply from the next night, and never rewrite the past.", [
    table(columns, parameters.map((row) => ({ ...row, borrow: row.borrow ?? borrow }))),
    note("`forecaster tune --pin` holds the values, and `--revert` goes back one change."),
  ]);
}

/** One tuning's chosen candidate, with the lowest loss of any. */
function summary(candidates) {
  const losses = candidates.map((row) => row.loss).filter((loss) => loss != null);
  const lowest = losses.length ? Math.min(...losses) : null;
  return { ...candidates.find((row) => row.chosen), as_of: candidates[0].as_of, lowest };
}

function gainsCard(summaries) {
  const rows = summaries.toReversed();
  const gains = (key) => rows.map((row) => (row[key] == null ? null : 1 - row[key]));
  const bars = [
    ["Chosen", gains("loss"), colour("accent")],
    ["Best candidate", gains("lowest"), colour("faint")],
  ];
  const option = {
    xAxis: categoryAxis(
      rows.map((row) => row.as_of),
      shortDay,
    ),
    yAxis: valueAxis((value) => percent(value)),
    series: bars.map(([, data, color]) => ({
      type: "bar",
      data,
      color,
      barMaxWidth: 36,
      emphasis: { disabled: true },
    })),
    tooltip: tooltip((i) => [
      fullDay(rows[i].as_of),
      bars.map(([name, data, shade]) => [name, percent(data[i], 2), shade]),
    ]),
  };
  const body = chart(
    "The gain at each tuning",
    option,
    bars.map(([name, , shade]) => [name, shade]),
  );
  return card("Gain over a plain average", "At each tuning.", el("div.figure.short", body));
}

function tuningsCard(summaries) {
  const columns = [
    ["As of", (row) => link(`tuning/${row.as_of}`, longDay(row.as_of)), "tight"],
    ["Outcome", (row) => (row.champion ? badge("kept") : badge("changed", "good"))],
    ...VALUE_COLUMNS,
    ["Loss", (row) => fixed(row.loss, 4), "number"],
    ["Lowest", (row) => fixed(row.lowest, 4), "number.minor"],
  ];
  return card("Tunings", "Pick a day to see its surface.", table(columns, summaries, summaries, (row) => row.reason));
}
