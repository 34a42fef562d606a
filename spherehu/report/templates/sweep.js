/** The cells of a sweep, which are known by their numbers, and their results. */
class Sweep {
  constructor(data) {
    Object.assign(this, data);
    for (const name of ["sizes", "samples", "reachedMax"]) this[name] = typed(data[name]);
    this.cells = Array.from(this.sizes, (_, cell) => cell);
    this.axes = data.axes.map((axis) => ({ ...axis, index: typed(axis.index) }));
    this.rulers = data.rulers.map((ruler) => ({
      ...ruler,
      axis: this.axes[ruler.axis],
      held: ruler.held.map((axis) => this.axes[axis]),
      positions: typed(ruler.positions),
    }));
    this.withPoints = data.points ? Array.from(typed(data.points.cells)) : [];
  }

  label(cell, axes = this.axes) {
    return axes.map((axis) => `${axis.name} = ${axis.texts[axis.index[cell]]}`).join(", ");
  }

  /** The cells that agree with this one on some axes. */
  alike(cell, axes) {
    return this.cells.filter((other) => axes.every(({ index }) => index[other] === index[cell]));
  }

  /** Of some cells, the one that is most like this one. N counts least, as it may follow the rest. */
  nearest(cell, candidates) {
    const distance = (other) =>
      this.axes.reduce((sum, { index, texts, isSize }) => {
        const apart = Math.abs(index[other] - index[cell]) / texts.length;
        return sum + (isSize ? apart / this.cells.length : apart);
      }, 0);
    return candidates.reduce((best, other) => (distance(other) < distance(best) ? other : best));
  }

  /** The ends of a cell's error bar; NaN if it has none. */
  bar(scalar, cell) {
    if (scalar.interval) return scalar.interval.map((end) => typed(end)[cell]);
    const error = scalar.errors ? typed(scalar.errors)[cell] : NaN;
    return [-error, error].map((offset) => typed(scalar.values)[cell] + offset);
  }

  /** A result in words, rounded to its error if it has one. */
  text(scalar, cell) {
    const value = typed(scalar.values)[cell];
    if (!Number.isFinite(value)) return "no value";
    if (scalar.levels) return scalar.levels[value];
    const error = scalar.errors ? typed(scalar.errors)[cell] : NaN;
    if (error > 0 && error < Infinity) {
      const decimals = Math.max(0, 1 - Math.floor(Math.log10(error)));
      if (decimals > 8) return `${numberText(value, 7)} ± ${numberText(error, 2)}`;
      return `${value.toFixed(decimals)} ± ${error.toFixed(decimals)}`;
    }
    const ends = this.bar(scalar, cell);
    if (!scalar.interval || !ends.every(Number.isFinite)) return numberText(value, 7);
    return `${numberText(value, 3)} (${ends.map((end) => numberText(end, 3)).join(" to ")})`;
  }

  /** Null if the page does not hold them. */
  pointsOf(cell) {
    const place = this.withPoints.indexOf(cell);
    if (place < 0) return null;
    const ends = typed(this.points.ends);
    return directions(
      typed(this.points.directions).subarray(3 * (ends[place - 1] ?? 0), 3 * ends[place]),
    );
  }
}
