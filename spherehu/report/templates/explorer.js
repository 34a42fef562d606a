/** The controls of one sweep. All that is drawn follows from them and from the picked cell. */
class Explorer {
  constructor(root) {
    this.find = (selector) => root.querySelector(selector);
    this.control = (name) => this.find(`[name=${name}]`);
    const sweep = (this.sweep = new Sweep(JSON.parse(this.find("script").textContent)));
    this.cell = sweep.withPoints.at(-1) ?? sweep.cells.at(-1);
    this.globe = new Globe(this.find("canvas"));
    this.otherCurves = sweep.curves.filter((curve) => !curve.always);
    offer(
      this.control("result"),
      sweep.scalars.map((scalar) => scalar.name),
    );
    offer(
      this.control("ruler"),
      sweep.rulers.map((ruler) => ruler.title),
    );
    offer(this.control("curve"), ["nothing", ...this.otherCurves.map((curve) => curve.name)]);
    if (sweep.curves.length && !sweep.curves[0].always) this.control("curve").selectedIndex = 1;
    this.offerSecondAxes();
    this.places = sweep.axes.map((axis) => this.addPlace(axis));

    this.find(".across").hidden = !sweep.rulers.length || !sweep.scalars.length;
    this.find(".place").hidden = !sweep.axes.length;
    this.find(".more").hidden = !this.otherCurves.length;
    this.find(".scales").hidden = !sweep.curves.length;
    this.find(".points").hidden = !sweep.points;
    this.find(".left-out").textContent = leftOut(sweep);

    this.control("ruler").addEventListener("change", () => this.offerSecondAxes());
    root.addEventListener("change", () => this.draw());
    for (const svg of root.querySelectorAll(".across svg")) {
      svg.addEventListener("click", (event) => this.pick(clickedCell(event) ?? this.cell));
    }
    this.find("button").addEventListener("click", () =>
      this.pick(sweep.nearest(this.cell, sweep.withPoints)),
    );
    let width = root.clientWidth;
    addEventListener("resize", () => {
      if (width !== root.clientWidth) this.draw();
      width = root.clientWidth;
    });
    this.draw();
  }

  get ruler() {
    return this.sweep.rulers[this.control("ruler").selectedIndex];
  }

  offerSecondAxes() {
    const select = this.control("second");
    const held = this.ruler?.held ?? [];
    offer(select, [...held.map((axis) => axis.title), "no other axis"]);
    select.parentElement.hidden = !held.length;
  }

  /** A select for the picked cell's value on an axis. The grid may lack the cell that it names. */
  addPlace(axis) {
    const { sweep } = this;
    const [label, select] = [
      htmlElement("label", `${axis.title} `),
      document.createElement("select"),
    ];
    offer(select, axis.texts);
    select.addEventListener("change", () => {
      const having = sweep.cells.filter((cell) => axis.index[cell] === select.selectedIndex);
      this.cell = sweep.nearest(this.cell, having);
    });
    this.find(".place").appendChild(label).append(select);
    return select;
  }

  pick(cell) {
    this.cell = cell;
    this.draw();
  }

  draw() {
    const { sweep, cell } = this;
    sweep.axes.forEach((axis, i) => (this.places[i].selectedIndex = axis.index[cell]));
    this.find("h3").textContent = cellTitle(sweep, cell);
    listValues(this.find(".values"), sweep, cell);
    if (!this.find(".across").hidden) this.drawAcross();
    this.drawCurves();
    drawPoints(this.find(".points"), this.globe, sweep, cell);
  }

  drawAcross() {
    const { sweep, cell, ruler } = this;
    const scalar = sweep.scalars[this.control("result").selectedIndex];
    const second = ruler.held[this.control("second").selectedIndex];
    const view = {
      sweep,
      cell,
      scalar,
      ruler,
      second,
      isLog: this.control("log").checked && !scalar.levels,
    };
    this.find(".map").hidden = !second;
    drawLines(this.find(".lines"), view);
    if (second) drawMap(this.find(".map"), view);
  }

  drawCurves() {
    const chosen = this.otherCurves[this.control("curve").selectedIndex - 1];
    const curves = this.sweep.curves.filter((curve) => curve.always || curve === chosen);
    const figures = curves.map(() =>
      this.find("template").content.firstElementChild.cloneNode(true),
    );
    for (const old of this.find(".cell").querySelectorAll(".curve")) old.remove();
    this.find(".points").before(...figures); // all of them first, since each takes its share of the width
    figures.forEach((figure, i) =>
      drawCurve(figure, curves[i], this.cell, this.control("loglog").checked),
    );
  }
}

function offer(select, texts) {
  select.replaceChildren();
  texts.forEach((text, index) => select.append(new Option(text, index)));
}

function leftOut({ scalars, scalarCount, curves, curveCount }) {
  const parts = [
    [scalarCount - scalars.length, scalarCount, "results"],
    [curveCount - curves.length, curveCount, "kinds of curve"],
  ];
  const texts = parts
    .filter(([missing]) => missing)
    .map(([missing, all, what]) => `${missing} of ${all} ${what}`);
  return texts.length
    ? `The page has no room for ${texts.join(" and ")}; summary.zarr has all.`
    : "";
}

for (const root of document.querySelectorAll(".explorer")) new Explorer(root);
