// The tables: searching, sorting, showing a long one in parts, and saying that a wide one scrolls.

const FIRST_ROWS = 15;
const MORE_ROWS = 2000;
const NOTHING = "\u2013";
const byId = (id) => document.getElementById(id);
const spellCount = (count) => count.toLocaleString("en-US");

// An item is a row's searched text and status, and its element, or a way to make that.
function writtenItems(body, searchedCells) {
  const textOf = (cell) => (cell.querySelector("a") ?? cell).textContent;
  return [...body.rows].map((row) => {
    const text = searchedCells.map((at) => textOf(row.cells[at])).join(" ");
    return { row, text, status: row.dataset.status };
  });
}

// The observations that the page does not spell out. Their rows are as in records.html.
function packedItems(packed) {
  let numbers;
  const textAt = (column, at) => packed[column][0][packed[column][1][at]];
  const spell = (value, how, ...more) => (Number.isFinite(value) ? how(value, ...more) : NOTHING);
  const span = (low, high) =>
    spell(low, () => [low, high].map((end) => spellNumber(end, high - low)).join(" to "));

  function make() {
    numbers ??= unpackBytes(packed.numbers);
    const [value, error, ...ends] = [0, 1, 2, 3, 4, 5].map((column) =>
      numbers.getFloat64(8 * (6 * this.at + column), true),
    );
    const [[name, unit, position], note] = [textAt("series", this.at), textAt("note", this.at)];
    const link = position === null ? name : html("a", { href: "#charts", "data-series": position }, name);
    return html(
      "tr",
      { "data-status": this.status },
      html("th", { scope: "row" }, link, " ", html("small", {}, unit)),
      html("td", { class: "whole" }, textAt("time", this.at)),
      html("td", {}, html("span", { class: "status" }, this.status)),
      html("td", { class: "number strong" }, spell(value, spellExactly)),
      html("td", { class: "number" }, spell(error, spellNumber, 0)),
      html("td", { class: "number muted" }, span(ends[0], ends[1])),
      html("td", { class: "number" }, span(ends[2], ends[3])),
      html("td", note ? { class: "note" } : {}, note),
    );
  }

  return packed.series[1].map((_, at) => {
    const text = `${textAt("series", at)[0]} ${textAt("time", at)}`;
    return { at, make, text, status: textAt("status", at) };
  });
}

// The controls have ids that begin with `prefix`. A printout has at least `printed` rows.
function setUpTable(section, prefix, noun, { searched = [0], printed = MORE_ROWS, more = [] } = {}) {
  const [search, status, button] = ["search", "status", "all"].map((id) => byId(`${prefix}-${id}`));
  if (!search) return;
  const table = byId(section).querySelector("table");
  let items = writtenItems(table.tBodies[0], searched).concat(more);
  let most = FIRST_ROWS;

  function fill() {
    const chosen = status?.value ? items.filter((item) => item.status === status.value) : items;
    let found = matching(chosen, search.value, (item) => item.text).flat();
    if (table.querySelector("[aria-sort]")) {
      const matches = new Set(found);
      found = items.filter((item) => matches.has(item));
    }
    const rows = found.slice(0, Math.max(most, printed)).map((item) => (item.row ??= item.make()));
    const body = html("tbody", { class: "filled" });
    rows.forEach((row, at) => (body.appendChild(row).hidden = at >= most));
    table.tBodies[0].replaceWith(body);

    const left = found.length - most;
    const of = found.length < items.length ? ` that match, of ${spellCount(items.length)}` : "";
    const count = (shown) => `${spellCount(Math.min(found.length, shown))} of ${spellCount(found.length)}`;
    const onPaper = `The printout has ${count(rows.length)} ${noun}${of}. The report's file has them all.`;
    byId(`${prefix}-count`).textContent = found.length ? `Showing ${count(most)}${of}.` : `No ${noun} match.`;
    byId(`${prefix}-printed`).textContent = rows.length < items.length ? onPaper : "";
    button.hidden = left <= 0;
    button.textContent = left > MORE_ROWS ? `Show ${spellCount(MORE_ROWS)} more` : "Show all";
  }

  const showing = (count) => {
    most = count;
    fill();
  };
  search.oninput = () => showing(FIRST_ROWS);
  if (status) status.onchange = search.oninput;
  button.onclick = () => showing(most + MORE_ROWS);
  for (const heading of table.querySelectorAll("thead button")) {
    heading.onclick = () => {
      items = sortedBy(heading.parentNode, items);
      fill();
    };
  }
  fill();
}

// Names rise first and numbers fall first. Cells without a number come last either way.
function sortedBy(heading, items) {
  const [at, before] = [heading.cellIndex, heading.getAttribute("aria-sort")];
  const rises = before ? before === "descending" : at === 0;
  for (const each of heading.parentNode.cells) each.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", rises ? "ascending" : "descending");
  const { compare } = new Intl.Collator("en", { numeric: true });
  const keyed = items.map((item) => [at ? Number(item.row.cells[at].dataset.value) : item.text, item]);
  keyed.sort(([a], [b]) => {
    const gaps = Number.isNaN(a) - Number.isNaN(b);
    return gaps || (rises ? 1 : -1) * (at ? a - b : compare(a, b)) || 0;
  });
  return keyed.map(([, item]) => item);
}

function setUpScrollHints() {
  for (const frame of document.querySelectorAll(".scroll")) {
    const hint = html("p", { class: "hint controls", hidden: "" }, "Scroll sideways for more columns \u2192");
    frame.before(hint);
    const observer = new ResizeObserver(() =>
      requestAnimationFrame(() => (hint.hidden = frame.scrollWidth <= frame.clientWidth + 1)),
    );
    for (const each of [frame, frame.firstElementChild]) observer.observe(each);
  }
}
