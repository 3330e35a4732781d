// One chart of bands and observations, with a read-out. Names only ever enter as text nodes.

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function html(name, attributes, ...children) {
  return filled(document.createElement(name), attributes, children);
}

function svg(name, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);
}

function unpackBytes(text) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = characters.charCodeAt(at);
  return new DataView(bytes.buffer);
}

function unpack(series, data) {
  const times = data.clocks[series.clock];
  const bytes = unpackBytes(series.bands);
  const rows = Array.from({ length: bytes.byteLength / 4 / times.length }, (_, row) =>
    times.map((_, at) => series.offset + bytes.getFloat32(4 * (row * times.length + at), true)),
  );
  const observations = series.observations.map(([time, value, error, status, drawn]) => {
    return { time, value, error, status, drawn, step: nearest(times, time) };
  });
  const [prior, posterior, samples] = [rows.slice(0, 3), rows.slice(3, 6), rows.slice(6)];
  return { ...series, times, observations, prior, posterior, samples };
}

function nearest(times, time) {
  let best = 0;
  times.forEach((each, at) => {
    if (Math.abs(each - time) < Math.abs(times[best] - time)) best = at;
  });
  return best;
}

// An observation that is set aside has no error bar. An outlier off the scale is drawn at the edge.
function barEnds({ value, error, status, drawn }) {
  return ["outlier", "downtime"].includes(status) ? [drawn, drawn] : [value - error, value + error];
}

// A path that starts from the observation's place.
function marker({ value, status, drawn }, isCrowded) {
  const r = isCrowded ? 1.6 : 3;
  const s = r + 2;
  const down = s * Math.sign(value - drawn);
  if (down) return `m0,${-down}l${s},${2 * down}h${-2 * s}z`;
  if (status === "outlier") return `m0,${-s}l${s},${s}l${-s},${s}l${-s},${-s}z`;
  if (status === "limit") return `m${-s},${-s / 2}h${2 * s}v${s}h${-2 * s}z`;
  if (status === "conflict") return `m${-s},${-s}l${2 * s},${2 * s}m0,${-2 * s}l${-2 * s},${2 * s}`;
  return `m${-r},0a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`;
}

function valueRange({ prior, posterior, observations }, samples) {
  const ends = observations.flatMap(barEnds);
  const values = [...prior, ...posterior, ...samples, ends].flat();
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  const isFlat = high - low <= 1e-11 * Math.abs(high);
  const margin = isFlat ? 0.05 * Math.abs(high) || 1 : 0.05 * (high - low);
  return [low - margin, high + margin];
}

class Chart {
  constructor(parent, data, tallest) {
    Object.assign(this, { data, tallest, step: null });
    this.caption = html("figcaption", {});
    this.canvas = svg("svg", { tabindex: 0, role: "img" });
    this.readout = html("div", { class: "readout", role: "status" });
    this.figure = html("figure", { class: "chart" }, this.caption, this.canvas, this.readout);
    parent.append(this.figure);
    this.canvas.onpointermove = this.canvas.onpointerdown = (event) => this.point(event);
    this.canvas.onpointerleave = (event) => event.pointerType === "touch" || this.read(null);
    this.canvas.onfocus = () => this.read(this.step ?? this.series.times.length - 1);
    this.canvas.onblur = () => this.read(null);
    this.canvas.onkeydown = (event) => this.press(event);
  }

  show(position) {
    this.series = unpack(this.data.series[position], this.data);
    const { name, unit, times, change } = this.series;
    const when = times.length === 1 ? spellTime(times[0], this.data.axis) : "";
    const remarks = [unit, when, /[a-z]/.test(change) ? `final band ${change}` : ""];
    this.caption.replaceChildren(name, " ", html("small", {}, remarks.filter(Boolean).join(" · ")));
    this.canvas.setAttribute("aria-label", `Prior and forecast of ${name}`);
    this.step = null;
    this.draw();
  }

  draw() {
    this.width = Math.max(this.figure.clientWidth, 220);
    const height = Math.min(this.tallest, Math.max(0.62 * this.width, 190));
    this.samples = this.data.showsSamples ? this.series.samples : [];
    const [low, high] = valueRange(this.series, this.samples);
    const ticks = numberTicks(low, high, height / 38);
    const left = 12 + 7 * Math.max(...ticks.map((tick) => tick.text.length));
    const isNamed = this.series.times.length > 1 && this.data.axis !== "Date";
    this.box = { left, right: this.width - 10, top: 8, bottom: height - (isNamed ? 38 : 24) };
    const { right, top, bottom } = this.box;
    this.y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
    this.canvas.setAttribute("viewBox", `0 0 ${this.width} ${height}`);
    this.canvas.replaceChildren();
    for (const { at, text } of ticks) {
      this.add("path", { class: "grid", d: `M${left},${this.y(at)}H${right}` });
      this.add("text", { x: left - 6, y: this.y(at) + 4, "text-anchor": "end" }, text);
    }
    if (this.series.times.length === 1) this.drawRanges();
    else this.drawCurves(isNamed);
    this.cursor = this.add("path", { class: "cursor" });
    this.read(this.step);
  }

