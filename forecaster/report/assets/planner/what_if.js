// Trying a promo, a price or a closure on one series. The server works it out, and keeps nothing.

const PAUSE = 250; // milliseconds after typing

function choice(options, value = options[0][1]) {
  const entries = options.map(([label, own]) => Object.assign(el("option", label), { value: own }));
  return Object.assign(el("select", entries), { value });
}

function whatIfCard(series, drivers) {
  if (embedded) return card("What if", null, empty("A file cannot try a plan. Use the page in Airflow, or `forecaster what-if`."));
  const days = daysAround(period.last_known, 1, series.forecast.forecast.length);
  const dates = days.map((day) => [periodName(day), day]);
  const priceNow = series.price ? `, now ${money(series.price)}${drivers.includes("promo") ? " without a promo" : ""}` : "";
  const fields = {
    first: ["From", choice(dates)],
    last: ["To", choice(dates, days[Math.min(period.unit === "day" ? 6 : 0, days.length - 1)])],
    promo: drivers.includes("promo") && ["Promo", choice([["As planned", ""], ["On", "1"], ["Off", "0"]])],
    price: drivers.includes("price") && [`Price${priceNow}`, Object.assign(el("input"), { type: "number", min: 0, step: "any", placeholder: "As planned" })],
    open: ["Shop", choice([["As planned", ""], ["Shut", "0"]])],
  };
  const given = Object.entries(fields).filter(([, field]) => field);
  const published = ["Published", series.forecast.forecast, colour("accent")];
  const unchanged = () => [el("p.muted", "Pick the days, and set what is different."), linesChart("What if", days, [published])];
  const answer = Object.assign(el("div.figure.answer", unchanged()), { ariaLive: "polite" });
  let latest = 0;
  let pause;

  async function update() {
    const mine = ++latest;
    const asked = Object.fromEntries(given.map(([name, [, input]]) => [name, input.value]).filter(([, value]) => value));
    let content = unchanged();
    if (asked.promo || asked.price || asked.open) {
      answer.ariaBusy = "true";
      content = await source.whatIf({ name: series.series_id, ...asked }).then(
        (result) => whatIfAnswer(result, days, published),
        (error) => offerNewer().then(() => empty(error.message)),
      );
    }
    if (mine !== latest) return;
    answer.replaceChildren(...present([content]));
    answer.ariaBusy = "false";
  }

  const form = el("div.fields", given.map(([, [label, input]]) => el("label", el("span", label), Object.assign(input, { ariaLabel: label }))));
  form.oninput = ({ target }) => {
    const [first, last] = [fields.first[1], fields.last[1]];
    if (first.value > last.value) first.value = last.value = target.value;
    clearTimeout(pause);
    pause = setTimeout(update, PAUSE);
  };
  return card("What if", "Only the chosen days change. Nothing is saved.", [form, answer]);
}

function whatIfAnswer({ rows, warnings }, days, published) {
  const values = (key) => rows.map((row) => row[key]);
  function moved(label, before, after) {
    const [was, now] = [sum(values(before)), sum(values(after))];
    return [`${label} ${amount(was)} → `, el("b", amount(now)), ` (${signed(now - was)}). `];
  }
  const hasRevenue = rows.every((row) => row.revenue != null && row.baseline_revenue != null);
  const ofRivals = sum(values("rivals").map((units) => units ?? 0));
  const net = sum(values("forecast")) - sum(values("baseline")) + ofRivals;
  const tried = days.map((day, i) => rows.find((row) => row.date === day)?.forecast ?? published[1][i]);
  return [
    el(
      "p.outcome",
      `${periodsSpan(rows[0].date, rows.at(-1).date)}: `,
      moved("Units", "baseline", "forecast"),
      hasRevenue && moved("Revenue", "baseline_revenue", "revenue"),
    ),
    ofRivals !== 0 && el("p.muted", `Its rivals: ${signed(ofRivals)} units, which leaves the category ${signed(net)}.`),
    warnings.map((warning) => el("p", badge("warning", "caution"), " ", warning)),
    linesChart("What if", days, [["What if", tried, hue(1)], published], {}, rows),
  ];
}
