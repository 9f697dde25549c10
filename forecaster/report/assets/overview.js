// The first screen: can tonight's numbers be trusted?

const MARKS = { good: "✓", plain: "✓", caution: "!", stop: "×" };
const SEVERITIES = { warning: "caution", blocking: "stop" };

const seriesCount = (figures) => sum(figures.statuses.map((row) => row.series));
const fileAge = (figures) => (embedded ? daysBetween(figures.today, new Date().toISOString().slice(0, 10)) : 0);

function overviewView(figures) {
  const { headline, reasons } = figures.verdict;
  const old = fileAge(figures) > 1;
  const level = old && figures.verdict.level === "good" ? "plain" : figures.verdict.level;
  const runs = [figures.published?.run_id, figures.latest?.status === "blocked" && figures.latest.run_id];
  const alerts = figures.alerts.filter((alert) => runs.includes(alert.run_id));
  return [
    verdictBanner(level, [old && `On ${longDay(figures.today)}: `, headline], el("p", prose(reasons.join(" ")))),
    alerts.length > 0 && el("section.card.alerts", alerts.map(alertRow)),
    figures.as_of && [
      el("div.tiles", freshnessTile(figures), alertsTile(figures, alerts), recordTiles(figures.record)),
      el("div.pair", accuracyCard(figures), worstCard(figures.worst)),
      totalCard(figures),
    ],
  ];
}

function verdictBanner(level, headline, ...paragraphs) {
  return el(`section.verdict.${level}`, el("span.mark", MARKS[level]), el("div", el("h2", headline), paragraphs));
}

function alertRow(alert) {
  return el(
    "div.alert",
    badge(alert.severity, SEVERITIES[alert.severity]),
    el("div", el("b", alert.message), el("p.muted", prose(alert.action))),
    note(`${alert.scope} · as of ${shortDay(alert.as_of)}`),
  );
}

function freshnessTile({ as_of, today, published, stale_days }) {
  const age = daysBetween(as_of, today);
  const late = age - period.due;
  const text = late > 0 ? `${amount(age)} days ago` : age === 1 && !embedded ? "Yesterday" : shortDay(as_of);
  const known = period.unit === "day" ? "" : `. Known up to ${shortDay(lastDayOf(period.last_known))}`;
  const stamp = late > 0 || !published ? fullDay(as_of) : `Published ${moment(published.finished)}`;
  const detail = published?.last_sale < as_of ? `The last sale was on ${longDay(published.last_sale)}` : stamp;
  return tile("Forecasts as of", text, detail + known, late >= stale_days - 1 ? "stop" : late > 0 ? "caution" : "");
}

function alertsTile(figures, alerts) {
  const tone = alerts.length ? SEVERITIES[alerts[0].severity] : "";
  return tile("Alerts", alerts.length || "None", `${amount(seriesCount(figures))} series checked`, tone);
}

function recordTiles(record) {
  if (!record) return tile(`Next-${period.unit} error`, NONE, `No ${period.unit} has been scored yet`);
  const { days, warm_up_days, wape, naive_wape, against_naive, bias, above_p90 } = record;
  const kind = warm_up_days === days ? " · warm-up" : warm_up_days ? ` · ${counted(warm_up_days, period.unit)} of warm-up` : "";
  return [
    tile(
      `Next-${period.unit} error, ${counted(days, period.unit)}`,
      percent(wape),
      `Naive ${percent(naive_wape)}${kind}`,
      against_naive > 1 ? "caution" : "",
    ),
    tile(`Bias, ${counted(days, period.unit)}`, signed(bias, percent), `Forecasts ran ${bias > 0 ? "above" : "below"} sales`),
    tile("Sales above p90", percent(above_p90), "About 10% is right"),
  ];
}

function accuracyCard(figures) {
  const title = "Accuracy against a naive forecast";
  const starts = distinct(figures.scorecard.map((row) => row.horizon_from));
  const bands = starts.map((from) => figures.scorecard.filter((row) => row.horizon_from === from));
  if (!bands.length) return card(title, null, empty(`No ${period.unit} has been scored yet.`));
  const scored = Math.max(...bands[0].map((row) => row.series));
  const sample = scored < 0.9 * seriesCount(figures) ? ` On a sample of ${amount(scored)} series.` : "";
  const options = bands.map((rows) => [bandName(rows[0]), rows]);
  return switchingCard(title, `Absolute error over sales; lower is better.${sample}`, options, accuracyChart);
}

function accuracyChart(rows) {
  const days = daysAround(rows[0].date, 0, periodsBetween(rows[0].date, rows.at(-1).date));
  const byDay = new Map(rows.map((row) => [row.date, row]));
  const daily = (key) => days.map((day) => byDay.get(day)?.[key] ?? null);
  const [blend, naive, replay] = [colour("accent"), colour("faint"), faded(colour("faint"), 0.13)];
  const warmUp = days.findLastIndex((day) => byDay.get(day)?.warm_up);
  const markArea = shading(warmUp < 0 ? [] : [[0, warmUp]], replay, warmUp > days.length / 5 ? "Replayed" : "");
  const option = {
    xAxis: dayAxis(days),
    yAxis: valueAxis((value) => percent(value, 0)),
    series: [line(daily("naive_wape"), naive, { width: 1.4 }, { markArea }), line(daily("wape"), blend)],
    tooltip: tooltip((i) => {
      const row = byDay.get(days[i]) ?? {};
      const lines = [
        ["Forecast", percent(row.wape), blend],
        ["Naive", percent(row.naive_wape), naive],
        ["Bias", signed(row.bias, percent)],
        ["Sold", amount(row.sold)],
      ];
      return [periodName(days[i]) + (row.warm_up ? " · warm-up" : ""), lines];
    }),
  };
  const legend = [
    ["Forecast", blend],
    [`Naive: the ${period.unit === "day" ? "same weekday" : `last ${period.unit}`}, repeated`, naive],
  ];
  if (warmUp >= 0) legend.push(["Warm-up: simulated, never published", faded(naive, 0.3)]);
  return chart("The error of the forecast and of a naive forecast", option, legend, rows);
}

function worstCard(worst) {
  const options = [
    ["Against naive", worst.naive],
    ["Error", worst.error],
    ["Bias", worst.bias],
  ];
  const draw = (rows) =>
    rows.length ? table([NAME_COLUMN, ...recordColumns()], rows) : empty("No series has been scored yet.");
  return switchingCard("Worst series", `By recent next-${period.unit} error, in units.`, options, draw);
}

function totalCard({ sold, forecast }) {
  const last = period.last_known;
  const days = daysAround(last, periodsBetween(last, sold[0]?.date ?? last), forecast.length);
  const daily = (rows, key) => days.map((day) => rows.find((row) => row.date === day)?.[key] ?? null);
  const parts = [
    ["Sold", daily(sold, "sales"), colour("sold"), { width: 1.4 }],
    ["Forecast", daily(forecast, "forecast"), colour("accent")],
  ];
  const subtitle = `Units a ${period.unit}. ${amount(sum(forecast.map((row) => row.forecast)))} are expected over the next ${counted(forecast.length, period.unit)}.`;
  return card("The whole catalogue", subtitle, linesChart("Total sales and forecast", days, parts));
}
