// One cell: its curves, its points and its scalar results.

const SYMBOLS = { structure_factor: "S", cap_variance: "σ²", number_variance: "σ²" };
const FEW_VALUES = 20;

function drawCurve(figure, curve, cell, isLog) {
  const xs = Array.from(typed(curve.x));
  const rows = (table) =>
    curve.lines.map((_, i) => logarithmicRow(table, cell * curve.lines.length + i, xs.length));
  const [lines, errors] = [rows(curve.values), curve.errors && rows(curve.errors)];
  const ends = (sign) =>
    errors ? lines.flatMap((ys, i) => ys.map((y, j) => y + sign * errors[i][j])) : [];
  const up = numberScale([...lines.flat(), ...ends(1), ...(isLog ? [] : ends(-1))], isLog);
  const across = numberScale(
    xs.filter((_, j) => lines.some((ys) => Number.isFinite(ys[j]))),
    isLog,
    0.02,
  );
  const svg = figure.querySelector("svg");
  const chart = new Chart(svg, across, up, [
    curve.xTitle,
    curve.always ? SYMBOLS[curve.name] : curve.name,
  ]);
  const keys = [];
  lines.forEach((ys, index) => {
    const color = lineColor(index, lines.length, true);
    if (errors) chart.band(xs, ys, errors[index], color);
    chart.line(xs, ys, { class: "line", stroke: color, "stroke-width": 1.4 });
    for (const stretch of chart
      .stretches(xs, ys)
      .filter((each) => xs.length <= FEW_VALUES || each.length === 1)) {
      for (const j of stretch)
        chart.add("circle", { cx: chart.x(xs[j]), cy: chart.y(ys[j]), r: 2, fill: color });
    }
    if (curve.lines[index]) keys.push(legendKey(curve.lines[index], color));
  });
  const notes = [`${curve.description || curve.name}.`];
  if (errors?.flat().some((error) => error > 0)) notes.push("The band is one standard error.");
  if (curve.fit) {
    const at = Array.from(typed(curve.fit.x));
    const isInside = (y) => up.fraction(y) >= 0 && up.fraction(y) <= 1;
    chart.line(
      at,
      logarithmicRow(curve.fit.values, cell, at.length).map((y) => (isInside(y) ? y : NaN)),
      { class: "fit" },
    );
    notes.push("Dotted: the fit of A and B.");
  }
  if (!lines.flat().some(Number.isFinite)) notes.push("This cell has no values.");
  if (xs.length < curve.allValues)
    notes.push(`Thinned to ${xs.length} of ${curve.allValues} values; summary.zarr has all.`);
  if (lines.length < curve.allLines)
    notes.push(`${lines.length} of ${curve.allLines} lines; summary.zarr has all.`);
  figure.dataset.curve = curve.name;
  svg.setAttribute("aria-label", curve.description || curve.name);
  figure.querySelector("figcaption").replaceChildren(...keys, htmlElement("div", notes.join(" ")));
}

function drawPoints(figure, globe, sweep, cell) {
  const points = sweep.pointsOf(cell);
  globe.canvas.hidden = !points;
  globe.show(points ?? []);
  figure.querySelector("button").hidden = Boolean(points) || !sweep.withPoints.length;
  figure.querySelector("span").textContent = points
    ? `The ${points.length} points of the first sample. Drag, or use the arrow keys, to rotate.`
    : `This cell's points are left out: the page holds those of ${sweep.withPoints.length} of ${sweep.cells.length} cells.`;
}

function cellTitle(sweep, cell) {
  const size = sweep.axes.some((axis) => axis.isSize) ? "" : `N = ${sweep.sizes[cell]}`;
  const timed = sweep.rulers.filter(
    ({ title, axis, positions }) => title !== axis.title && Number.isFinite(positions[cell]),
  );
  const times = timed.map(
    ({ title, positions }) => `${title} = ${numberText(positions[cell], 10)}`,
  );
  const count = sweep.samples[cell];
  const samples = `${count} sample${count === 1 ? "" : "s"}${sweep.reachedMax[cell] ? ", ran into max" : ""}`;
  return `${[sweep.label(cell), size, ...times].filter(Boolean).join(", ")} (${samples})`;
}

function listValues(list, sweep, cell) {
  const entries = sweep.scalars.map((scalar) => {
    const entry = document.createElement("div");
    entry.title = scalar.description;
    entry.append(htmlElement("dt", scalar.name), htmlElement("dd", sweep.text(scalar, cell)));
    return entry;
  });
  list.replaceChildren(...entries);
}
