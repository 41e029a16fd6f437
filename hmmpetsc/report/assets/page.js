// Filling in the page and connecting its controls. This script runs last, and starts the drawing.
"use strict";

const MILLISECONDS_PER_FRAME = 250;
// The maps of a plane that is narrower than this, for its height, go side by side in narrow panels.
const TALL_ASPECT = 0.7;

// The timer that shows the next frame, or null while the frames are not being played.
let playTimer = null;

function countWithNoun(count, noun) {
  return count === 1 ? `1 ${noun}` : `${formatCount(count)} ${noun}s`;
}

function showHeading(summary) {
  document.title = `${summary.name}: hmmpetsc report`;
  element("name").textContent = summary.name;
  const outcome = summary.status[0].toUpperCase() + summary.status.slice(1);
  const steps = countWithNoun(summary.steps, "step");
  const ranks = countWithNoun(summary.ranks, "rank");
  element("outcome").textContent =
    `${outcome} at ${formatTime(summary.time)}, after ${steps} on ${ranks}. hmmpetsc ${summary.version}.`;
}

function estimateText(estimate) {
  if (!estimate) return "off";
  const relative = estimate.relative ?? NaN;
  return `${formatNumber(100 * relative)} %`;
}

function factsOfScale(summary) {
  if (IS_FINE_SCALE) {
    return { cells: formatCount(summary.vertices.max), "pressure solves": formatCount(summary.pressure_solves) };
  }
  return {
    "estimate, of the flow": estimateText(summary.estimator),
    "vertices, at most": formatCount(summary.vertices.max),
    "cell problems": formatCount(summary.cell_solves),
  };
}

function factsOfCheck(verification) {
  if (typeof verification?.error !== "number") return {};
  return { [`error in ${verification.fluid}`]: `${formatNumber(100 * verification.error, 2)} %` };
}

function showFacts(summary) {
  const facts = {
    ...factsOfCheck(summary.verification),
    "mass error": formatNumber(summary.mass_error),
    saturation: summary.saturation_range.map((value) => value?.toFixed(3)).join(" to "),
    "pore volume": `${formatNumber(summary.pore_volume, 4)} m³`,
    ...factsOfScale(summary),
    "wall time": `${formatNumber(summary.wall_seconds.total)} s`,
  };
  for (const [label, text] of Object.entries(facts)) {
    const fact = appendElement(element("facts"), "div");
    appendElement(fact, "dt", label);
    appendElement(fact, "dd", text);
  }
}

function showMessages(summary) {
  const warnings = [...summary.warnings];
  if (summary.reason) {
    warnings.unshift(`The run did not reach its end: ${summary.reason}. --restart goes on from here.`);
  }
  for (const text of warnings) {
    const paragraph = appendElement(element("messages"), "p", text);
    paragraph.className = "warning";
  }
  for (const text of [...summary.advice, ...DATA.notes]) {
    appendElement(element("messages"), "p", text);
  }
}

function hideEmptyParts() {
  const hasContent = {
    slices: DATA.planes.length > 1,
    estimate: DATA.frames.some((frame) => frame.estimate),
    mesh: !IS_FINE_SCALE,
    "fine-rock": Boolean(DATA.rock),
    "verified-section": Boolean(DATA.verified),
    "verified-wells": DATA.verified?.wells.length > 0,
    "curves-section": Boolean(DATA.curves),
    "flow-section": Boolean(DATA.flow),
    "wells-section": DATA.wells.length > 0,
    "wetting-share": DATA.wells.some((well) => waterCut(well).some(Number.isFinite)),
    "estimate-section": Boolean(DATA.summary.estimator),
  };
  for (const [id, isShown] of Object.entries(hasContent)) {
    element(id).hidden = !isShown;
  }
}

// The least width of a panel in a group of maps, which decides how many go side by side.
function leastPanelWidth(panelCount) {
  if (trueAspect(DATA.planes[0].box) < TALL_ASPECT) return "290px";
  return panelCount === 3 ? "380px" : "480px";
}

function sizeMapPanels() {
  for (const group of document.querySelectorAll(".maps")) {
    group.style.setProperty("--panel", leastPanelWidth(group.children.length));
  }
}

function setUpControls() {
  for (const plane of DATA.planes) {
    appendElement(element("plane"), "option", plane.label);
  }
  const dimension = DATA.effective.diagonal.length;
  for (const axisName of AXIS_NAMES.slice(0, dimension)) {
    appendElement(element("component"), "option", axisName);
  }
  const slider = element("slider");
  slider.max = DATA.frames.length - 1;
  slider.value = slider.max;

  slider.addEventListener("input", drawChosenFrame);
  element("play").addEventListener("click", togglePlaying);
  element("component").addEventListener("change", drawChosenRock);
  element("plane").addEventListener("change", drawChosenFrame);
  element("plane").addEventListener("change", drawChosenRock);
}

function drawChosenFrame() {
  const frameIndex = Number(element("slider").value);
  element("now").textContent = formatTime(DATA.frames[frameIndex].time);
  return drawFrame(frameIndex, element("plane").selectedIndex);
}

function drawChosenRock() {
  return drawRock(element("component").selectedIndex, element("plane").selectedIndex);
}

function togglePlaying() {
  if (playTimer === null) {
    element("play").textContent = "Pause";
    playNextFrame();
  } else {
    stopPlaying();
  }
}

// Playing starts again from the first frame if the slider is at the last, and stops when it gets there.
function playNextFrame() {
  const slider = element("slider");
  slider.value = (Number(slider.value) + 1) % DATA.frames.length;
  drawChosenFrame();
  playTimer = setTimeout(() => {
    if (slider.value === slider.max) stopPlaying();
    else playNextFrame();
  }, MILLISECONDS_PER_FRAME);
}

function stopPlaying() {
  clearTimeout(playTimer);
  playTimer = null;
  element("play").textContent = "Play";
}

function drawEverything() {
  const drawn = [drawChosenFrame(), drawChosenRock()];
  if (DATA.verified) drawn.push(drawVerified(DATA.verified));
  if (DATA.curves) drawn.push(setUpEffectiveCurves());
  if (DATA.flow) drawn.push(drawReconstructedFlow(DATA.flow));
  if (DATA.wells.length > 0) drawn.push(drawWells(DATA.wells));
  if (DATA.summary.estimator) drawn.push(drawEstimate(DATA.summary.estimator));
  drawn.push(drawMassBalance(), drawCost());
  return Promise.all(drawn);
}

showHeading(DATA.summary);
showFacts(DATA.summary);
showMessages(DATA.summary);
hideEmptyParts();
sizeMapPanels();
setUpControls();
// A program that opens the page, such as a test, can wait for this class.
drawEverything().then(() => document.body.classList.add("drawn"));
