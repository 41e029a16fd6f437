// What every picture shares: the packed arrays, units, text and the call to Plotly.
"use strict";

const MISSING = 65535;
// Okabe and Ito's colours, which people with colour blindness can tell apart.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const DASHES = ["solid", "dash", "dot", "dashdot"];

const element = (id) => document.getElementById(id);

function append(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

// Plotly reads some HTML in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function unpack(packed, scale = 1) {
  const text = atob(packed.bytes);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const numbers = new { u2: Uint16Array, u4: Uint32Array, f8: Float64Array }[packed.type](bytes.buffer);
  if (!packed.range) return Array.from(numbers, (value) => value * scale);
  const [low, high] = packed.range;
  return Array.from(numbers, (step) => (step === MISSING ? NaN : (low + ((high - low) * step) / (MISSING - 1)) * scale));
}

// The range that holds all of some packed arrays, never of width 0.
function commonRange(arrays) {
  const ends = arrays.flatMap((packed) => packed.range).filter((end) => end !== null);
  const [low, high] = ends.length ? [Math.min(...ends), Math.max(...ends)] : [0, 1];
  const least = 1e-9 * Math.max(Math.abs(low), 1);
  return high - low > least ? [low, high] : [low - 0.5, high + 0.5];
}

const short = (value, digits = 3) =>
  value === null ? "not finite" : value !== 0 && Math.abs(value) < 1e-3 ? value.toExponential(1)
    : value.toLocaleString("en", { maximumSignificantDigits: digits });

const TIME = [
  { name: "years", size: 365.25 * 86400, least: 10 },
  { name: "days", size: 86400, least: 2 },
  { name: "h", size: 3600, least: 2 },
  { name: "min", size: 60, least: 5 },
  { name: "s", size: 1, least: 0 },
].find((unit) => DATA.summary.time >= unit.least * unit.size);
const timeText = (seconds) => `${short(seconds / TIME.size, 4)} ${TIME.name}`;

function plot(id, title, traces, layout) {
  const shared = {
    title: { text: title, font: { size: 15 }, x: 0.02, y: 1, yanchor: "top", pad: { t: 12 } },
    font: { family: "system-ui, sans-serif", color: "#1c2430" },
    margin: { l: 60, r: 16, t: 44, b: 48 },
    height: 320,
  };
  const config = { responsive: true, displaylogo: false, showSendToCloud: false, modeBarButtonsToRemove: ["lasso2d", "select2d"] };
  return Plotly.react(id, traces, { ...shared, ...layout }, config);
}
