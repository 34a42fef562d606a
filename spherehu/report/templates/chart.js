// Scales, colours, and a chart in SVG. Text only ever enters the page as textContent.

const VIRIDIS = [
  [68, 1, 84],
  [59, 82, 139],
  [33, 145, 140],
  [94, 201, 98],
  [253, 231, 37],
];
const DISTINCT = [
  "#1f77b4",
  "#ff7f0e",
  "#2ca02c",
  "#9467bd",
  "#8c564b",
  "#e377c2",
  "#7f7f7f",
  "#17becf",
];
const LETTER = 6.8; // pixels
const FEWEST_LETTERS = 7; // of a word under a tick

/** The colour at a fraction from 0 to 1. */
function shade(fraction) {
  const place = Math.max(0, Math.min(1, fraction)) * (VIRIDIS.length - 1);
  const below = Math.min(Math.floor(place), VIRIDIS.length - 2);
  const mixed = VIRIDIS[below].map((c, i) => c + (place - below) * (VIRIDIS[below + 1][i] - c));
  return `rgb(${mixed.map(Math.round)})`;
}

function lineColor(index, count, inOrder) {
  if (count === 1) return "#1f5fa8";
  return inOrder ? shade((0.88 * index) / (count - 1)) : DISTINCT[index % DISTINCT.length];
}

function numberText(value, digits = 6) {
  const rounded = Number(value.toPrecision(digits));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e7);
  return isPlain ? String(rounded) : rounded.toExponential();
}

function shortened(text, most) {
  const letters = [...text];
  if (letters.length <= most) return text;
  return `${letters.slice(0, (most - 1) >> 1).join("")}…${letters.slice(-(most >> 1)).join("")}`;
}

function htmlElement(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function legendKey(text, color) {
  const key = htmlElement("span", text);
  key.className = "key";
  key.style.setProperty("--color", color);
  return key;
}

// A scale has `fraction`, which is NaN for a value without a place, and `ticks` for so many pixels.

function numberScale(values, isLogarithmic, padding = 0.05) {
  const warp = isLogarithmic ? (value) => (value > 0 ? Math.log10(value) : NaN) : (value) => value;
  const known = values.map(warp).filter(Number.isFinite);
  let low = known.reduce((a, b) => Math.min(a, b), known[0] ?? 0);
  let high = known.reduce((a, b) => Math.max(a, b), low);
  const isFlat = high - low <= 1e-12 * Math.abs(high);
  const margin = isFlat ? Math.abs(high) / 10 || 1 : padding * (high - low);
  [low, high] = [low - margin, high + margin];
  const fraction = (value) => (warp(value) - low) / (high - low);
  const ticks = (pixels, isUpright) => {
    const most = Math.max(3, pixels / (isUpright ? 36 : 65));
    let places = roundNumbers(low, high, most);
    if (isLogarithmic) places = roundFactors(low, high, most);
    return places.map((value) => [value, numberText(value, 13)]);
  };
  return { fraction, ticks };
}

function roundNumbers(low, high, most, leastStep = 0) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / most));
  const round = [1, 2, 5, 10]
    .map((m) => m * decade)
    .find((each) => (high - low) / each <= most + 1);
  const step = Math.max(round, leastStep);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

/** Round numbers between two powers of ten. */
function roundFactors(low, high, most) {
  if (high - low < 1) return roundNumbers(10 ** low, 10 ** high, most);
  if (high - low > 2) return roundNumbers(low, high, most, 1).map((power) => 10 ** power);
  const factors = [0, 1, 2].flatMap((i) => [1, 2, 5].map((m) => m * 10 ** (Math.floor(low) + i)));
  return factors.filter((value) => value >= 10 ** low && value <= 10 ** high);
}

