// One result across the cells: as lines along a ruler, and as a map.
// A view has the `sweep`, its picked `cell`, a `scalar`, a `ruler`, a `second` axis and `isLog`.

const MOST_LINES = 8;

function resultScale({ scalar, isLog }, values, padding) {
  return scalar.levels ? placeScale({ texts: scalar.levels }) : numberScale(values, isLog, padding);
}

function heldAxes({ ruler, second }) {
  return ruler.held.filter((axis) => axis !== second);
}

function addCell(chart, { sweep, scalar }, cell, tag, attributes) {
  const mark = chart.add(tag, { "data-cell": cell, ...attributes });
  chart.add("title", {}, `${sweep.label(cell)}: ${sweep.text(scalar, cell)}`, mark);
}

/** The cells of each line. Of too many lines, a few are kept, and that of the picked cell. */
function linesOf(view) {
  const { sweep, cell, ruler, second } = view;
  const lines = new Map();
  for (const each of sweep.alike(cell, heldAxes(view))) {
    const key = second ? second.index[each] : 0;
    if (!lines.has(key)) lines.set(key, []);
    if (Number.isFinite(ruler.positions[each])) lines.get(key).push(each);
  }
  const all = [...lines]
    .sort(([a], [b]) => a - b)
    .map(([, line]) => line)
    .filter((line) => line.length);
  const spread = Array.from({ length: MOST_LINES }, (_, i) =>
    Math.round((i * (all.length - 1)) / (MOST_LINES - 1)),
  );
  const kept = all.filter((line, i) => spread.includes(i) || line.includes(cell));
  return [
    kept.map((line) => line.sort((a, b) => ruler.positions[a] - ruler.positions[b])),
    all.length,
  ];
}

function drawLines(figure, view) {
  const { sweep, cell, scalar, ruler, second } = view;
  const [lines, count] = linesOf(view);
  const [cells, values] = [lines.flat(), typed(scalar.values)];
  const across = ruler.axis.isNumeric
    ? numberScale(
        cells.map((each) => ruler.positions[each]),
        ruler.isLogarithmic,
      )
    : placeScale(ruler.axis);
  const up = resultScale(
    view,
    cells.flatMap((each) => [values[each], ...sweep.bar(scalar, each)]),
  );
  const chart = new Chart(figure.querySelector("svg"), across, up, [ruler.title, scalar.name]);
  const centre = (each) => ({ cx: chart.x(ruler.positions[each]), cy: chart.y(values[each]) });
  const hasPlace = (each) => Number.isFinite(centre(each).cx + centre(each).cy);
  const keys = [];
  lines.forEach((line, index) => {
    const color = lineColor(index, lines.length, second?.isNumeric);
    const xs = line.map((each) => ruler.positions[each]);
    if (!scalar.levels && new Set(xs).size === xs.length) {
      chart.line(
        xs,
        line.map((each) => values[each]),
        { class: "line", stroke: color },
      );
    }
    const bars = chart.add("path", { class: "bars", stroke: color });
    let strokes = "";
    for (const each of line.filter(hasPlace)) {
      const [{ cx, cy }, [low, high]] = [centre(each), sweep.bar(scalar, each)];
      if (!Number.isNaN(low + high)) strokes += `M${cx},${chart.end(low)}V${chart.end(high)}`;
      addCell(chart, view, each, "circle", {
        cx,
        cy,
        r: line.length > 80 ? 1.8 : 3.5,
        fill: color,
      });
      if (sweep.reachedMax[each]) chart.cross(cx, cy);
    }
    bars.setAttribute("d", strokes);
    if (second) keys.push(legendKey(sweep.label(line[0], [second]), color));
  });
  if (hasPlace(cell)) chart.add("circle", { class: "picked", r: 7, ...centre(cell) });
  const notes = [`${[scalar.name, scalar.description].filter(Boolean).join(": ")}.`];
  if (heldAxes(view).length) notes.push(`At ${sweep.label(cell, heldAxes(view))}.`);
  if (count > lines.length) notes.push(`${lines.length} of ${count} lines.`);
  const missing = cells.filter((each) => !hasPlace(each)).length;
  if (missing) notes.push(`No ${view.isLog ? "positive " : ""}value in ${missing} of these cells.`);
  notes.push("Click to pick a cell.");
  figure.querySelector("figcaption").replaceChildren(...keys, htmlElement("div", notes.join(" ")));
}

function drawMap(figure, view) {
  const { sweep, cell, scalar, ruler, second } = view;
  const [cells, values] = [sweep.alike(cell, heldAxes(view)), typed(scalar.values)];
  const colors = resultScale(
    view,
    cells.map((each) => values[each]),
    0,
  );
  const marks = colors.ticks(240, true);
  const room = 34 + LETTER * Math.max(...marks.map(([, text]) => text.length), 1);
  const [across, up] = [ruler.axis, second].map(placeScale);
  const chart = new Chart(
    figure.querySelector("svg"),
    across,
    up,
    [ruler.axis.title, second.title],
    room,
  );
  const [width, height] = [chart.x(1) - chart.x(0), chart.y(0) - chart.y(1)];
  const tile = (each) => ({
    x: chart.x(ruler.axis.index[each] - 0.5),
    y: chart.y(second.index[each] + 0.5),
    width,
    height,
  });
  for (const each of cells) {
    const fraction = colors.fraction(values[each]);
    const fill = Number.isFinite(fraction) ? shade(fraction) : "#e3e3e3";
    addCell(chart, view, each, "rect", { ...tile(each), fill, "shape-rendering": "crispEdges" });
  }
  for (const each of cells.filter((other) => sweep.reachedMax[other])) {
    chart.cross(tile(each).x + width / 2, tile(each).y + height / 2);
  }
  chart.add("rect", { class: "picked", ...tile(cell) });
  drawColorBar(chart, colors, marks, scalar.levels?.length ?? 64);
  figure.querySelector("figcaption").textContent =
    `${scalar.name} by colour; grey where a cell has no value.`;
}

function drawColorBar(chart, colors, marks, steps) {
  const [x, height] = [chart.right + 8, (chart.bottom - chart.top) / steps];
  for (let step = 0; step < steps; step++) {
    const [y, fill] = [chart.bottom - (step + 1) * height, shade((step + 0.5) / steps)];
    chart.add("rect", { x, y, width: 12, height, fill, "shape-rendering": "crispEdges" });
  }
  for (const [value, text] of marks) {
    chart.add(
      "text",
      { x: x + 16, y: chart.bottom - colors.fraction(value) * steps * height, dy: 4 },
      text,
    );
  }
}

/** The cell that a click means: the one that it hit, or else the nearest dot. */
function clickedCell(event) {
  const hit = event.target.closest("[data-cell]");
  if (hit) return Number(hit.dataset.cell);
  const { left, top } = event.currentTarget.getBoundingClientRect();
  let [best, reach] = [null, 25];
  for (const dot of event.currentTarget.querySelectorAll("circle[data-cell]")) {
    const apart = Math.hypot(
      left + dot.cx.baseVal.value - event.clientX,
      top + dot.cy.baseVal.value - event.clientY,
    );
    if (apart < reach) [best, reach] = [Number(dot.dataset.cell), apart];
  }
  return best;
}
