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

async function show() {
  const mine = ++turn;
  const [name, encoded] = route();
  const open = { series: "search", group: "accuracy" }[name] ?? name;
  for (const [key, tab] of Object.entries(tabs)) tab.ariaCurrent = key === open ? "page" : null;
  main.ariaBusy = "true";
  let content, failure;
  try {
    failure = await source.failure();
    const argument = decodeURIComponent(encoded);
    if (document.activeElement !== searchBox) searchBox.value = name === "search" ? argument : "";
    const figures = await overviewFigures();
    Object.assign(period, figures.period);
    content = [embedded && fileNote(figures), await VIEWS.get(name)(figures, argument)];
  } catch (error) {
    content = el("section.card", empty(error.message));
  }
  if (mine !== turn) return;
  main.replaceChildren(...present([content]));
  if (failure) showFailure(failure);
  main.ariaBusy = "false";
}

/** In a failed run's own tab, its cause takes the place of the verdict on the latest run. */
function showFailure(cause) {
  main.querySelector(".verdict")?.remove();
  const below = el("p.muted", "Below are the tables as they stand now.");
  main.prepend(verdictBanner("stop", "This run failed", el("p", prose(cause)), below));
}

function fileNote(figures) {
  const [inside, all] = [embedded.series.length, seriesCount(figures)];
  const age = fileAge(figures);
  const part =
    inside < all &&
    ` It has details for ${inside} of ${amount(all)} series: the worst and the best sellers. The page in Airflow has them all.`;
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
  main.querySelector("td a")?.click();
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
// A page left open overnight must not keep showing yesterday's verdict.
if (!embedded) setInterval(() => !document.hidden && route()[0] === "overview" && show(), 5 * FRESH_FOR);
followTheme(show);
show();
source.catalogues().then(offerCatalogues, () => {});
