// One series' blend: its weights over time, and its models.

const modelHue = (series, model) =>
  hue(
    distinct([...series.models.map((row) => row.model), ...Object.keys(series.weights.bands[1] ?? {}), model]).indexOf(
      model,
    ),
  );

function weightsCard(series) {
  const { nights, bands } = series.weights;
  const options = series.errors
    .filter((band) => bands[band.horizon_from])
    .map((band) => [bandName(band), bands[band.horizon_from]]);
  if (!options.length) return card("Weights over time", null, empty("No weights are kept for this series."));
  const draw = (trails) =>
    weightsChart(
      nights,
      Object.entries(trails).map(([model, trail]) => [model, trail, modelHue(series, model)]),
    );
  return switchingCard("Weights over time", `By night. θ = ${series.theta}, λ = ${series.lambda}.`, options, draw);
}

function modelsCard(series) {
  const own = (object, key) => (object && Object.hasOwn(object, key) ? object[key] : null);
  const weight = (row) => own(series.weights.bands[1], row.model)?.at(-1) ?? 0;
  const fitted = (row) =>
    Object.entries(row.parameters ?? {})
      .filter(([name]) => name !== "ljung_box_p")
      .map(([name, value]) => `${name} ${fixed(value, 2)}`)
      .join(" · ");
  const columns = [
    ["Model", (row) => [swatch(modelHue(series, row.model)), row.model], "tight"],
    ["Status", (row) => statusBadge(row.status)],
    ["Weight", (row) => meter(percent(weight(row)), Math.abs(weight(row))), "number"],
    ["RMSE", (row) => amount(own(series.errors[0]?.bases, row.model)), "number"],
    ["Ljung-Box p", (row) => fixed(row.ljung_box_p, 3), "number.extra"],
    ["Fitted", (row) => shortDay(row.fitted_on), "tight.extra"],
    ["Parameters, or why it sleeps", (row) => row.reason ?? fitted(row), "muted.minor"],
  ];
  const rows = series.models.toSorted((a, b) => weight(b) - weight(a));
  return card("Models", `Their weights and recent errors for the next ${period.unit}.`, table(columns, rows));
}
