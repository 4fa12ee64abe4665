"use strict";
// What the report's scripts share. Everything from the flight is set as text or as a number.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("flight").textContent);

function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function add(parent, tag, attributes = {}, text = "") {
  const element = set(document.createElementNS(parent.namespaceURI, tag), attributes);
  element.textContent = text;
  return parent.appendChild(element);
}

function pen(parent, name, width, d = "") {
  return add(parent, "path", { "data-name": name, stroke: data.colours[name], "stroke-width": width, d });
}

// A gap in the points is a gap in the line, and a lone point is a dot.
function line(points) {
  return points.map((p, i) => (!p ? "" : points[i - 1] ? `L${p}` : `M${p}h0`)).join("");
}

function dots(points) {
  return points.map((p) => (p ? `M${p}h0` : "")).join("");
}

function metres(value) {
  return value >= 1e4 ? `${(value / 1e3).toFixed(1)} km` : `${value.toFixed(value < 100 ? 1 : 0)} m`;
}

function nearest(timed, t) {
  return timed.reduce((best, each, i) => (Math.abs(each.t - t) < Math.abs(timed[best].t - t) ? i : best), 0);
}
