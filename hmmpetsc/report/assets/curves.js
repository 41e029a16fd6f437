// The curves over time, and the bar charts.
"use strict";

const DAY = 86400;
const FROM_ZERO = { rangemode: "tozero" };
const CAUSES = {
  space: "the size of the mesh's cells",
  time: "the length of the steps",
  cell: "the uncertainty of the effective permeability",
  linearisation: "the solver's residual",
};
const TERMS = { CR: "residual", CF: "cell flux", DF: "diffusive flux", APP: "approximation", MOD: "model" };

// Each of `lines` is a name, packed times and values.
function curves(id, title, lines, yaxis = {}) {
  const traces = lines.map(([name, time, y], k) => ({
    name: plain(name), x: unpack(time, 1 / TIME.size), y, mode: y.length > 2 ? "lines" : "lines+markers",
    line: { color: COLOURS[k % COLOURS.length], dash: DASHES[k % DASHES.length] },
  }));
  const xaxis = { title: { text: `time (${TIME.name})` }, exponentformat: "e" };
  return plot(id, title, traces, { xaxis, yaxis: { exponentformat: "e", ...yaxis }, showlegend: lines[0][0] !== "" });
}

function bars(id, title, entries, xaxis = {}) {
  const trace = {
    type: "bar", orientation: "h", y: entries.map(([name]) => plain(name)), x: entries.map(([, value]) => value),
    marker: { color: COLOURS[0] }, texttemplate: "%{x:.3g}", textposition: "auto", hoverinfo: "skip",
  };
  return plot(id, title, [trace], { xaxis: { exponentformat: "e", ...xaxis }, yaxis: { autorange: "reversed", automargin: true } });
}

const column = (label, name, change = (value) => value) => [label, DATA.history.time, unpack(DATA.history[name]).map(change)];

function wettingShare(well) {
  const other = unpack(well.nonwetting_rate);
  return unpack(well.wetting_rate).map((rate, k) => (rate + other[k] < 0 ? rate / (rate + other[k]) : NaN));
}

function drawWells(wells) {
  const each = (values) => wells.map((well) => [well.name, well.time, values(well)]);
  return Promise.all([
    curves("wetting-rate", "Wetting rate (m³/day)", each((well) => unpack(well.wetting_rate, DAY)), FROM_ZERO),
    curves("nonwetting-rate", "Non-wetting rate (m³/day)", each((well) => unpack(well.nonwetting_rate, DAY)), FROM_ZERO),
    curves("wetting-share", "Wetting share of production", each(wettingShare), { range: [-0.02, 1.02] }),
    curves("well-pressure", "Pressure (bar)", each((well) => unpack(well.pressure, BAR))),
  ]);
}

function drawEstimate(estimate) {
  for (const [part, value] of Object.entries(estimate.parts)) {
    const row = append(element("parts"), "tr");
    const share = `${short((100 * estimate.relative * value) / (estimate.weighted || 1), 2)} %`;
    for (const text of [part, share, CAUSES[part] ?? "", DATA.remedies?.[part] ?? ""]) append(row, "td", text);
    if (part === estimate.largest) row.style.fontWeight = 600;
  }
  const [relative, weighted] = ["relative", "weighted"].map((name) => unpack(DATA.history[`estimator_${name}`]));
  const inPercent = (value, k) => (100 * relative[k] * value) / weighted[k];
  const parts = Object.keys(estimate.parts).map((part) => column(part, `estimator_${part}`, inPercent));
  const terms = Object.entries(TERMS).map(([name, meaning]) => [`${meaning} (${name})`, estimate[name]]);
  return Promise.all([
    curves("parts-history", "The parts in each step (% of the flow)", parts, FROM_ZERO),
    bars("terms", "The terms of the paper's estimate (SI)", terms),
  ]);
}

function drawAccounts() {
  const phases = [["wetting", "wetting"], ["non-wetting", "nonwetting"]];
  const flows = phases.flatMap(([label, name]) => ["in", "out"].map((way) => column(`${label} ${way}`, `${name}_${way}`)));
  const { total, ...stages } = DATA.summary.wall_seconds;
  const rest = total - Object.values(stages).reduce((sum, seconds) => sum + seconds, 0);
  const seconds = Object.entries({ ...stages, "start-up and other": Math.max(rest, 0) }).sort((a, b) => b[1] - a[1]);
  return Promise.all([
    curves("volumes", "Volumes so far (pore volumes)", flows),
    curves("balance", "Error in the balance (pore volumes)", phases.map(([label, name]) => column(label, `${name}_error`))),
    bars("stages", "Wall time (s)", seconds),
    curves("steps", `Step (${TIME.name})`, [column("", "step", (step) => step / TIME.size || NaN)], FROM_ZERO),
    curves("vertices", "Vertices", [column("", "vertices")], { ...FROM_ZERO, exponentformat: "none" }),
  ]);
}
