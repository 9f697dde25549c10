// Elements. Every string becomes a text node, so a name from the data is never read as markup.

// ECharts empties its tooltip by assigning "" to innerHTML. The browser refuses any other markup.
window.trustedTypes?.createPolicy("default", { createHTML: (text) => (text === "" ? text : null) });

const embedded = JSON.parse(document.getElementById("data").textContent);
const FIRST_ROWS = 50; // of a table, which is slow to lay out
const main = document.querySelector("main");

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** `kind` is a tag and its classes, as in "div.card.tall". */
function el(kind, ...children) {
  const [tag, ...classes] = kind.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  element.append(...present(children));
  return element;
}

const link = (hash, text) => Object.assign(el("a", text), { href: `#${hash}` });
const badge = (text, tone = "plain") => el(`span.badge.${tone}`, text);
const empty = (text) => el("p.empty", prose(text));
const note = (text) => el("p.note", prose(text));
const tile = (label, value, detail, tone = "") =>
  el(`div.tile.${tone}`, el("h3", label), el("b", value), el("p", detail));

/** Sets what stands between backticks as code. */
const prose = (text) => (text ?? "").split("`").map((part, i) => (i % 2 ? el("code", part) : part));

function card(title, subtitle, body, control) {
  return el("section.card", el("div.head", el("div", el("h2", title), subtitle && el("p", subtitle)), control), body);
}

/** A card with a button for each [label, value]. `draw` gives the body for a value. */
function switchingCard(title, subtitle, options, draw, first = 0) {
  const body = el("div.figure");
  const buttons = options.map(([label], i) => Object.assign(el("button", label), { onclick: () => choose(i) }));
  function choose(chosen) {
    buttons.forEach((button, i) => button.setAttribute("aria-pressed", i === chosen));
    body.replaceChildren(...present([draw(options[chosen][1])]));
  }
  choose(first);
  return card(title, subtitle, body, options.length > 1 && el("div.choices", buttons));
}

/**
 * Each column is [heading, cell of a row, class]. Where space is short, `extra` is left out, and then `minor`.
 * A row's `remark` gets a line of its own, so that a long one pushes no figure out of sight.
 */
function table(columns, rows, downloaded = rows, remark = () => null) {
  const head = el(
    "tr",
    columns.map(([heading, , kind = ""]) => el(`th.${kind}`, heading)),
  );
  const draw = (row) => [
    el(
      "tr",
      columns.map(([, cell, kind = ""]) => el(`td.${kind}`, cell(row))),
    ),
    present([remark(row)]).length > 0 && el("tr.remark", Object.assign(el("td", remark(row)), { colSpan: columns.length })),
  ];
  const body = el("tbody", rows.slice(0, FIRST_ROWS).map(draw));
  const more = rows.length > FIRST_ROWS && el("button.download", `Show ${rows.length - FIRST_ROWS} more`);
  if (more)
    more.onclick = () => {
      body.append(...present(rows.slice(FIRST_ROWS).map(draw)));
      more.remove();
    };
  return el("div.table", el("div.scroll", el("table", el("thead", head), body)), more, downloadButton(downloaded));
}

/** For the first rows of a list, each of which has its `total`. */
const partOf = (rows, total = rows[0]?.total) =>
  total > rows.length ? ` These are ${rows.length} of ${amount(total)}. The download has them all.` : "";

function meter(text, share, tone = "") {
  const fill = el("i");
  fill.style.width = `${100 * Math.min(share ?? 0, 1)}%`;
  return el(`span.meter.${tone}`, text, el("span", fill));
}

function swatch(colour) {
  const element = el("i.swatch");
  element.style.background = colour;
  return element;
}
