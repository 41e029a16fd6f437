// The pictures over a plane. Values on triangles are painted into pixels here, which keeps the file small.
"use strict";

const PIXELS = 200000;
const LONGEST = 4; // A longer, thinner plane is stretched to this aspect.
const MOST_NAMES = 24;
const BAR = 1e-5;
const MAGMA = ["#000004", "#3b0f70", "#8c2981", "#de4968", "#fe9f6d", "#fcfdbf"].map((colour, i) => [i / 5, colour]);

const aspect = (box) => (box[0][1] - box[0][0]) / (box[1][1] - box[1][0]);
const shownAspect = (box) => Math.min(Math.max(aspect(box), 1 / LONGEST), LONGEST);
const evenEdges = ([low, high], count) => Array.from({ length: count + 1 }, (_, i) => low + ((high - low) * i) / count);

// An image has the borders of its pixels, and its rows.
function image(x, y, values) {
  const rows = y.length - 1;
  return { x, y, z: Array.from({ length: rows }, (_, j) => Array.from({ length: x.length - 1 }, (_, i) => values[i * rows + j])) };
}

const evenImage = (box, shape, values) => image(evenEdges(box[0], shape[0]), evenEdges(box[1], shape[1]), values);

function painted(drawing, box, values) {
  if (drawing.shape) return evenImage(box, drawing.shape, values);
  const columns = Math.round(Math.sqrt(PIXELS * shownAspect(box)));
  const rows = Math.round(PIXELS / columns);
  const inPixels = (packed, [low, high], count) => unpack(packed).map((v) => ((v - low) / (high - low)) * count - 0.5);
  const x = inPixels(drawing.x, box[0], columns), y = inPixels(drawing.y, box[1], rows);
  const corners = unpack(drawing.triangles), pixels = new Float64Array(columns * rows).fill(NaN);
  for (let k = 0; k < corners.length; k += 3) {
    const a = corners[k], b = corners[k + 1], c = corners[k + 2];
    const area = (x[b] - x[a]) * (y[c] - y[a]) - (x[c] - x[a]) * (y[b] - y[a]);
    for (let i = Math.ceil(Math.min(x[a], x[b], x[c])); i <= Math.max(x[a], x[b], x[c]); i++) {
      for (let j = Math.ceil(Math.min(y[a], y[b], y[c])); j <= Math.max(y[a], y[b], y[c]); j++) {
        const s = ((i - x[a]) * (y[c] - y[a]) - (x[c] - x[a]) * (j - y[a])) / area;
        const t = ((x[b] - x[a]) * (j - y[a]) - (i - x[a]) * (y[b] - y[a])) / area;
        if (s > -1e-9 && t > -1e-9 && s + t < 1 + 1e-9) {
          pixels[i * rows + j] = (1 - s - t) * values[a] + s * values[b] + t * values[c];
        }
      }
    }
  }
  return evenImage(box, [columns, rows], pixels);
}

function heat(picture, colours, [low, high]) {
  const colorbar = { thickness: 12, outlinewidth: 0, xpad: 4, exponentformat: "e" };
  const hovertemplate = "%{z:.4g} at (%{x:.6g}, %{y:.6g})<extra></extra>";
  return { type: "heatmap", ...picture, colorscale: colours, zmin: low, zmax: high, colorbar, hovertemplate, hoverongaps: false };
}

// For pictures of logarithms: the labels give the values themselves.
function logHeat(picture, colours, [low, high]) {
  const trace = heat(picture, colours, [low, high]);
  const stride = Math.ceil((high - low) / 6), factors = high - low > 2.5 ? [1] : [1, 3];
  let ticks = [];
  for (let power = Math.floor(low); power <= high; power += stride) ticks.push(...factors.map((f) => power + Math.log10(f)));
  ticks = ticks.filter((tick) => tick >= low && tick <= high);
  if (ticks.length < 3) ticks = evenEdges([low, high], 4);
  Object.assign(trace.colorbar, { tickvals: ticks, ticktext: ticks.map((tick) => short(10 ** tick)) });
  const customdata = picture.z.map((row) => row.map((value) => 10 ** value));
  return { ...trace, customdata, hovertemplate: trace.hovertemplate.replace("z:.4g", "customdata:.3g") };
}

function meshLines(drawing) {
  const [px, py, corners] = [drawing.x, drawing.y, drawing.triangles].map((packed) => unpack(packed));
  const x = [], y = [], seen = new Set();
  corners.forEach((a, k) => {
    const b = corners[k % 3 === 2 ? k - 2 : k + 1], name = Math.min(a, b) * px.length + Math.max(a, b);
    if (seen.has(name)) return;
    seen.add(name);
    x.push(px[a], px[b], null);
    y.push(py[a], py[b], null);
  });
  return { x, y, mode: "lines", line: { color: "#1c2430", width: corners.length > 15000 ? 0.25 : 0.5 }, hoverinfo: "skip" };
}

