/** The near side of a sphere on a canvas, which the pointer and the arrow keys turn. */
class Globe {
  constructor(canvas) {
    Object.assign(this, { canvas, points: [], turn: 0, tilt: 0.4 });
    let last = null;
    canvas.addEventListener("pointerdown", (event) => {
      last = event;
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!last) return;
      this.rotate((event.clientX - last.clientX) / 200, (event.clientY - last.clientY) / 200);
      last = event;
    });
    canvas.addEventListener("lostpointercapture", () => (last = null));
    canvas.addEventListener("keydown", (event) => {
      const steps = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
      const step = steps[event.key];
      if (!step) return;
      event.preventDefault();
      this.rotate(step[0] / 10, step[1] / 10);
    });
  }

  show(points) {
    this.points = points;
    this.draw();
  }

  rotate(dx, dy) {
    this.turn += dx;
    this.tilt = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, this.tilt + dy));
    this.draw();
  }

  draw() {
    const { canvas, points, turn, tilt } = this;
    const context = canvas.getContext("2d");
    const middle = canvas.width / 2;
    const radius = middle - 12;
    const dot = Math.min(9, Math.max(0.8, (0.32 * radius) / Math.sqrt(points.length)));
    const [ct, st, cp, sp] = [Math.cos(turn), Math.sin(turn), Math.cos(tilt), Math.sin(tilt)];
    const disc = (right, up, size) => {
      context.beginPath();
      context.arc(middle + radius * right, middle - radius * up, size, 0, 2 * Math.PI);
      context.fill();
    };
    context.clearRect(0, 0, canvas.width, canvas.height);
    context.fillStyle = "#f2f4f7";
    disc(0, 0, radius);
    context.fillStyle = "#1f5fa8";
    for (const [x, y, z] of points) {
      const near = x * ct - y * st;
      if (near * cp + z * sp >= 0) disc(x * st + y * ct, z * cp - near * sp, dot);
    }
  }
}
