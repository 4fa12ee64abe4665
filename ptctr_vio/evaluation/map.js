// The track from above. A view is its middle, east and south as in SVG, and half its height.
const ground = byId("ground");
const flipped = (p) => p && [p[0], -p[1]];

function drawMap() {
  if (data.backdrop) {
    const [west, east, south, north] = data.backdrop.extent;
    const place = { x: west, y: -north, width: east - west, height: north - south };
    add(ground, "image", { ...place, id: "backdrop", href: data.backdrop.picture, preserveAspectRatio: "none" });
  }
  for (const [name, points, form, width] of data.layers) {
    pen(ground, name, width, (form === "line" ? line : dots)(points.map(flipped)));
  }
  add(ground, "ellipse", { id: "ellipse", stroke: data.colours["three sigma"], "stroke-width": 2 });
  set(pen(ground, "error", 2), { id: "miss" });
  set(pen(ground, "truth", 13), { id: "truly" });
  set(pen(ground, "estimate", 10), { id: "here" });
}

function wholeFlight() {
  const points = data.layers.flatMap((each) => (each[2] === "line" ? each[1] : [])).filter(Boolean).map(flipped);
  const [xs, ys] = [0, 1].map((axis) => points.map((p) => p[axis]));
  const [left, right, top, bottom] = [xs, ys].flatMap((v) => [Math.min(...v), Math.max(...v)]);
  return { x: (left + right) / 2, y: (top + bottom) / 2, half: 0.6 * Math.max(right - left, bottom - top) + 10 };
}

function showMap(frame, { x, y, half }) {
  const [here, truly] = [frame.at, frame.truth].map(flipped);
  set(ground, { viewBox: [x - half, y - half, 2 * half, 2 * half].join(" ") });
  const transform = `translate(${here}) rotate(${-frame.turn})`;
  set(byId("ellipse"), { rx: frame.axes[0], ry: frame.axes[1], transform });
  set(byId("miss"), { d: line([here, truly]) });
  set(byId("here"), { d: dots([here]) });
  set(byId("truly"), { d: dots([truly]) });
  byId("span").textContent = `${metres((2 * half * ground.clientWidth) / ground.clientHeight)} across, north up`;
}

// `move` gets a shift and a factor of zoom, and the point that stays put. Lengths are in halves.
function steerMap(move, reset) {
  const fingers = new Map();
  const place = (event) => {
    const box = ground.getBoundingClientRect();
    return [event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2].map((v) => (2 * v) / box.height);
  };
  const grip = () => {
    const [a, b = a] = fingers.values();
    return { middle: a.map((v, i) => (v + b[i]) / 2), spread: Math.hypot(a[0] - b[0], a[1] - b[1]) };
  };
  ground.onpointerdown = (event) => {
    ground.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, place(event));
  };
  ground.onpointerup = ground.onpointercancel = (event) => fingers.delete(event.pointerId);
  ground.onpointermove = (event) => {
    if (!fingers.has(event.pointerId)) return;
    const was = grip();
    fingers.set(event.pointerId, place(event));
    const now = grip();
    move(was.middle.map((v, i) => v - now.middle[i]), was.spread && now.spread ? was.spread / now.spread : 1, now.middle);
  };
  const onWheel = (event) => {
    event.preventDefault();
    move([0, 0], Math.exp(event.deltaY / (event.deltaMode ? 15 : 400)), place(event));
  };
  ground.addEventListener("wheel", onWheel, { passive: false });
  const shifts = { ArrowLeft: [-0.3, 0], ArrowRight: [0.3, 0], ArrowUp: [0, -0.3], ArrowDown: [0, 0.3] };
  const zooms = { "+": 1 / 1.5, "=": 1 / 1.5, "-": 1.5 };
  ground.onkeydown = (event) => {
    const { key } = event;
    if (event.altKey || event.ctrlKey || event.metaKey || !(shifts[key] || zooms[key] || key === "0")) return;
    event.preventDefault();
    if (key === "0") reset();
    else move(shifts[key] ?? [0, 0], zooms[key] ?? 1);
  };
  byId("closer").onclick = () => move([0, 0], zooms["+"]);
  byId("further").onclick = () => move([0, 0], zooms["-"]);
  byId("whole").onclick = reset;
}
