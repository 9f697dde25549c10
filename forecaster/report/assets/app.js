// The header, and the view that the address asks for, such as #overview, #search/WORDS, #series/NAME or #tuning/DAY.

const VIEWS = new Map([
  ["overview", overviewView],
  ["search", listingView],
  ["series", seriesView],
  ["accuracy", accuracyView],
  ["group", groupView],
  ["planning", planningView],
  ["orders", ordersView],
  ["tuning", tuningView],
  ["runs", runsView],
]);
const FRESH_FOR = 60000;
const tabs = {
  overview: link("overview", "Overview"),
  search: link("search", "Series"),
  accuracy: link("accuracy", "Accuracy"),
  planning: link("planning", "Planning"),
  orders: link("orders", "Orders"),
  tuning: link("tuning", "Tuning"),
  runs: link("runs", "Runs"),
};
const searchBox = Object.assign(el("input"), {
  type: "search",
  placeholder: "Search series",
  ariaLabel: "Search series",
  maxLength: 500,
});
let cached = { at: -Infinity };
let turn = 0;
let typing;

function route() {
  const [name, ...rest] = location.hash.slice(1).split("/");
  return VIEWS.has(name) ? [name, rest.join("/")] : ["overview", ""];
}

async function overviewFigures() {
  if (Date.now() - cached.at > FRESH_FOR) cached = { figures: await source.overview(), at: Date.now() };
  return cached.figures;
}

/** The cause may be that the warehouse has gone since the page was opened, which the overview can tell. */
async function verdictOn(error) {
  cached.at = -Infinity;
  const verdict = error.verdict ?? (await overviewFigures().then(() => null, (own) => own.verdict));
  return verdict ?? { level: "stop", headline: "This cannot be shown", reasons: [error.message] };
}

async function show() {
  const mine = ++turn;
  const [name, encoded] = route();
  const open = { series: "search", group: "accuracy" }[name] ?? name;
  for (const [key, tab] of Object.entries(tabs)) tab.ariaCurrent = key === open ? "page" : null;
  main.ariaBusy = "true";
  shareAddress();
  let content, failure;
  try {
    failure = await source.failure();
    const argument = decodeURIComponent(encoded);
    if (document.activeElement !== searchBox) searchBox.value = name === "search" ? argument : "";
    const figures = await overviewFigures();
    Object.assign(period, figures.period, { year: figures.today.slice(0, 4) });
    content = [embedded && fileNote(figures), await VIEWS.get(name)(figures, argument)];
  } catch (error) {
    const { level, headline, reasons } = await verdictOn(error);
    content = verdictBanner(level, headline, el("p", prose(reasons.join(" "))));
  }
  if (mine !== turn) return;
  main.replaceChildren(...present([content]));
  if (failure) showFailure(failure);
  main.ariaBusy = "false";
  await offerNewer();
}

function newerBanner({ as_of, is_withdrawn }) {
  const text = el("p", `This page still shows the run that it was opened with. The published one is as of ${shortDay(as_of)}.`);
  const banner = is_withdrawn
    ? verdictBanner("stop", "This run was withdrawn. Do not use its forecasts or orders", text)
    : verdictBanner("caution", "Another run has been published", text);
  banner.classList.add("newer");
  banner.append(Object.assign(el("button", "Show it"), { onclick: () => location.reload() }));
  return banner;
}

/** In Airflow's frame, the address that the reader sees and copies is that of the page around it. */
function shareAddress() {
  if (!window.frameElement) return;
  const around = parent.location.pathname.replace(/(\/plugin\/forecasts)(\/.*)?$/, (_, route) => route + location.pathname);
  parent.history.replaceState(parent.history.state, "", around + parent.location.search + location.hash);
}

async function offerNewer() {
  const newer = await source.newer().catch(() => null);
  if (newer && !main.querySelector(".newer")) main.prepend(newerBanner(newer));
}

/** The verdict also goes by the time and by failed runs. On other tabs, what the reader is doing is left alone. */
const refresh = () => !document.hidden && (!night || route()[0] === "overview" ? show() : offerNewer());

/** In a failed run's own tab, its cause takes the place of the verdict on the latest run. */
function showFailure(cause) {
  main.querySelector(".verdict:not(.newer)")?.remove();
  const below = el("p.muted", "Below are the tables as they stand now.");
  main.prepend(verdictBanner("stop", "This run failed", el("p", prose(cause)), below));
}

function fileNote(figures) {
  const [inside, all] = [embedded.series.length, seriesCount(figures)];
  const age = fileAge(figures);
  const found = embedded.listed < all ? ` and lists the ${amount(embedded.listed)} that sell most` : "";
  const part =
    inside < all &&
    ` It has details for ${inside} of ${amount(all)} series${found}. The others have no link. The page in Airflow has them all.`;
  return el(
    "p.note",
    age > 1 && [badge(`${amount(age)} days old`, "caution"), " "],
    `This file shows how things stood on ${fullDay(figures.today)}.`,
    part,
  );
}

function searchFor(text) {
  const hash = `#search/${encodeURIComponent(text)}`;
  history[route()[0] === "search" ? "replaceState" : "pushState"](null, "", hash);
  return show();
}

searchBox.oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(() => searchFor(searchBox.value), 150);
};

searchBox.onkeydown = async ({ key }) => {
  if (key !== "Enter") return;
  clearTimeout(typing);
  await searchFor(searchBox.value);
  searchBox.blur();
  main.querySelector("tbody tr:first-child a")?.click();
};

function offerCatalogues(dagIds) {
  const current = location.pathname.split("/").at(-1);
  if (dagIds.length < 2 || !dagIds.includes(current)) return;
  const picker = el(
    "select",
    dagIds.map((dagId) => el("option", dagId)),
  );
  Object.assign(picker, {
    value: current,
    ariaLabel: "Catalogue",
    onchange: () => location.assign(`./${picker.value}`),
  });
  searchBox.before(picker);
}

document.querySelector("header").append(el("nav", Object.values(tabs)), searchBox);
main.append(empty("Reading the warehouse…"));
addEventListener("hashchange", () => show().then(() => scrollTo(0, 0)));
if (window.frameElement && !location.hash) history.replaceState(null, "", parent.location.hash);
if (!embedded) setInterval(refresh, FRESH_FOR);
followTheme(show);
show();
source.catalogues().then(offerCatalogues, () => {});
