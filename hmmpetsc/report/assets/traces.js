// What a map is made of, in the form that Plotly takes: heat maps, the lines of a mesh, and the marks of wells.
"use strict";

// Over more decades than this, a logarithmic colour bar is labelled 1, 10, 100. Otherwise it is 1, 3, 10, 30.
const MANY_DECADES = 2.5;
const MAX_LABELLED_DECADES = 6;
// A mesh with more triangles gets thinner lines.
const MANY_TRIANGLES = 5000;
// With more labels than this, they would hide the map, so there are none.
const MAX_WELL_LABELS = 24;
// Beyond this fraction of the plane, a well's label goes on the well's other side, to stay in the picture.
const LABEL_FLIP_FRACTION = 0.7;

function heatTrace(image, colourScale, [low, high]) {
  return {
    type: "heatmap",
    ...image,
    colorscale: colourScale,
    zmin: low,
    zmax: high,
    colorbar: { thickness: 12, outlinewidth: 0, xpad: 4, exponentformat: "e" },
    hovertemplate: hoverText("%{z:.4g}"),
    hoverongaps: false,
  };
}

// For an image and a range of logarithms to base 10. The colour bar and the pointer give the values themselves.
function logHeatTrace(image, colourScale, range) {
  const trace = heatTrace(image, colourScale, range);
  const ticks = logTicks(range);
  trace.colorbar.tickvals = ticks;
  trace.colorbar.ticktext = ticks.map((tick) => formatNumber(10 ** tick));
  trace.customdata = image.z.map((row) => row.map((logarithm) => 10 ** logarithm));
  trace.hovertemplate = hoverText("%{customdata:.3g}");
  return trace;
}

function hoverText(valueTemplate) {
  return `${valueTemplate} at (%{x:.6g}, %{y:.6g})<extra></extra>`;
}

// The logarithms of the round values in a range of logarithms. If fewer than three are round, the ticks are even.
function logTicks([low, high]) {
  const decades = high - low;
  const decadesPerTick = Math.ceil(decades / MAX_LABELLED_DECADES);
  const leadingDigits = decades > MANY_DECADES ? [1] : [1, 3];
  const ticks = [];
  for (let power = Math.floor(low); power <= high; power += decadesPerTick) {
    for (const digit of leadingDigits) {
      const tick = power + Math.log10(digit);
      if (low <= tick && tick <= high) ticks.push(tick);
    }
  }
  return ticks.length >= 3 ? ticks : evenEdges([low, high], 4);
}

// Each side of a drawing's triangles, once. A null lifts Plotly's pen.
function meshLinesTrace(drawing) {
  const nodeX = unpack(drawing.x);
  const nodeY = unpack(drawing.y);
  const triangles = trianglesOf(drawing);
  const x = [];
  const y = [];
  const drawnSides = new Set();
  for (const [a, b, c] of triangles) {
    for (const [start, end] of [[a, b], [b, c], [c, a]]) {
      const sideKey = Math.min(start, end) * nodeX.length + Math.max(start, end);
      if (drawnSides.has(sideKey)) continue;
      drawnSides.add(sideKey);
      x.push(nodeX[start], nodeX[end], null);
      y.push(nodeY[start], nodeY[end], null);
    }
  }
  const width = triangles.length > MANY_TRIANGLES ? 0.25 : 0.5;
  return { x, y, mode: "lines", line: { color: TEXT_COLOUR, width }, hoverinfo: "skip" };
}

// The wells' paths, projected onto the plane.
function wellPathsTrace(wells, plane) {
  const [xAxis, yAxis] = plane.axes;
  const x = [];
  const y = [];
  for (const { points } of wells) {
    x.push(...points.map((point) => point[xAxis]), null);
    y.push(...points.map((point) => point[yAxis]), null);
  }
  return {
    x,
    y,
    mode: "lines+markers",
    marker: { color: "#fff", size: 7, line: { color: "#000", width: 1.5 } },
    line: { color: "#d55e00", width: 2 },
    hoverinfo: "skip",
  };
}

// Plotly's annotations that name each well at the top of its path.
function wellLabels(wells, plane) {
  const spots = wellSpots(wells, plane);
  if (spots.length > MAX_WELL_LABELS) return [];
  const [xRange, yRange] = plane.box;
  const labels = [];
  for (const { x, y, names } of spots) {
    const xFraction = fractionOfRange(x, xRange);
    const yFraction = fractionOfRange(y, yRange);
    const isOutside = Math.min(xFraction, yFraction) < 0 || Math.max(xFraction, yFraction) > 1;
    if (isOutside) continue;
    const isFarRight = xFraction > LABEL_FLIP_FRACTION;
    labels.push({
      x,
      y,
      text: escapeLabel(names.join(", ")),
      showarrow: false,
      bgcolor: "rgba(255,255,255,0.8)",
      font: { size: 11 },
      xanchor: isFarRight ? "right" : "left",
      xshift: isFarRight ? -5 : 5,
      yanchor: yFraction > LABEL_FLIP_FRACTION ? "top" : "bottom",
    });
  }
  return labels;
}

// Where the tops of the wells fall on the plane, with the names of all that fall on each spot.
function wellSpots(wells, plane) {
  const spots = new Map();
  for (const { name, points } of wells) {
    const wellTop = highestPoint(points);
    const [x, y] = plane.axes.map((axis) => wellTop[axis]);
    const key = `${x},${y}`;
    if (!spots.has(key)) spots.set(key, { x, y, names: [] });
    spots.get(key).names.push(name);
  }
  return [...spots.values()];
}

// The last axis points up.
function highestPoint(points) {
  return points.reduce((highest, point) => (point.at(-1) > highest.at(-1) ? point : highest));
}
