// What a table or a chart shows, as a CSV file. Text that a spreadsheet would run gets a leading apostrophe.

const FORMULA = /^\s*[=+\-@]|^[\t\r]/;

function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${FORMULA.test(value) ? "'" : ""}${value.replaceAll('"', '""')}"`;
}

/** `rows` are objects. Their lists and nested objects are left out. */
function csvOf(rows) {
  const isPlain = (name) => rows.every((row) => row[name] == null || typeof row[name] !== "object");
  const names = distinct(rows.flatMap(Object.keys)).filter(isPlain);
  const lines = [names, ...rows.map((row) => names.map((name) => row[name]))];
  return lines.map((cells) => `${cells.map(csvCell).join(",")}\r\n`).join("");
}

/** For a list that is shown in part, `downloaded` is a function that fetches all its rows. */
function downloadButton(downloaded) {
  const button = el("button.download", "Download CSV");
  button.onclick = async () => {
    let rows;
    try {
      rows = Array.isArray(downloaded) ? downloaded : await downloaded();
    } catch (error) {
      return button.replaceChildren(`${error.message} Try again.`);
    }
    const titles = [main.querySelector(".title h2"), button.closest(".card").querySelector("h2")];
    const words = titles.flatMap((title) => title?.textContent.match(/[\p{L}\p{N}]+/gu) ?? []);
    // The byte order mark tells Excel that it is UTF-8.
    const href = URL.createObjectURL(new Blob(["\ufeff", csvOf(rows)], { type: "text/csv" }));
    Object.assign(el("a"), { href, download: `${words.join("-").toLowerCase().slice(0, 80)}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 10000);
  };
  return button;
}

/** A row for each day, from [name, values] pairs. */
const rowsByDay = (days, parts) =>
  days.map((date, i) => Object.fromEntries([["date", date], ...parts.map(([name, values]) => [name, values[i]])]));