// Each well as it projects onto the plane. Wells that fall on one spot share a label.
function wellMarks({ axes, box }) {
  const x = [], y = [], labels = new Map();
  for (const { name, points } of DATA.paths ?? []) {
    x.push(...points.map((point) => point[axes[0]]), null);
    y.push(...points.map((point) => point[axes[1]]), null);
    const top = points.reduce((a, b) => (b.at(-1) > a.at(-1) ? b : a));
    const spot = String(axes.map((axis) => top[axis]));
    labels.set(spot, labels.has(spot) ? `${labels.get(spot)}, ${name}` : name);
  }
  const annotations = [...(labels.size > MOST_NAMES ? [] : labels)].flatMap(([spot, name]) => {
    const place = spot.split(",").map(Number), [u, v] = place.map((p, k) => (p - box[k][0]) / (box[k][1] - box[k][0]));
    if (Math.min(u, v) < 0 || Math.max(u, v) > 1) return [];
    return {
      x: place[0], y: place[1], text: plain(name), showarrow: false, bgcolor: "rgba(255,255,255,0.8)", font: { size: 11 },
      xanchor: u > 0.7 ? "right" : "left", xshift: u > 0.7 ? -5 : 5, yanchor: v > 0.7 ? "top" : "bottom",
    };
  });
  const marker = { color: "#fff", size: 7, line: { color: "#000", width: 1.5 } };
  return { trace: { x, y, mode: "lines+markers", marker, line: { color: "#d55e00", width: 2 }, hoverinfo: "skip" }, annotations };
}

function map(id, title, plane, trace) {
  const { box, axes } = plane, wells = wellMarks(plane), stretch = aspect(box) / shownAspect(box);
  const factor = Math.max(stretch, 1 / stretch);
  const remark = factor > 1.01 ? `; ${"xyz"[axes[Number(stretch > 1)]]} is stretched ${short(factor, 2)} times` : "";
  const axis = (k, more) => ({
    title: { text: `${"xyz"[axes[k]]} (m)${more}`, standoff: 6 },
    range: [...box[k]], constrain: "domain", showgrid: false, zeroline: false, exponentformat: "none", automargin: true,
  });
  const height = Math.min(Math.max((element(id).clientWidth - 130) / shownAspect(box), 120), 520) + 92;
  return plot(id, title, [trace, wells.trace], {
    xaxis: axis(0, remark), yaxis: { ...axis(1, ""), scaleanchor: "x", scaleratio: stretch }, height,
    margin: { l: 60, r: 70, t: 44, b: 48 }, annotations: wells.annotations, showlegend: false, uirevision: String(box),
  });
}

function drawFrame(index, number) {
  const frame = DATA.frames[index], plane = DATA.planes[number], drawing = DATA.meshes[frame.mesh][number];
  const picture = (name, scale) => painted(drawing, plane.box, unpack(frame[name][number], scale));
  const saturations = commonRange(DATA.frames.flatMap((each) => each.saturation));
  const pressures = commonRange([frame.pressure[number]]).map((end) => end * BAR);
  const vertices = `${frame.vertices.toLocaleString("en")} vertices`;
  const drawn = [
    map("saturation", "Wetting saturation", plane, heat(picture("saturation"), "Viridis", saturations)),
    map("pressure", "Wetting pressure (bar)", plane, heat(picture("pressure", BAR), "Cividis", pressures)),
  ];
  if (frame.estimate) {
    const title = frame.time > 0 ? "Estimate's density, over its mean" : "Estimate: none before the first step";
    drawn.push(map("estimate", title, plane, logHeat(picture("estimate"), MAGMA, [-2, 1])));
  }
  if (drawing.shape) {
    const sizes = commonRange(DATA.meshes.map((mesh) => mesh[number].size).filter(Boolean));
    const trace = logHeat(evenImage(plane.box, drawing.shape, unpack(drawing.size)), "Cividis", sizes);
    drawn.push(map("mesh", `Cell size (m): ${vertices}`, plane, trace));
  } else {
    drawn.push(map("mesh", `Mesh: ${vertices}`, plane, meshLines(drawing)));
  }
  return Promise.all(drawn);
}

function drawRock(component, number) {
  const plane = DATA.planes[number], fine = DATA.rock?.[number], effective = DATA.effective.diagonal[component][number];
  const [low, high] = commonRange([effective, ...(fine ? [fine.diagonal[component]] : [])]);
  const range = [Math.max(low, high - 10), high];
  const picture = painted(DATA.meshes[DATA.effective.mesh][number], plane.box, unpack(effective));
  const drawn = [map("effective-rock", "Effective rock on the last mesh (mD)", plane, logHeat(picture, "Cividis", range))];
  if (fine) {
    const title = fine.periods ? `Fine rock, a close-up of ${fine.periods} periods (mD)` : "Fine rock (mD)";
    const trace = logHeat(evenImage(fine.box, fine.shape, unpack(fine.diagonal[component])), "Cividis", range);
    drawn.push(map("fine-rock", title, { ...plane, box: fine.box }, trace));
  }
  return Promise.all(drawn);
}

function drawFineFlow(flow) {
  const [x, y] = flow.edges.map((packed) => unpack(packed));
  const plane = { axes: flow.axes, box: [x, y].map((edges) => [edges[0], edges.at(-1)]) };
  const [low, high] = commonRange([flow.coarse, flow.fine]);
  const speed = (packed) => logHeat(image(x, y, unpack(packed)), MAGMA, [Math.max(low, high - 4), high]);
  const pressures = commonRange([flow.pressure]).map((end) => end * BAR);
  element("flow-time").textContent = [`At ${timeText(flow.time)}`, flow.label].filter(Boolean).join(", in the slice ") + ".";
  return Promise.all([
    map("coarse-speed", "Coarse Darcy speed (m/day)", plane, speed(flow.coarse)),
    map("fine-speed", "Fine Darcy speed (m/day)", plane, speed(flow.fine)),
    map("fine-pressure", "Fine pressure (bar)", plane, heat(image(x, y, unpack(flow.pressure, BAR)), "Cividis", pressures)),
  ]);
}
