// The charts over time. They are drawn at the page's own width, so that their text keeps its size.
const CHART = { height: 170, left: 48, right: 16, top: 8, bottom: 24 };

function ticks(low, high, most) {
  const least = (high - low) / most;
  const step = [1, 2, 5, 10].map((k) => k * 10 ** Math.floor(Math.log10(least))).find((k) => k >= least);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => +((first + i) * step).toPrecision(6));
}

function drawChart(section, width, [title, lines, top]) {
  const figure = add(section, "figure");
  const key = add(add(figure, "figcaption", {}, `${title} `), "span", { class: "key" });
  const marks = [...(data.blind.length ? ["camera lost"] : []), ...(data.gpsEnds.length ? ["GPS ends"] : [])];
  for (const name of [...Object.keys(lines), ...marks].filter((name) => name !== "value")) {
    add(add(key, "span"), "i", { style: `background: ${data.colours[name]}` }).after(name);
    key.append(" ");
  }
  const svg = figure.appendChild(byId("camera").cloneNode()); // An empty one, in SVG's namespace.
  svg.removeAttribute("id");
  set(svg, { height: CHART.height, viewBox: `0 0 ${width} ${CHART.height}`, "aria-label": title });

  const values = Object.values(lines).flat();
  const [low, high] = [Math.min(0, ...values), top ?? (Math.max(0, ...values) || 1)];
  const end = data.frames.at(-1).t || 1;
  const floor = CHART.height - CHART.bottom;
  const x = (t) => Math.round(CHART.left + (t / end) * (width - CHART.left - CHART.right));
  const y = (value) => (floor - ((value - low) / (high - low)) * (floor - CHART.top)).toFixed(1);

  const shades = data.blind.map(([from, to]) => `M${x(from)} ${CHART.top}H${x(to) + 1}V${floor}H${x(from)}z`);
  add(svg, "path", { d: shades.join(""), style: `fill: ${data.colours["camera lost"]}` });
  for (const value of ticks(low, high, 5)) {
    add(svg, "path", { d: `M${x(0)} ${y(value)}H${x(end)}`, stroke: "#0002" });
    const text = Math.abs(value) >= 1e4 ? `${value / 1e3}k` : value;
    add(svg, "text", { x: x(0) - 5, y: y(value), dy: 4, "text-anchor": "end" }, text);
  }
  const [unit, seconds] = end > 600 ? ["min", 60] : ["s", 1];
  for (const t of ticks(0, end / seconds, width / 60)) {
    add(svg, "text", { x: x(t * seconds), y: floor + 18, "text-anchor": "middle" }, t || `0 ${unit}`);
  }
  pen(svg, "GPS ends", 2, data.gpsEnds.map((t) => `M${x(t)} ${CHART.top}V${floor}`).join(""));
  for (const [name, each] of Object.entries(lines)) {
    pen(svg, name, 2, line(each.map((v, i) => (v === null ? null : [x(data.frames[i].t), y(v)]))));
  }
}

let chartWidth = 0;
function drawCharts() {
  if (chartWidth === document.body.clientWidth) return;
  chartWidth = document.body.clientWidth;
  for (const section of document.querySelectorAll("[data-charts]")) {
    section.replaceChildren();
    const width = byId("events").clientWidth;
    for (const chart of data.charts[section.dataset.charts]) drawChart(section, width, chart);
  }
}

addEventListener("resize", drawCharts);
drawCharts();
