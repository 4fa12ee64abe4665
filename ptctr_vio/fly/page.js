"use strict";
// The pilot's page. Everything from the aircraft is set as text.
const byId = (id) => document.getElementById(id);
let listed = "";

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

async function change(method, path) {
  const answer = await fetch(path, { method, headers: { "X-From-Page": "yes" } });
  byId("notice").textContent = answer.ok ? "" : await answer.text();
}

function say(verdict, kind, next) {
  if (byId("verdict").textContent !== verdict) byId("verdict").textContent = verdict;
  byId("verdict").className = kind;
  byId("next").textContent = next;
}

function showVerdict(status) {
  const failed = status.checks.find((check) => !check.is_ok);
  const next = failed ? `${failed.name}: ${failed.lines[0]}` : "";
  if (!status.is_armed) say(failed ? "Not ready" : "Ready", failed ? "" : "ready", next);
  else if (!status.is_heard) say("Armed when last heard", "", next);
  else say(status.is_on_trial ? "Armed, without GPS" : "Armed", "armed", next);
}

function showPosition(position) {
  byId("sigma").textContent = position ? `Position ± ${position.sigma_m.toFixed(1)} m (one sigma)` : "No position";
  const way = (metres, plus, minus) => `${Math.abs(metres).toFixed(1)} m ${metres < 0 ? minus : plus}`;
  byId("place").textContent = position
    ? `${way(position.east_m, "east", "west")} and ${way(position.north_m, "north", "south")} of the start` +
      (position.fix ? `, at ${position.fix.map((degrees) => degrees.toFixed(6)).join(", ")}` : "")
    : "";
}

function checkRow(check) {
  const title = element("strong", {}, `${check.is_ok ? "✓" : "✗"} ${check.name}`);
  const lines = check.lines.map((line) => element("p", {}, line));
  return element("li", { className: check.is_ok ? "" : "bad" }, title, ...lines);
}

function flightRow(flight) {
  const path = `flights/${flight.name}`;
  const button = (text, onclick) => element("button", { onclick, disabled: flight.is_reporting }, text);
  const size = `${flight.flown_s ?? "?"} s, ${flight.megabytes} MB`;
  return element(
    "li", {},
    element("strong", {}, flight.name),
    element("p", {}, flight.failure ? `${size}. No report: ${flight.failure}` : size),
    element("a", { href: `${path}/recording` }, "Recording"),
    flight.has_report
      ? element("a", { href: `${path}/report` }, "Report")
      : button(flight.is_reporting ? "Computing…" : "Make report", () => change("POST", `${path}/report`)),
    button("Delete", () => confirm(`Delete ${flight.name} for good?`) && change("DELETE", path)),
  );
}

function showFlights(status) {
  const text = JSON.stringify([status.is_armed, status.flights]);
  if (text === listed) return; // A button must not be replaced under a finger.
  listed = text;
  const none = status.is_armed ? "Nothing can be changed or fetched until it is disarmed." : "None yet.";
  const rows = status.flights.map(flightRow);
  byId("flights").replaceChildren(...(rows.length ? rows : [element("li", {}, none)]));
}

async function refresh() {
  try {
    const answer = await fetch("status", { signal: AbortSignal.timeout(3000) });
    const status = await answer.json();
    showVerdict(status);
    showPosition(status.position);
    showFlights(status);
    byId("checks").replaceChildren(...status.checks.map(checkRow));
    byId("reset").disabled = status.is_armed;
    byId("picture").hidden = !status.picture;
    if (status.picture && byId("picture").complete) byId("picture").src = `picture.jpg?at=${Date.now()}`;
    byId("live").hidden = false;
  } catch {
    say("No connection", "", "The aircraft's computer does not answer. Check the phone's Wi-Fi.");
    byId("live").hidden = true;
  }
  setTimeout(refresh, 500);
}

byId("reset").addEventListener("click", () => change("POST", "reset"));
refresh();
