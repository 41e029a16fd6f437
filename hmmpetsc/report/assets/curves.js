// The curves over time, and the bar charts. Each draw function returns a promise.
//
// A curve is { label, packedTimes, values }, with a `line` if it chooses its own. A bar is { label, value }.
"use strict";

// Okabe and Ito's colours, which people with colour blindness can tell apart.
const CURVE_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const CURVE_DASHES = ["solid", "dash", "dot", "dashdot"];
const AXIS_FROM_ZERO = { rangemode: "tozero" };
// The margin keeps a curve at 0 or 1 off the frame.
const AXIS_OF_FRACTIONS = { range: [-0.02, 1.02] };

const PHASES = [
  { label: "wetting", key: "wetting" },
  { label: "non-wetting", key: "nonwetting" },
];
// What each part of the weighted estimate comes from.
const CAUSES_OF_PARTS = {
  space: "the size of the mesh's cells",
  time: "the length of the steps",
  cell: "the uncertainty of the effective permeability",
  linearisation: "the solver's residual",
};
// The terms of the paper's estimate, by its abbreviations.
const PAPERS_TERMS = { CR: "residual", CF: "cell flux", DF: "diffusive flux", APP: "approximation", MOD: "model" };

// A single curve with an empty label gets no legend.
function drawCurves(id, title, curves, yAxis = {}) {
  const traces = curves.map(({ label, packedTimes, values, line }, index) => ({
    name: escapeLabel(label),
    x: unpack(packedTimes, 1 / TIME_UNIT.seconds),
    y: values,
    mode: values.length > 2 ? "lines" : "lines+markers",
    line: line ?? {
      color: CURVE_COLOURS[index % CURVE_COLOURS.length],
      dash: CURVE_DASHES[index % CURVE_DASHES.length],
    },
  }));
  return plot(id, title, traces, {
    xaxis: { title: { text: `time (${TIME_UNIT.name})` }, exponentformat: "e" },
    yaxis: { exponentformat: "e", ...yAxis },
    showlegend: curves[0].label !== "",
  });
}

// Horizontal bars, with the first on top.
function drawBars(id, title, bars) {
  const trace = {
    type: "bar",
    orientation: "h",
    y: bars.map((bar) => escapeLabel(bar.label)),
    x: bars.map((bar) => bar.value),
    marker: { color: CURVE_COLOURS[0] },
    texttemplate: "%{x:.3g}",
    textposition: "auto",
    hoverinfo: "skip",
  };
  return plot(id, title, [trace], {
    xaxis: { exponentformat: "e" },
    yaxis: { autorange: "reversed", automargin: true },
  });
}

// The curve of one column of the history. `convert` gets each value with its row, and returns what is drawn.
function historyCurve(label, column, convert = (value) => value) {
  return { label, packedTimes: DATA.history.time, values: unpack(DATA.history[column]).map(convert) };
}

// The wetting phase's fraction of a well's production. It is NaN while the well does not produce.
function waterCut(well) {
  const nonwettingRates = unpack(well.nonwetting_rate);
  return unpack(well.wetting_rate).map((wettingRate, row) => {
    const totalRate = wettingRate + nonwettingRates[row];
    return totalRate < 0 ? wettingRate / totalRate : NaN;
  });
}

function drawWells(wells) {
  const curvesOf = (valuesOf) =>
    wells.map((well) => ({ label: well.name, packedTimes: well.time, values: valuesOf(well) }));
  const wettingRates = curvesOf((well) => unpack(well.wetting_rate, SECONDS_PER_DAY));
  const nonwettingRates = curvesOf((well) => unpack(well.nonwetting_rate, SECONDS_PER_DAY));
  const pressures = curvesOf((well) => unpack(well.pressure, BAR_PER_PASCAL));
  return Promise.all([
    drawCurves("wetting-rate", "Wetting rate (m³/day)", wettingRates, AXIS_FROM_ZERO),
    drawCurves("nonwetting-rate", "Non-wetting rate (m³/day)", nonwettingRates, AXIS_FROM_ZERO),
    drawCurves("wetting-share", "Wetting share of production", curvesOf(waterCut), AXIS_OF_FRACTIONS),
    drawCurves("well-pressure", "Pressure (bar)", pressures),
  ]);
}