/** The places 0, 1, ... of some texts, each in the middle of an equal share. Numbers stay whole. */
function placeScale({ texts, isNumeric }) {
  const longest = Math.min(
    16,
    texts.reduce((most, text) => Math.max(most, text.length), 1),
  );
  const ticks = (pixels, isUpright) => {
    const squeezed = Math.max(FEWEST_LETTERS, Math.floor(pixels / texts.length / LETTER) - 1);
    const letters = isUpright || isNumeric ? longest : Math.min(longest, squeezed);
    const stride = Math.ceil(
      texts.length / Math.max(1, Math.floor(pixels / (isUpright ? 20 : LETTER * (letters + 1)))),
    );
    const all = texts.map((text, place) => [place, shortened(text, letters)]);
    return all.filter(([place]) => place % stride === 0);
  };
  return { fraction: (place) => (place + 0.5) / texts.length, ticks };
}

/** Empties an <svg> and draws a frame with two scales, and room on the `right`. */
class Chart {
  constructor(svg, across, up, titles, right = 16) {
    svg.replaceChildren();
    const { width, height } = svg.getBoundingClientRect();
    const rows = up.ticks(height - 50, true);
    const left = 28 + LETTER * Math.max(3, ...rows.map(([, text]) => text.length));
    Object.assign(this, {
      svg,
      left,
      right: Math.max(width - right, left + 1),
      top: 8,
      bottom: height - 40,
    });
    this.x = (value) => left + across.fraction(value) * (this.right - left);
    this.y = (value) => this.bottom - up.fraction(value) * (this.bottom - this.top);
    for (const [value, text] of across.ticks(this.right - left, false)) {
      const x = this.x(value);
      this.add("path", { class: "grid", d: `M${x},${this.top}V${this.bottom + 4}` });
      this.add("text", { class: "x-tick", x, y: this.bottom + 16, "text-anchor": "middle" }, text);
    }
    for (const [value, text] of rows) {
      const y = this.y(value);
      this.add("path", { class: "grid", d: `M${left - 4},${y}H${this.right}` });
      this.add("text", { class: "y-tick", x: left - 6, y, dy: 4, "text-anchor": "end" }, text);
    }
    this.add("path", {
      class: "frame",
      d: `M${left},${this.top}H${this.right}V${this.bottom}H${left}Z`,
    });
    const middle = { "text-anchor": "middle", "font-size": 12 };
    const [xTitle, yTitle] = titles.map((title) => shortened(title, 36));
    this.add("text", { x: (left + this.right) / 2, y: height - 6, ...middle }, xTitle);
    this.add(
      "text",
      { transform: `translate(12,${this.bottom / 2}) rotate(-90)`, ...middle },
      yTitle,
    );
  }

  add(tag, attributes, text = "", parent = this.svg) {
    const element = document.createElementNS(this.svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return parent.appendChild(element);
  }

  /** The stretches of a curve that have a place, each as the indices of its values. */
  stretches(xs, ys) {
    const found = [[]];
    xs.forEach((x, i) =>
      Number.isFinite(this.x(x) + this.y(ys[i])) ? found.at(-1).push(i) : found.push([]),
    );
    return found.filter((stretch) => stretch.length);
  }

  line(xs, ys, attributes) {
    const corners = (stretch) => stretch.map((i) => `${this.x(xs[i])},${this.y(ys[i])}`);
    const d = this.stretches(xs, ys).map((stretch) => `M${corners(stretch).join("L")}h0`);
    this.add("path", {
      d: d.join(""),
      "stroke-linecap": "round",
      "stroke-linejoin": "round",
      ...attributes,
    });
  }

  /** The height of an end of an error bar, which stops at the frame. */
  end(value) {
    const y = this.y(value);
    return Number.isNaN(y) ? this.bottom : Math.max(this.top, Math.min(this.bottom, y));
  }

  band(xs, ys, errors, color) {
    const known = ys.map((y, i) => (Number.isFinite(errors[i]) ? y : NaN));
    const side = (stretch, sign) =>
      stretch.map((i) => `${this.x(xs[i])},${this.end(ys[i] + sign * errors[i])}`);
    const outline = (stretch) =>
      `M${[...side(stretch, 1), ...side(stretch, -1).reverse()].join("L")}Z`;
    this.add("path", {
      class: "band",
      fill: color,
      stroke: color,
      d: this.stretches(xs, known).map(outline).join(""),
    });
  }

  cross(x, y) {
    this.add("path", { class: "at-max", d: `M${x - 4},${y - 4}l8,8m0,-8l-8,8` });
  }
}
