// The page: choosing a series, and sorting and filtering the tables.

const LISTED_SERIES = 1000;
const LISTED_ROWS = 15;
const byId = (id) => document.getElementById(id);
const spellCount = (count) => count.toLocaleString("en-US");

// Every word must occur, in any order and case. A * stands for anything.
function matcher(query) {
  const words = query.toLowerCase().split(/\s+/).map((word) => word.split("*"));
  const occurs = (pieces, text) => {
    let from = 0;
    return pieces.every((piece) => {
      const at = text.indexOf(piece, from);
      from = at + piece.length;
      return at >= 0;
    });
  };
  return (text) => words.every((pieces) => occurs(pieces, text.toLowerCase()));
}

function setUpExplorer(data) {
  const [search, list] = [byId("series-search"), byId("series-list")];
  const chart = new Chart(byId("chart"), data, 400);
  const isCurve = (at) => data.clocks[data.series[at].clock].length > 1;
  let current = data.main.find(isCurve) ?? data.main[0];

  function choose(position) {
    current = position;
    list.value = position;
    chart.show(position);
    // scrollIntoView would move the page too.
    const option = list.selectedOptions[0].getBoundingClientRect();
    const frame = list.getBoundingClientRect();
    if (option.top < frame.top || option.bottom > frame.bottom) {
      list.scrollTop += option.top - frame.top - frame.height / 2;
    }
  }

  function fillList() {
    const matches = matcher(search.value);
    const found = [...data.series.keys()].filter((at) => matches(data.series[at].name));
    const listed = found.slice(0, LISTED_SERIES);
    if (found.includes(current) && !listed.includes(current)) listed.push(current);
    list.replaceChildren(...listed.map((at) => new Option(data.series[at].name, at)));
    const count = `${spellCount(listed.length)} of ${spellCount(data.series.length)} series`;
    const advice = listed.length < found.length ? ". Search to reach the others." : "";
    byId("series-count").textContent = found.length ? count + advice : "No series matches.";
    return listed;
  }

  search.oninput = () => {
    const listed = fillList();
    const typed = search.value.trim().toLowerCase();
    const named = listed.find((at) => data.series[at].name.toLowerCase() === typed);
    if (listed.length) choose(named ?? (listed.includes(current) ? current : listed[0]));
  };
  search.onkeydown = (event) => {
    const option = list.options[list.selectedIndex + { ArrowDown: 1, ArrowUp: -1 }[event.key]];
    if (event.key === "Enter") chart.canvas.focus();
    if (!option) return;
    event.preventDefault();
    choose(Number(option.value));
  };
  list.onchange = () => list.value && choose(Number(list.value));
  document.addEventListener("click", (event) => {
    const link = event.target.closest("a[data-series]");
    if (!link) return;
    search.value = "";
    current = Number(link.dataset.series);
    search.oninput();
  });
  search.value = "";
  search.oninput();
  return chart;
}

function setUpCharts(data) {
  const positions = data.main.length > 1 ? data.main : [];
  const small = positions.map(() => new Chart(byId("overview"), data, 200));
  small.forEach((chart, at) => chart.show(positions[at]));
  const charts = [setUpExplorer(data), ...small];
  byId("show-samples").checked = false;
  byId("show-samples").onchange = (event) => {
    data.showsSamples = event.target.checked;
    charts.forEach((chart) => chart.draw());
  };
  let width = byId("charts").clientWidth;
  addEventListener("resize", () => {
    if (width === byId("charts").clientWidth) return;
    width = byId("charts").clientWidth;
    charts.forEach((chart) => chart.draw());
  });
}

// The controls of a long table have ids that begin with `prefix`.
function setUpFilter(section, prefix, searchedCells) {
  const [search, status] = [byId(`${prefix}-search`), byId(`${prefix}-status`)];
  const body = byId(section).querySelector("tbody");
  const textOf = (row) => searchedCells.map((at) => row.cells[at].textContent).join(" ");
  let most = LISTED_ROWS;

  function filter() {
    const matches = matcher(search.value);
    let found = 0;
    for (const row of [...body.rows]) {
      const fits = matches(textOf(row)) && [row.dataset.status, ""].includes(status?.value ?? "");
      found += fits;
      row.hidden = !fits || found > most;
    }
    const total = body.rows.length;
    const matching = found < total ? ` that match, of ${spellCount(total)}` : "";
    const shown = spellCount(Math.min(found, most));
    byId(`${prefix}-count`).textContent = `Showing ${shown} of ${spellCount(found)}${matching}.`;
    byId(`${prefix}-all`).hidden = found <= most;
  }

  const showing = (count) => () => {
    most = count;
    filter();
  };
  search.oninput = showing(LISTED_ROWS);
  if (status) status.onchange = showing(LISTED_ROWS);
  byId(`${prefix}-all`).onclick = showing(Infinity);
  body.addEventListener("sorted", filter);
  filter();
}

// Names rise first and numbers fall first. Cells without a number come last either way.
function sortBy(heading) {
  const [body, at] = [heading.closest("table").tBodies[0], heading.cellIndex];
  const before = heading.getAttribute("aria-sort");
  const rises = before ? before === "descending" : at === 0;
  for (const each of heading.parentNode.cells) each.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", rises ? "ascending" : "descending");
  const { compare } = new Intl.Collator("en", { numeric: true });
  const keyOf = (cell) => (at ? Number(cell.dataset.value) : cell.textContent);
  const rows = [...body.rows].map((row) => [keyOf(row.cells[at]), row]);
  rows.sort(([a], [b]) => {
    const gaps = Number.isNaN(a) - Number.isNaN(b);
    return gaps || (rises ? 1 : -1) * (at ? a - b : compare(a, b)) || 0;
  });
  for (const [, row] of rows) body.append(row);
  body.dispatchEvent(new Event("sorted"));
}

for (const button of document.querySelectorAll("thead button")) {
  button.onclick = () => sortBy(button.parentNode);
}
setUpFilter("forecast", "table", [0]);
setUpFilter("observations", "observation", [0, 1]);
setUpCharts(JSON.parse(byId("chart-data").textContent));
