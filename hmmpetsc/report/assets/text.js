// Elements of the page, units, and numbers as text. DATA is described in report/content.py.
"use strict";

const AXIS_NAMES = "xyz";
const SECONDS_PER_DAY = 86400;
const BAR_PER_PASCAL = 1e-5;

const IS_FINE_SCALE = DATA.summary.scale === "fine";

// The largest unit of which the run lasts at least `leastCount`. The command line chooses in the same way.
const TIME_UNIT = [
  { name: "years", seconds: 365.25 * SECONDS_PER_DAY, leastCount: 10 },
  { name: "days", seconds: SECONDS_PER_DAY, leastCount: 2 },
  { name: "h", seconds: 3600, leastCount: 2 },
  { name: "min", seconds: 60, leastCount: 5 },
  { name: "s", seconds: 1, leastCount: 0 },
].find((unit) => DATA.summary.time >= unit.leastCount * unit.seconds);

function element(id) {
  return document.getElementById(id);
}

// Adds a child element and returns it. Its text is never read as HTML, so it may come from the user.
function appendElement(parent, tag, text = "") {
  const child = document.createElement(tag);
  child.textContent = text;
  parent.appendChild(child);
  return child;
}

// Plotly reads some HTML in its labels, so a name from the user must be escaped.
function escapeLabel(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

// A number with at most so many significant digits. The summary has null for a number that is not finite.
function formatNumber(value, digits = 3) {
  if (value === null) return "not finite";
  const isTiny = value !== 0 && Math.abs(value) < 1e-3;
  if (isTiny) return value.toExponential(1);
  return value.toLocaleString("en", { maximumSignificantDigits: digits });
}

// A whole number with all its digits.
function formatCount(count) {
  return count.toLocaleString("en");
}

function formatTime(seconds) {
  return `${formatNumber(seconds / TIME_UNIT.seconds, 4)} ${TIME_UNIT.name}`;
}
