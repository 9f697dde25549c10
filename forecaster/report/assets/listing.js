// Lists of series.

const STATUSES = {
  active: "good",
  new: "caution",
  published: "good",
  blocked: "stop",
  failed: "stop",
  withdrawn: "caution",
  fallback: "caution",
  "in force": "good",
  late: "caution",
  "runs out": "stop",
  expires: "caution",
  "filled up": "caution",
  "put off": "stop",
  unmatched: "stop",
  unusable: "stop",
};

const statusBadge = (status) => status && badge(status, Object.hasOwn(STATUSES, status) ? STATUSES[status] : "plain");
const seriesLink = (name) => (source.holds(name) ? link(`series/${encodeURIComponent(name)}`, name) : name);
const againstNaive = (ratio) =>
  ratio == null ? NONE : meter(`${fixed(ratio, 2)}×`, ratio / 1.5, ratio > 1 ? "stop" : "");

const RECORD = ["status", "level", "rmse", "bias", "naive_rmse", "against_naive"];
const NAME_COLUMN = ["Series", (row) => seriesLink(row.series_id), "name"];
const recordColumns = () => [
  [`Sells a ${period.unit}`, (row) => amount(row.level), "number"],
  ["RMSE", (row) => amount(row.rmse), "number"],
  ["Bias", (row) => signed(row.bias), "number.minor"],
  ["Against naive", (row) => againstNaive(row.against_naive), "number"],
];

/** `search` fetches the whole list, of which `series` are the first. */
function seriesTable({ describing }, series, search) {
  const described = describing.slice(0, 4).map((name, i) => [capitalised(name), (row) => row.described[i], "extra"]);
  const columns = [NAME_COLUMN, ...described, ["Status", (row) => statusBadge(row.status), "extra"], ...recordColumns()];
  const flat = (row) => ({
    series_id: row.series_id,
    ...Object.fromEntries(describing.map((name, i) => [name, row.described[i]])),
    ...Object.fromEntries(RECORD.map((key) => [key, row[key]])),
  });
  return table(columns, series, async () => (await search()).series.map(flat));
}

async function listingView(figures, text) {
  const { total, series } = await source.search(text);
  const subtitle =
    total > series.length ? `These are the first ${series.length}. Search to narrow the list.` : "The best matches first, then the best sellers.";
  const title = `${amount(total)} series${text.trim() ? ` for “${text.trim()}”` : ""}`;
  const none = figures.as_of
    ? "No series has all of these words in its key or description."
    : "Nothing is published yet.";
  const body = total ? seriesTable(figures, series, () => source.search(text, true)) : empty(none);
  return card(title, total > 1 && subtitle, body);
}
