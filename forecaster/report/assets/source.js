// Where the data comes from: the server that sent the page, or the file itself.

// In a DAG run's own tab, the address names the run, and for a weekly one its DAG too.
const addressed = new URLSearchParams(location.search);

async function ask(route, query = {}, page = location.pathname) {
  const response = await fetch(`${page}/${route}?${new URLSearchParams(query)}`);
  if (response.status === 401) throw new Error("Your Airflow login has expired. Reload the page to sign in.");
  if (response.ok) return response.json();
  const { detail } = await response.json().catch(() => ({}));
  throw new Error(typeof detail === "string" ? detail : `The server answered with status ${response.status}.`);
}

const server = {
  catalogues: () => ask("catalogues"),
  async failure() {
    const [run, dag] = [addressed.get("run"), addressed.get("dag")];
    return run && ask("failure", { run }, dag ? `./${encodeURIComponent(dag)}` : location.pathname);
  },
  overview: () => ask("overview"),
  list: (name) => ask("list", { name }),
  search: (text, whole = false) => ask("search", { text, whole }),
  series: (name) => ask("series", { name }),
  group: (values, whole = false) => ask("group", { ...values, whole }),
  whatIf: (plan) => ask("what-if", plan),
};

const file = {
  catalogues: async () => [],
  failure: async () => null,
  overview: async () => embedded.overview,
  list(name) {
    const bytes = Uint8Array.from(atob(embedded.lists[name]), (letter) => letter.charCodeAt(0));
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
  },
  async search(text) {
    const wanted = text.toLowerCase().trim();
    const words = (row) => [row.series_id, ...row.described].join(" ").toLowerCase();
    const exact = (row) => row.series_id.toLowerCase() === wanted;
    const found = embedded.series.filter((row) => wanted.split(/\s+/).every((word) => words(row).includes(word)));
    return { total: found.length, series: found.sort((a, b) => exact(b) - exact(a) || b.level - a.level) };
  },
  async group(values) {
    const valueOf = (row, name) => row.described[embedded.overview.describing.indexOf(name)] ?? "";
    const found = embedded.series.filter((row) => Object.keys(values).every((name) => valueOf(row, name) === values[name]));
    const lost = (row) => Math.max(row.rmse - row.naive_rmse, 0);
    return { total: found.length, series: found.sort((a, b) => lost(b) - lost(a) || b.against_naive - a.against_naive) };
  },
  async series(name) {
    const found = embedded.series.find((row) => row.series_id === name);
    if (!found) throw new Error(`This file holds no series ${name}.`);
    return found;
  },
};

const source = embedded ? file : server;
