// Where the data comes from: the server that sent the page, or the file itself.

// In a DAG run's own tab, the address names the run, and for a weekly one its DAG too.
const addressed = new URLSearchParams(location.search);

const NO_ANSWER = "Airflow's API server does not answer. Check that it is running, and try again.";
const EXPIRED = "Your Airflow login has expired. Reload the page to sign in.";
const SHOWN_SERIES = 50;
let night; // the run that the page shows. Every request names it, so that a publish mixes nothing in

async function ask(route, query = {}, page = location.pathname) {
  const asked = new URLSearchParams(night ? { ...query, night } : query);
  const response = await fetch(`${page}/${route}?${asked}`).catch(() => null);
  if (response?.ok) return response.json();
  if (!response || [502, 504].includes(response.status)) throw new Error(NO_ANSWER);
  if (response.status === 401) throw new Error(EXPIRED);
  if (response.status === 403) throw new Error("Your Airflow login may not read this catalogue, or has expired. Sign in again.");
  const { detail, verdict } = await response.json().catch(() => ({}));
  const other = `The server answered with status ${response.status}. Its log has the cause.`;
  throw Object.assign(new Error(typeof detail === "string" ? detail : other), { verdict });
}

const server = {
  holds: () => true,
  newer: async () => night && ask("newer"),
  sheet: (supplier) => ask("sheet", { supplier }),
  catalogues: () => ask("catalogues"),
  async failure() {
    const [run, dag] = [addressed.get("run"), addressed.get("dag")];
    return run && ask("failure", { run }, dag ? `./${encodeURIComponent(dag)}` : location.pathname);
  },
  async overview() {
    const figures = await ask("overview");
    night = figures.night;
    return figures;
  },
  list: (name) => ask("list", { name }),
  search: (text, whole = false) => ask("search", { text, whole }),
  series: (name) => ask("series", { name }),
  group: (values, whole = false) => ask("group", { ...values, whole }),
  whatIf: (plan) => ask("what-if", plan),
};

function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

const LETTERS = { ł: "l", ø: "o", đ: "d", ß: "ss", œ: "oe", æ: "ae" };
const plain = (text) => text.toLowerCase().normalize("NFD").replace(/\p{M}|[łøđßœæ]/gu, (letter) => LETTERS[letter] ?? "");
const wordsIn = (text) => plain(text).match(/[\p{L}\p{N}]+/gu) ?? [];
const heldSeries = new Map(embedded?.series ?? []);
const heldLists = {};

/** `keys` gives numbers to sort by, the highest first. */
function firstBy(rows, keys, whole) {
  const keyed = rows.map((row) => [keys(row), row]);
  keyed.sort(([a], [b]) => a.map((key, i) => (b[i] ?? -1) - (key ?? -1)).find(Boolean) ?? 0);
  return { total: rows.length, series: keyed.slice(0, whole ? undefined : SHOWN_SERIES).map(([, row]) => row) };
}

const file = {
  holds: (name) => heldSeries.has(name),
  newer: async () => null,
  catalogues: async () => [],
  failure: async () => null,
  overview: async () => embedded.overview,
  list: (name) => (heldLists[name] ??= unpacked(embedded.lists[name])),
  sheet: async (supplier) => new Map(Object.entries(await file.list("sheets"))).get(supplier) ?? [],
  async search(text, whole) {
    const [wanted, typed] = [plain(text).trim().split(/\s+/), wordsIn(text)];
    const found = (await file.list("series")).filter((row) => wanted.every((word) => row.words.includes(word)));
    const isTyped = (name) => typed.length > 0 && wordsIn(name).every((word) => typed.includes(word));
    const isExact = (row) => row.series_id.toLowerCase() === text.trim().toLowerCase();
    return firstBy(found, (row) => [isExact(row), isTyped(row.series_id), isTyped(row.product), row.level], whole);
  },
  async group(values, whole) {
    const valueOf = (row, name) => row.described[embedded.overview.describing.indexOf(name)] ?? "";
    const isMember = (row) => Object.keys(values).every((name) => valueOf(row, name) === values[name]);
    const keys = (row) => [Math.max(row.rmse - row.naive_rmse, 0), row.against_naive];
    return firstBy((await file.list("series")).filter(isMember), keys, whole);
  },
  async series(name) {
    if (file.holds(name)) return unpacked(heldSeries.get(name));
    const listed = await file.list("series");
    const isUnknown = listed.length === seriesCount(embedded.overview) && !listed.some((row) => row.series_id === name);
    if (isUnknown) throw new Error(`There is no series ${name}.`);
    throw new Error(`The details of ${name} are not in this file. The page in Airflow has those of every series.`);
  },
};

const source = embedded ? file : server;