  drawCurves(isNamed) {
    const { times, observations } = this.series;
    const { left, right, top, bottom } = this.box;
    const [first, last] = [times[0], times.at(-1)];
    const x = (time) => left + ((time - first) / (last - first)) * (right - left);
    for (const { at, text } of timeTicks(first, last, (right - left) / 70, this.data.axis)) {
      this.add("path", { class: "grid", d: `M${x(at)},${top}V${bottom}` });
      const half = 3.6 * text.length;
      this.labelBelow(Math.min(Math.max(x(at), half), this.width - half), text);
    }
    if (isNamed) this.labelBelow((left + right) / 2, this.data.axis, 32);
    this.xs = times.map(x);
    for (const kind of ["prior", "posterior"]) this.drawBand(kind, this.xs, this.series[kind]);
    for (const row of this.samples) this.drawLine("sample", this.xs, row);
    const end = this.data.historyEnd;
    if (end !== null && first <= end && end < last) {
      this.add("path", { class: "history-end", d: `M${x(end)},${top}V${bottom}` });
    }
    for (const each of observations) this.drawObservation(x(each.time), each);
  }

  drawRanges() {
    const { observations } = this.series;
    const names = ["Prior", "Forecast", ...(observations.length ? ["Observed"] : [])];
    const slot = (this.box.right - this.box.left) / names.length;
    const x = (at) => this.box.left + slot * (at + 0.5);
    names.forEach((name, at) => this.labelBelow(x(at), name));
    ["prior", "posterior"].forEach((kind, at) => {
      const band = this.series[kind].map(([value]) => [value, value]);
      this.drawBand(kind, [x(at - 0.25), x(at + 0.25)], band);
    });
    for (const [value] of this.samples) this.drawLine("sample", [x(0.8), x(1.2)], [value, value]);
    for (const each of observations) this.drawObservation(x(2), each);
    this.xs = [x(1)];
  }

  points(xs, row) {
    return row.map((value, at) => `${xs[at].toFixed(1)},${this.y(value).toFixed(1)}`);
  }

  drawLine(kind, xs, row) {
    this.add("polyline", { class: kind, points: this.points(xs, row).join(" ") });
  }

  drawBand(kind, xs, [low, median, high]) {
    const outline = [...this.points(xs, low), ...this.points(xs, high).reverse()];
    this.add("polygon", { class: `band ${kind}`, points: outline.join(" ") });
    this.drawLine(`median ${kind}`, xs, median);
  }

  drawObservation(x, observation) {
    const isCrowded = this.series.observations.length > this.width / 12;
    const [low, high] = barEnds(observation).map(this.y);
    const { value, status, drawn } = observation;
    const d = `M${x},${low}V${high}M${x},${this.y(drawn)}${marker(observation, isCrowded)}`;
    const kind = `observed${isCrowded ? " crowded" : ""}${value === drawn ? "" : " beyond"}`;
    this.add("path", { class: kind, "data-status": status, d });
  }

  labelBelow(x, text, below = 17) {
    this.add("text", { x, y: this.box.bottom + below, "text-anchor": "middle" }, text);
  }

  add(name, attributes, ...children) {
    return this.canvas.appendChild(svg(name, attributes, ...children));
  }

  point(event) {
    const frame = this.canvas.getBoundingClientRect();
    this.read(nearest(this.xs, ((event.clientX - frame.left) / frame.width) * this.width));
  }

  press(event) {
    const last = this.xs.length - 1;
    const moves = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10, Home: -last, End: last };
    if (event.key === "Escape") this.read(null);
    if (!(event.key in moves) || event.altKey) return;
    event.preventDefault();
    this.read(Math.min(Math.max((this.step ?? last) + moves[event.key], 0), last));
  }

  read(step) {
    this.step = step;
    this.readout.replaceChildren(...(step === null ? [] : this.valuesAt(step)));
    this.cursor.setAttribute("d", "");
    if (step === null) return;
    const x = this.xs[step];
    if (this.xs.length > 1) this.cursor.setAttribute("d", `M${x},${this.box.top}V${this.box.bottom}`);
    this.readout.style.left = 0;
    const room = this.readout.offsetWidth;
    const left = x > this.width / 2 ? x - room - 12 : x + 12;
    this.readout.style.left = `${Math.max(Math.min(left, this.width - room), 0)}px`;
  }

  valuesAt(step) {
    const { times, prior, posterior, observations } = this.series;
    const when = (time) => spellTime(time, this.data.axis);
    const row = (name, texts) =>
      html("tr", {}, html("th", {}, name), ...texts.map((t) => html("td", { class: "number" }, t)));
    const spelled = (band) => band.map((r) => spellNumber(r[step], band[2][step] - band[0][step]));
    const rows = [
      row(html("strong", {}, when(times[step])), ["P10", "P50", "P90"]),
      row("Forecast", spelled(posterior)),
      row("Prior", spelled(prior)),
    ];
    const here = observations.filter((each) => each.step === step);
    const lines = here.slice(0, 4).map(({ time, value, error, status }) => {
      const remarks = [time === times[step] ? "" : when(time), status === "used" ? "" : status];
      const measured = `Observed ${spellExactly(value)} ± ${spellNumber(error, 0)}`;
      return html("div", {}, [measured, ...remarks].filter(Boolean).join(", "));
    });
    if (here.length > lines.length) lines.push(`and ${here.length - lines.length} more`);
    return [html("table", {}, ...rows), ...lines];
  }
}
