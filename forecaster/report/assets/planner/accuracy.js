// How good are we: the models against a naive forecast by group, and the overrides against the models.

const GROUP_LEVELS = { store: "By store", category: "By category", "store and category": "By both" };

/** The values that a row of `group_accuracy` stands for, by column. */
const groupOf = (row) => Object.fromEntries(["store", "category"].filter((name) => row.level.includes(name)).map((name) => [name, row[name] ?? ""]));
const groupName = (values) => Object.values(values).map((text) => text || "(none)").join(" · ") || "All series";

const bandRecord = (row) => [
  againstNaive(row.against_naive),
  row.series && el("small", `${amount(row.worse_than_naive)} of ${amount(row.series)} worse`),
];

function accuracyView({ planner }) {
  return [groupsCard(planner.groups), overrideRecordCard(planner.override_accuracy)];
}

function groupsCard(rows) {
  const title = "The models against a naive forecast";
  if (!rows.length) return card(title, null, empty(`No ${period.unit} has been scored yet.`));
  const bands = rows.filter((row) => row.level === "all");
  const levels = Object.entries(GROUP_LEVELS).filter(([level]) => rows.some((row) => row.level === level));
  const options = levels.length ? levels.map(([level, label]) => [label, level]) : [["All", "all"]];

  function draw(level) {
    const ofLevel = (groups) => groups.filter((row) => row.level === level || row.level === "all");
    const shown = ofLevel(rows);
    const byGroup = Map.groupBy(shown, (row) => JSON.stringify(groupOf(row)));
    const inBand = (group, band) => byGroup.get(group).find((row) => row.horizon_from === band.horizon_from) ?? {};
    const first = (group) => byGroup.get(group)[0];
    const columns = [
      ["Group", (group) => link(`group/${encodeURIComponent(group)}`, groupName(JSON.parse(group))), "name"],
      ...bands.map((band) => [bandName(band), (group) => bandRecord(inBand(group, band)), "number"]),
      [`Next-${period.unit} error`, (group) => percent(first(group).error, 0), "number.extra"],
      [`Next-${period.unit} bias`, (group) => signed(first(group).bias, percent), "number.extra"],
    ];
    const all = shown.at(-1).groups;
    const more = all > byGroup.size && note(`These are the worst of ${amount(all)}. The download has them all.`);
    return [table(columns, [...byGroup.keys()], async () => ofLevel(await source.list("groups"))), more];
  }
  const subtitle = "Recent error over a naive forecast's, by horizon. Below 1 is better. Under each is how many series do worse. Worst first; a name leads to its series.";
  return switchingCard(title, subtitle, options, draw);
}

async function groupView(figures, text) {
  const values = JSON.parse(text);
  const { total, series } = await source.group(values);
  const subtitle = `Worst against naive for the next ${period.unit} first.${total > series.length ? ` These are ${series.length} of ${amount(total)}.` : ""}`;
  const body = total ? seriesTable(figures, series, () => source.group(values, true)) : empty("There is no such series here.");
  return card(groupName(values), subtitle, body);
}

function overrideRecordCard(rows) {
  const title = "The overrides against the models";
  if (!rows.length) return card(title, null, empty(`No overridden ${period.unit} has come yet.`));
  const columns = [
    ["Reason", (row) => row.reason ?? "(none given)", "name"],
    [`${capitalised(period.unit)}s`, figure("days"), "number"],
    ["Sold", figure("sold"), "number.extra"],
    ["Override", figure("forecast"), "number.extra"],
    ["Models", figure("model_forecast"), "number.extra"],
    ["Nearer on", (row) => percent(row.share_better, 0), "number"],
    ["Against the models", (row) => againstNaive(row.against_model), "number"],
  ];
  const body = table(columns, rows, () => source.list("override_accuracy"));
  return card(title, "Their absolute error over the models'. Below 1, the overrides helped.", body);
}
