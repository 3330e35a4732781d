// The page: choosing a series to chart, printing, and setting everything up.

const LISTED_SERIES = 1000;
const PRINTED_OBSERVATIONS = 40;

// `others` are the positions of the series that have small charts.
function setUpExplorer(data, others) {
  const [search, list] = [byId("series-search"), byId("series-list")];
  const chart = new Chart(byId("chart"), data, 400);
  const isCurve = (at) => data.clocks[data.series[at].clock].length > 1;
  let current = data.main.find(isCurve) ?? data.main[0];

  function choose(position) {
    current = position;
    list.value = position;
    byId("chart").append(chart.figure);
    chart.show(position);
    countCharts([position]);
    // scrollIntoView would move the page too.
    const option = list.selectedOptions[0].getBoundingClientRect();
    const frame = list.getBoundingClientRect();
    if (option.top < frame.top || option.bottom > frame.bottom) {
      list.scrollTop += option.top - frame.top - frame.height / 2;
    }
  }

  function fillList(found) {
    const listed = found.slice(0, LISTED_SERIES);
    if (found.includes(current) && !listed.includes(current)) listed.push(current);
    list.replaceChildren(...listed.map((at) => new Option(data.series[at].name, at)));
    const count = `${spellCount(listed.length)} of ${spellCount(data.series.length)} series`;
    const advice = listed.length < found.length ? ". Search to reach the others." : "";
    byId("series-count").textContent = found.length ? count + advice : "No series matches.";
  }

  function countCharts(shown) {
    const [count, total] = [new Set([...shown, ...others]).size, data.series.length];
    const text = `The printout has charts of ${count} of the ${spellCount(total)} series.`;
    byId("charts-printed").textContent = count < total ? `${text} The report's file has them all.` : "";
  }

  search.oninput = () => {
    const grades = matching(data.series.keys(), search.value, (at) => data.series[at].name);
    const [best] = grades;
    byId("no-chart").hidden = Boolean(best);
    byId("no-chart").textContent = best ? "" : `No series matches \u201c${search.value.trim()}\u201d.`;
    if (best && !best.includes(current)) current = best[0];
    fillList(grades.flat());
    if (best) return choose(current);
    chart.figure.remove();
    countCharts([]);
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
  const charts = [setUpExplorer(data, positions), ...small];
  byId("overview-heading").hidden = !small.length;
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

// Paper cannot be unfolded. The style sheet does this too, in browsers that let it.
function setUpPrinting() {
  let folded = [];
  addEventListener("beforeprint", () => {
    folded = [...document.querySelectorAll("details:not([open])")];
    for (const each of folded) each.open = true;
  });
  addEventListener("afterprint", () => folded.forEach((each) => (each.open = false)));
}

const pageData = JSON.parse(byId("chart-data").textContent);
setUpTable("forecast", "table", "series");
setUpTable("parameters", "parameter", "parameters");
setUpTable("observations", "observation", "observations", {
  searched: [0, 1],
  printed: PRINTED_OBSERVATIONS,
  more: packedItems(pageData.moreObservations),
});
setUpCharts(pageData);
setUpScrollHints();
setUpPrinting();