// Draws the cumulative production of the run, dashed, and that of its check in the same colour.
function drawVerified({ phase, field, wells }) {
  const pairOf = (prefix, production, index) =>
    Object.entries({ run: "dash", check: "solid" }).map(([which, dash]) => ({
      label: prefix + which,
      packedTimes: production[which].time,
      values: unpack(production[which].volume),
      line: { color: CURVE_COLOURS[index], dash },
    }));
  const { against } = DATA.summary.verification;
  element("verified-against").textContent = `The check is ${against}. Its curves, which are solid, are the better ones.`;
  const drawn = [drawCurves("verified-field", `Produced ${phase} (m³)`, pairOf("", field, 0), AXIS_FROM_ZERO)];
  if (wells.length > 0) {
    const curves = wells.flatMap((well, index) => pairOf(`${well.name}, `, well, index));
    drawn.push(drawCurves("verified-wells", `Produced ${phase} by well (m³)`, curves, AXIS_FROM_ZERO));
  }
  return Promise.all(drawn);
}

// A part of the weighted estimate in per cent of the flow. `relative` is the whole estimate as a fraction of the flow.
function percentOfFlow(part, relative, weighted) {
  return (100 * relative * part) / weighted;
}

function fillTableOfParts(estimate) {
  for (const [part, value] of Object.entries(estimate.parts)) {
    // Before the first step, the estimate and all its parts are 0.
    const percent = percentOfFlow(value, estimate.relative, estimate.weighted || 1);
    const row = appendElement(element("parts"), "tr");
    appendElement(row, "td", part);
    appendElement(row, "td", `${formatNumber(percent, 2)} %`);
    appendElement(row, "td", CAUSES_OF_PARTS[part] ?? "");
    appendElement(row, "td", DATA.remedies?.[part] ?? "");
    if (part === estimate.largest) row.style.fontWeight = 600;
  }
}

// `estimate` is the summary's, over the whole run.
function drawEstimate(estimate) {
  fillTableOfParts(estimate);
  const relative = unpack(DATA.history.estimator_relative);
  const weighted = unpack(DATA.history.estimator_weighted);
  const inPercent = (value, row) => percentOfFlow(value, relative[row], weighted[row]);
  const parts = Object.keys(estimate.parts).map((part) => historyCurve(part, `estimator_${part}`, inPercent));
  const terms = Object.entries(PAPERS_TERMS).map(([abbreviation, meaning]) => ({
    label: `${meaning} (${abbreviation})`,
    value: estimate[abbreviation],
  }));
  return Promise.all([
    drawCurves("parts-history", "The parts in each step (% of the flow)", parts, AXIS_FROM_ZERO),
    drawBars("terms", "The terms of the paper's estimate (SI)", terms),
  ]);
}

function drawMassBalance() {
  const volumes = PHASES.flatMap(({ label, key }) => [
    historyCurve(`${label} in`, `${key}_in`),
    historyCurve(`${label} out`, `${key}_out`),
  ]);
  const errors = PHASES.map(({ label, key }) => historyCurve(label, `${key}_error`));
  return Promise.all([
    drawCurves("volumes", "Volumes so far (pore volumes)", volumes),
    drawCurves("balance", "Error in the balance (pore volumes)", errors),
  ]);
}

// A bar for each stage and one for the time outside them, the longest first.
function wallTimeBars({ total, ...stages }) {
  const bars = Object.entries(stages).map(([label, value]) => ({ label, value }));
  const inStages = bars.reduce((sum, bar) => sum + bar.value, 0);
  bars.push({ label: "start-up and other", value: Math.max(total - inStages, 0) });
  return bars.sort((one, other) => other.value - one.value);
}

// Draws what the run cost: the wall time by stage, the length of each step, and the size of the mesh.
function drawCost() {
  // The row of time 0 has a step of length 0, which is not drawn.
  const steps = historyCurve("", "step", (seconds) => (seconds > 0 ? seconds / TIME_UNIT.seconds : NaN));
  const vertices = historyCurve("", "vertices");
  return Promise.all([
    drawBars("stages", "Wall time (s)", wallTimeBars(DATA.summary.wall_seconds)),
    drawCurves("steps", `Step (${TIME_UNIT.name})`, [steps], AXIS_FROM_ZERO),
    drawCurves("vertices", IS_FINE_SCALE ? "Cells" : "Vertices", [vertices], { ...AXIS_FROM_ZERO, exponentformat: "none" }),
  ]);
}
