// The pictures over a plane: of the flow, the rock and the reconstructed flow. Each draw function returns a promise.
"use strict";

const MAGMA_COLOURS = ["#000004", "#3b0f70", "#8c2981", "#de4968", "#fe9f6d", "#fcfdbf"];
const MAGMA = MAGMA_COLOURS.map((colour, index) => [index / (MAGMA_COLOURS.length - 1), colour]);

// The colours of the estimate's density run from a hundredth of its mean to ten times that mean.
const LOG_ESTIMATE_RANGE = [-2, 1];
// Nearly sealed rock and nearly still fluid must not take up all the colours.
const MAX_PERMEABILITY_DECADES = 10;
const MAX_SPEED_DECADES = 4;

// In screen pixels. The right margin has room for the colour bar.
const MAP_MARGIN = { ...PLOT_MARGIN, r: 70 };
const MIN_MAP_HEIGHT = 120;
const MAX_MAP_HEIGHT = 520;
// An axis that is stretched by less is not remarked on.
const NOTICEABLE_STRETCH = 1.01;

// Draws one trace over a plane, with the wells on top of it.
function drawMap(id, title, plane, trace) {
  const wells = DATA.paths ?? [];
  const verticalStretch = trueAspect(plane.box) / shownAspect(plane.box);
  const [xRange, yRange] = plane.box;
  const [xName, yName] = plane.axes.map((axis) => AXIS_NAMES[axis]);
  const remark = stretchRemark(verticalStretch, xName, yName);
  return plot(id, title, [trace, wellPathsTrace(wells, plane)], {
    xaxis: mapAxis(`${xName} (m)${remark}`, xRange),
    yaxis: { ...mapAxis(`${yName} (m)`, yRange), scaleanchor: "x", scaleratio: verticalStretch },
    height: mapHeight(element(id).clientWidth, plane.box),
    margin: { ...MAP_MARGIN },
    annotations: wellLabels(wells, plane),
    showlegend: false,
    // Plotly keeps the user's zoom for as long as this stays the same.
    uirevision: String(plane.box),
  });
}

function stretchRemark(verticalStretch, xName, yName) {
  const factor = Math.max(verticalStretch, 1 / verticalStretch);
  if (factor <= NOTICEABLE_STRETCH) return "";
  const stretchedName = verticalStretch > 1 ? yName : xName;
  return `; ${stretchedName} is stretched ${formatNumber(factor, 2)} times`;
}

function mapAxis(title, range) {
  return {
    title: { text: title, standoff: 6 },
    // Plotly writes into this array when the user zooms, so it gets a copy.
    range: [...range],
    constrain: "domain",
    showgrid: false,
    zeroline: false,
    exponentformat: "none",
    automargin: true,
  };
}

// The height, with the margins, at which the plane fills a panel of this width.
function mapHeight(panelWidth, box) {
  const innerWidth = panelWidth - MAP_MARGIN.l - MAP_MARGIN.r;
  const innerHeight = clamp(innerWidth / shownAspect(box), MIN_MAP_HEIGHT, MAX_MAP_HEIGHT);
  return innerHeight + (MAP_MARGIN.t + MAP_MARGIN.b);
}

// The top so many decades of a range of logarithms.
function topDecades([low, high], decades) {
  return [Math.max(low, high - decades), high];
}

function pressureTrace(image, packedPressure) {
  const rangeInBar = commonRange([packedPressure]).map((end) => end * BAR_PER_PASCAL);
  return heatTrace(image, "Cividis", rangeInBar);
}

// Draws the saturation, the pressure, the estimate and the mesh at one time.
function drawFrame(frameIndex, planeIndex) {
  const frame = DATA.frames[frameIndex];
  const plane = DATA.planes[planeIndex];
  const drawing = DATA.meshes[frame.mesh][planeIndex];
  const imageOf = (picture, scale) => imageOfField(drawing, plane.box, unpack(picture[planeIndex], scale));

  // The saturation has the same colours at all times. The pressure's follow each time.
  const saturationRange = commonRange(DATA.frames.flatMap((each) => each.saturation));
  const saturation = heatTrace(imageOf(frame.saturation), "Viridis", saturationRange);
  const pressure = pressureTrace(imageOf(frame.pressure, BAR_PER_PASCAL), frame.pressure[planeIndex]);
  const drawn = [
    drawMap("saturation", "Wetting saturation", plane, saturation),
    drawMap("pressure", "Wetting pressure (bar)", plane, pressure),
  ];
  if (frame.estimate) {
    const title = frame.time > 0 ? "Estimate's density, over its mean" : "Estimate: none before the first step";
    const estimate = logHeatTrace(imageOf(frame.estimate), MAGMA, LOG_ESTIMATE_RANGE);
    drawn.push(drawMap("estimate", title, plane, estimate));
  }
  if (!IS_FINE_SCALE) drawn.push(drawMesh(frame, planeIndex));
  return Promise.all(drawn);
}

