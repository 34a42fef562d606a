(() => {
  const canvas = document.getElementById("globe");
  const context = canvas.getContext("2d");
  const bytes = Uint8Array.from(atob(canvas.dataset.points), (c) => c.charCodeAt(0));
  const points = new Int16Array(bytes.buffer);
  const middle = canvas.width / 2;
  const scale = (middle - 12) / 32767;
  const dot = Math.min(9, Math.max(0.8, 130 / Math.sqrt(points.length / 3)));
  let turn = 0;
  let tilt = 0.4;

  function draw() {
    const [ct, st, cp, sp] = [Math.cos(turn), Math.sin(turn), Math.cos(tilt), Math.sin(tilt)];
    context.clearRect(0, 0, canvas.width, canvas.height);
    context.fillStyle = "#f2f4f7";
    context.beginPath();
    context.arc(middle, middle, middle - 12, 0, 2 * Math.PI);
    context.fill();
    context.fillStyle = "#1f5fa8";
    for (let i = 0; i < points.length; i += 3) {
      const near = points[i] * ct - points[i + 1] * st;
      const right = points[i] * st + points[i + 1] * ct;
      if (near * cp + points[i + 2] * sp < 0) continue;
      const up = points[i + 2] * cp - near * sp;
      context.beginPath();
      context.arc(middle + scale * right, middle - scale * up, dot, 0, 2 * Math.PI);
      context.fill();
    }
  }

  function rotate(dx, dy) {
    turn += dx;
    tilt = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, tilt + dy));
    draw();
  }

  let last = null;
  canvas.addEventListener("pointerdown", (event) => {
    last = event;
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!last) return;
    rotate((event.clientX - last.clientX) / 200, (event.clientY - last.clientY) / 200);
    last = event;
  });
  canvas.addEventListener("lostpointercapture", () => (last = null));
  canvas.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!step) return;
    event.preventDefault();
    rotate(step[0] / 10, step[1] / 10);
  });
  draw();
})();
