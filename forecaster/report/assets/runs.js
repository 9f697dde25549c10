// The latest runs, and what they found in the data.

function runsView({ runs, alerts, findings, failures, latest }) {
  const raised = (run) => alerts.filter((alert) => alert.run_id === run.run_id);
  const remark = (alert) => el("p", badge(alert.severity, SEVERITIES[alert.severity]), " ", alert.message);
  const seconds = (run) => Math.round((Date.parse(`${run.finished}Z`) - Date.parse(`${run.started}Z`)) / 1000);
  const runColumns = [
    ["As of", (run) => fullDay(run.as_of), "tight"],
    ["Status", (run) => statusBadge(run.status)],
    ["Kind", (run) => run.kind],
    ["Finished", (run) => moment(run.finished), "tight"],
    ["Took", (run) => `${amount(seconds(run))} s`, "number.extra"],
    ["Series", (run) => amount(run.series), "number.extra"],
    ["Replayed", (run) => amount(run.replayed), "number.extra"],
  ];
  const notes = (run) => [raised(run).map(remark), run.note && el("p", prose(run.note))];
  // A run that finds nothing new, a delivery and a tuning leave no row when they end well.
  const isOver = runs[0]?.status === "failed" && runs[0].kind !== "backfill" && !Object.hasOwn(failures, runs[0].kind);
  const over = el("p", "A later run has ended well. It had nothing new to publish, so it has no row here.");
  const place = (row) =>
    present([row.file, row.line && `line ${row.line}`, row.series_id, row.date && longDay(row.date)]);
  const findingColumns = [
    ["Run", (row) => longDay(row.as_of), "tight"],
    ["Kind", (row) => row.kind.replaceAll("_", " "), "tight"],
    ["Where", (row) => place(row).join(" · "), "name"],
    ["Rows", (row) => amount(row.rows), "number"],
  ];
  const blocked = latest?.status === "blocked" ? " The latest run was blocked all the same: its alerts above say why." : "";
  const found = findings.length
    ? table(findingColumns, findings, () => source.list("findings"), (row) => prose(row.reason))
    : empty(`There are none about single rows.${blocked}`);
  return [
    isOver && verdictBanner("good", "The latest failure is over", over),
    card("Runs", "Newest first.", table(runColumns, runs, () => source.list("runs"), notes)),
    card("Findings about the data", partOf(findings), found),
  ];
}