// Draws the mesh's lines. If the page has only a raster of it, that shows the size of its cells.
function drawMesh(frame, planeIndex) {
  const plane = DATA.planes[planeIndex];
  const drawing = DATA.meshes[frame.mesh][planeIndex];
  const vertices = `${formatCount(frame.vertices)} vertices`;
  if (!isRaster(drawing)) return drawMap("mesh", `Mesh: ${vertices}`, plane, meshLinesTrace(drawing));

  const allRasters = DATA.meshes.map((mesh) => mesh[planeIndex]).filter(isRaster);
  const sizeRange = commonRange(allRasters.map((raster) => raster.size));
  const image = imageOfRaster(plane.box, drawing.shape, unpack(drawing.size));
  return drawMap("mesh", `Cell size (m): ${vertices}`, plane, logHeatTrace(image, "Cividis", sizeRange));
}

// Draws the effective permeability along one axis, and the rock's own beside it in the same colours.
function drawRock(axis, planeIndex) {
  const plane = DATA.planes[planeIndex];
  const effective = DATA.effective.diagonal[axis][planeIndex];
  const ownRock = DATA.rock?.[planeIndex];
  const shownArrays = ownRock ? [effective, ownRock.diagonal[axis]] : [effective];
  const range = topDecades(commonRange(shownArrays), MAX_PERMEABILITY_DECADES);

  const drawing = DATA.meshes[DATA.effective.mesh][planeIndex];
  const effectiveImage = imageOfField(drawing, plane.box, unpack(effective));
  const effectiveTrace = logHeatTrace(effectiveImage, "Cividis", range);
  const effectiveTitle = IS_FINE_SCALE ? "Permeability (mD)" : "Effective rock on the last mesh (mD)";
  const drawn = [drawMap("effective-rock", effectiveTitle, plane, effectiveTrace)];
  if (ownRock) {
    const title = ownRock.periods ? `Fine rock, a close-up of ${ownRock.periods} periods (mD)` : "Fine rock (mD)";
    const image = imageOfRaster(ownRock.box, ownRock.shape, unpack(ownRock.diagonal[axis]));
    const shownPlane = { ...plane, box: ownRock.box };
    drawn.push(drawMap("fine-rock", title, shownPlane, logHeatTrace(image, "Cividis", range)));
  }
  return Promise.all(drawn);
}

// Draws the run's speed and the reconstructed one in the same colours, and the reconstructed pressure.
function drawReconstructedFlow(flow) {
  const slice = flow.label ? `, in the slice ${flow.label}` : "";
  element("flow-time").textContent = `At ${formatTime(flow.time)}${slice}.`;

  const [xEdges, yEdges] = flow.edges.map((packed) => unpack(packed));
  const box = [xEdges, yEdges].map((edges) => [edges[0], edges.at(-1)]);
  const plane = { axes: flow.axes, box };
  const imageOf = (packed, scale) => imageFromEdges(xEdges, yEdges, unpack(packed, scale));

  const speedRange = topDecades(commonRange([flow.coarse, flow.fine]), MAX_SPEED_DECADES);
  const coarseSpeed = logHeatTrace(imageOf(flow.coarse), MAGMA, speedRange);
  const fineSpeed = logHeatTrace(imageOf(flow.fine), MAGMA, speedRange);
  const pressure = pressureTrace(imageOf(flow.pressure, BAR_PER_PASCAL), flow.pressure);
  return Promise.all([
    drawMap("coarse-speed", "Coarse Darcy speed (m/day)", plane, coarseSpeed),
    drawMap("fine-speed", "Fine Darcy speed (m/day)", plane, fineSpeed),
    drawMap("fine-pressure", "Fine pressure (bar)", plane, pressure),
  ]);
}
