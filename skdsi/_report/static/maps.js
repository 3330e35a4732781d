// The maps: a canvas for each panel, a choice of time and layer, and the values under the pointer.

const NO_VALUE = 65535;
const CANVAS_WIDTH = 720;
const HATCH = 10;

function unpackWords(text) {
  const bytes = unpackBytes(text);
  return Uint16Array.from({ length: bytes.byteLength / 2 }, (_, at) => bytes.getUint16(2 * at, true));
}

function unpackField({ words, low, high, isLog }) {
  return Float64Array.from(unpackWords(words), (word) => {
    const value = word === NO_VALUE ? NaN : low + ((high - low) * word) / (NO_VALUE - 1);
    return isLog ? Math.exp(value) : value;
  });
}

// The cell that each pixel shows, from pairs of a cell and a count.
function unpackPixels({ runs, width, height }) {
  const [pairs, pixels] = [unpackWords(runs), new Uint16Array(width * height)];
  for (let at = 0, from = 0; at < pairs.length; from += pairs[at + 1], at += 2) {
    pixels.fill(pairs[at], from, from + pairs[at + 1]);
  }
  return pixels;
}

const channels = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
const spellShare = (share) => `${Math.round(100 * share) + 0}\u00a0%`;

function shareOfScale({ low, high, is_log: isLog }, value) {
  return isLog ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);
}

function colourAt(stops, share) {
  const position = Math.min(Math.max(share, 0), 1) * (stops.length - 1);
  const at = Math.min(Math.floor(position), stops.length - 2);
  return stops[at].map((from, channel) => from + (position - at) * (stops[at + 1][channel] - from));
}

function scaleTicks(scale) {
  const { low, high } = scale;
  if (scale.is_log) {
    const powers = numberTicks(Math.log10(low), Math.log10(high), 5, 1);
    return powers.map(({ at }) => ({ at: 10 ** at, text: spellExactly(10 ** at) }));
  }
  const ticks = numberTicks(low, high, 6);
  if (scale.is_share) return ticks.map(({ at }) => ({ at, text: spellShare(at) }));
  return ticks.some(({ text }) => text.length > 6) ? numberTicks(low, high, 4) : ticks;
}

