// The overrides and the launches of the latest run, and what they and new sales did to one series.

const CHANGES = { new_sales: "New sales", plan: "Plan", override: "Override", rest: "The rest" };

const STATUS_COLUMN = ["Status", (row) => statusBadge(row.status)];

function planningView({ planner }) {
  const overrideColumns = [
    ["For", (row) => (row.series === 1 ? link(`search/${encodeURIComponent(row.target)}`, row.target) : row.target), "name"],
    ["When", (row) => spanOf(row.from_date, row.to_date)],
    ["Says", (row) => (row.factor == null ? amount(row.forecast) : `× ${row.factor}`), "number"],
    ["Series", figure("series"), "number.extra"],
    STATUS_COLUMN,
  ];
  const launchColumns = [
    ["Series", (row) => (row.problem ? row.series_id : seriesLink(row.series_id)), "name"],
    ["Starts from", (row) => row.like ?? (row.succeeds && `succeeds ${row.succeeds}`), "wraps"],
    ["Factor", (row) => row.factor, "number.extra"],
    ["From", (row) => shortDay(row.date), "tight"],
    ["Ends", (row) => shortDay(row.ends), "tight.extra"],
    STATUS_COLUMN,
  ];
  const remark = (row) => present([row.reason, row.problem]).join(" · ");
  const listOf = (title, name, columns) => {
    const rows = planner[name];
    if (!rows.length) return card(title, null, empty(`The latest run had none. Give it the setting \`${name}\`.`));
    return card(title, `Problems first.${partOf(rows)}`, table(columns, rows, () => source.list(name), remark));
  };
  return [listOf("Overrides", "overrides", overrideColumns), listOf("Launches and ends", "launches", launchColumns)];
}

/** Sentences for a series' chart. */
function plannersWord({ launches: [launch], why }) {
  const days = daysAround(period.last_known, 1, why.override?.length ?? 0);
  const reasons = days.map((_, i) => why.override[i] !== 0 && `Overridden, ${why.override_reason[i] ?? "no reason given"}`);
  return present([
    launch?.like && launch.status !== "on its own" && `On sale from ${shortDay(launch.date)}, like ${launch.like}.`,
    launch?.succeeds && `It succeeds ${launch.succeeds} from ${shortDay(launch.date)}.`,
    launch?.ends && `Its last day on sale is ${shortDay(launch.ends)}.`,
    named(reasons, days),
  ]);
}

function movesCard({ changes }) {
  const title = "Why it changed";
  if (!changes.date) return card(title, null, empty("The run before had no forecast for these days."));
  const shades = [hue(0), hue(1), hue(3), faded(colour("faint"), 0.6)];
  const parts = Object.entries(CHANGES).map(([key, name], i) => [name, changes[key], shades[i]]);
  const totals = parts.map(([name, values]) => `${name.toLowerCase()} ${signed(sum(values))}`).join(", ");
  const subtitle = `${signed(sum(changes.change))} units since ${shortDay(changes.previous_as_of[0])}: ${totals}.`;
  const total = ["Change", changes.change, colour("ink")];
  return card(title, subtitle, stackChart("The parts of the change", changes.date, parts, signed, { lines: [total] }));
}
