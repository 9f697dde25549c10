// The latest runs, and what they found in the data.

function runsView({ runs, alerts, findings }) {
  const raised = (run) => alerts.filter((alert) => alert.run_id === run.run_id);
  const remark = (alert) => el("p", badge(alert.severity, SEVERITIES[alert.severity]), " ", alert.message);
  const seconds = (run) => Math.round((Date.parse(`${run.finished}Z`) - Date.parse(`${run.started}Z`)) / 1000);
  const runColumns = [
    ["As of", (run) => fullDay(run.as_of), "tight"],
    ["Status", (run) => statusBadge(run.status)],
    ["Kind", (run) => run.kind],
    ["Finished", (run) => moment(run.finished), "tight"],
    ["Took", (run) => `${amount(seconds(run))} s`, "number"],
    ["Series", (run) => amount(run.series), "number"],
    ["Replayed", (run) => amount(run.replayed), "number"],
    ["Alerts and notes", (run) => [raised(run).map(remark), run.note && el("p.muted", run.note)]],
  ];
  const place = (row) =>
    present([row.file, row.line && `line ${row.line}`, row.series_id, row.date && longDay(row.date)]);
  const findingColumns = [
    ["Run", (row) => longDay(row.as_of), "tight"],
    ["Kind", (row) => row.kind.replaceAll("_", " "), "tight"],
    ["Finding", (row) => prose(row.reason)],
    ["Where", (row) => place(row).join(" · "), "name"],
    ["Rows", (row) => amount(row.rows), "number"],
  ];
  const total = findings[0]?.total ?? 0;
  const more =
    total > findings.length && `The latest ${findings.length} of ${amount(total)}. The download has them all.`;
  return [
    card("Runs", "Newest first.", table(runColumns, runs, () => source.list("runs"))),
    card(
      "Findings about the data",
      more,
      total ? table(findingColumns, findings, () => source.list("findings")) : empty("Nothing was wrong with the data."),
    ),
  ];
}