class MapViewer {
  constructor(root, data) {
    Object.assign(this, { root, data, pixels: unpackPixels(data), pointer: null });
    this.figures = [...root.querySelectorAll("figure")];
    this.choices = [...root.querySelectorAll("select")];
    for (const choice of this.choices) choice.onchange = () => this.draw();
    for (const plan of root.querySelectorAll(".plan")) {
      plan.onpointermove = plan.onpointerdown = (event) => {
        const box = plan.querySelector("canvas").getBoundingClientRect();
        this.point([(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height]);
      };
      plan.onpointerleave = (event) => event.pointerType === "mouse" && this.point(null);
      plan.onkeydown = (event) => this.press(event);
    }
    this.draw();
  }

  cellAt(across, down) {
    const { width, height } = this.data;
    const clamp = (share, count) => Math.min(Math.max(Math.floor(share * count), 0), count - 1);
    return this.pixels[clamp(down, height) * width + clamp(across, width)];
  }

  draw() {
    const position = this.choices.reduce((at, each) => at * each.length + each.selectedIndex, 0);
    const frame = (this.frame = this.data.frames[position]);
    [this.active, this.dry, ...this.values] = frame.fields.map(unpackField);
    this.root.querySelector(".shown").textContent = frame.label;
    for (const entry of this.root.querySelectorAll("[data-mark]")) {
      entry.hidden = !frame.marks.includes(entry.dataset.mark);
    }
    this.figures.forEach((figure, at) => {
      const scale = this.data.scales[frame.scales[at]];
      this.paint(figure.querySelector("canvas"), this.values[at], scale, this.data.canBeDry[at]);
      this.label(figure.querySelector(".scale"), scale);
    });
    this.point(this.pointer);
  }

  paint(canvas, values, scale, canBeDry) {
    const [inactive, dry] = this.data.colours.map(channels);
    const [stops, white] = [scale.colours.map(channels), [255, 255, 255]];
    const colours = Array.from(values, (value, cell) => {
      if (!Number.isNaN(value)) return colourAt(stops, shareOfScale(scale, value));
      if (!this.active[cell]) return inactive;
      return canBeDry && this.dry[cell] ? dry : white;
    });
    const width = (canvas.width = CANVAS_WIDTH);
    const height = (canvas.height = Math.round(width * this.data.aspect));
    const image = new ImageData(width, height);
    for (let y = 0, at = 0; y < height; y++) {
      for (let x = 0; x < width; x++, at += 4) {
        const cell = this.cellAt((x + 0.5) / width, (y + 0.5) / height);
        if (cell === NO_VALUE) continue;
        let colour = colours[cell];
        if (this.dry[cell] && (x + y) % HATCH < 3) colour = dry;
        if (this.active[cell] < 1 && (x + height - y) % HATCH < 3) colour = inactive;
        for (let channel = 0; channel < 3; channel++) image.data[at + channel] = colour[channel];
        image.data[at + 3] = 255;
      }
    }
    canvas.getContext("2d").putImageData(image, 0, 0);
  }

  label(bar, scale) {
    bar.style.background = `linear-gradient(to right, ${scale.colours})`;
    bar.replaceChildren(
      ...scaleTicks(scale).map(({ at, text }) => {
        const tick = Object.assign(document.createElement("span"), { textContent: text });
        tick.style.left = `${100 * shareOfScale(scale, at)}%`;
        return tick;
      }),
    );
  }

  press(event) {
    const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (event.key === "Escape") this.point(null);
    if (!step) return;
    event.preventDefault();
    const counts = [this.data.width, this.data.height].map((count) => Math.min(count, 60));
    const moved = (this.pointer ?? [0.5, 0.5]).map((share, axis) => {
      const at = Math.floor(share * counts[axis]) + step[axis];
      return (Math.min(Math.max(at, 0), counts[axis] - 1) + 0.5) / counts[axis];
    });
    this.point(moved);
  }

  // `pointer` is across and down, as shares of the plan, or null.
  point(pointer) {
    this.pointer = pointer;
    const cell = pointer ? this.cellAt(...pointer) : NO_VALUE;
    this.figures.forEach((figure, at) => {
      const cross = figure.querySelector(".cursor");
      cross.hidden = cell === NO_VALUE;
      figure.querySelector("output").textContent = cross.hidden ? "" : this.spell(at, cell);
      if (pointer) [cross.style.left, cross.style.top] = pointer.map((share) => `${100 * share}%`);
    });
    this.root.querySelector(".place").textContent = cell === NO_VALUE ? "" : this.describe(cell);
  }

  spell(panel, cell) {
    const [value, scale] = [this.values[panel][cell], this.data.scales[this.frame.scales[panel]]];
    if (!this.active[cell]) return "inactive";
    if (Number.isNaN(value)) return this.data.canBeDry[panel] && this.dry[cell] ? "dry" : "none";
    if (scale.is_share) return spellShare(value);
    if (scale.is_log) return spellNumber(value, 0);
    // Later digits were lost in packing.
    const step = 10 ** Math.floor(Math.log10((scale.high - scale.low) / 300));
    return spellExactly(Math.round(value / step) * step, 10);
  }

  describe(cell) {
    this.numbers ??= this.data.numbers.map(([name, ...halves]) => [name, ...halves.map(unpackWords)]);
    const parts = this.numbers.map(([name, high, low]) => `${name} ${65536 * high[cell] + low[cell]}`);
    if (this.data.extent) {
      const [left, right, bottom, top] = this.data.extent;
      const spell = (from, to, share) => spellNumber(from + share * (to - from), Math.abs(to - from) / 30);
      parts.push(`x ${spell(left, right, this.pointer[0])}`, `y ${spell(top, bottom, this.pointer[1])}`);
    }
    for (const [name, share] of [["active", this.active[cell]], ["dry", this.dry[cell]]]) {
      if (share > 0 && share < 1) parts.push(`${name} in ${spellShare(share)} of the samples`);
    }
    const isNear = (well) => Math.hypot(well.across - this.pointer[0], well.down - this.pointer[1]) < 0.025;
    return [...this.data.wells.filter(isNear).map((well) => well.name), ...parts].join("; ");
  }
}

for (const root of document.querySelectorAll("[data-map]")) {
  new MapViewer(root, JSON.parse(root.querySelector("script").textContent));
}
