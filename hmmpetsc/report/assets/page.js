// Fills in the page and connects its controls.
"use strict";

function describe(summary) {
  document.title = `${summary.name}: hmmpetsc report`;
  element("name").textContent = summary.name;
  const counted = (count, noun) => `${short(count, 12)} ${noun}${count === 1 ? "" : "s"}`;
  element("outcome").textContent =
    `${summary.status[0].toUpperCase()}${summary.status.slice(1)} at ${timeText(summary.time)}, ` +
    `after ${counted(summary.steps, "step")} on ${counted(summary.ranks, "rank")}. hmmpetsc ${summary.version}.`;
  const facts = {
    "estimate, of the flow": summary.estimator ? `${short(100 * (summary.estimator.relative ?? NaN))} %` : "off",
    "mass error": short(summary.mass_error),
    saturation: summary.saturation_range.map((value) => value?.toFixed(3)).join(" to "),
    "pore volume": `${short(summary.pore_volume, 4)} m³`,
    "vertices, at most": short(summary.vertices.max, 12),
    "cell problems": short(summary.cell_solves, 12),
    "wall time": `${short(summary.wall_seconds.total)} s`,
  };
  for (const [name, value] of Object.entries(facts)) {
    const fact = append(element("facts"), "div");
    append(fact, "dt", name);
    append(fact, "dd", value);
  }
  const early = summary.reason ? [`The run did not reach its end: ${summary.reason}. --restart goes on from here.`] : [];
  for (const text of [...early, ...summary.warnings]) append(element("messages"), "p", text).className = "warning";
  for (const text of [...summary.advice, ...DATA.notes]) append(element("messages"), "p", text);
}

function arrange() {
  const absent = {
    slices: DATA.planes.length === 1,
    estimate: !DATA.frames.some((frame) => frame.estimate),
    "fine-rock": !DATA.rock,
    "flow-section": !DATA.flow,
    "wells-section": !DATA.wells.length,
    "wetting-share": !DATA.wells.some((well) => wettingShare(well).some(Number.isFinite)),
    "estimate-section": !DATA.summary.estimator,
  };
  for (const [id, isAbsent] of Object.entries(absent)) element(id).hidden = isAbsent;
  for (const plane of DATA.planes) append(element("plane"), "option", plane.label);
  DATA.effective.diagonal.forEach((_, axis) => append(element("component"), "option", "xyz"[axis]));
  const isTall = aspect(DATA.planes[0].box) < 0.7;
  for (const panels of document.querySelectorAll(".maps")) {
    panels.style.setProperty("--panel", isTall ? "290px" : panels.children.length === 3 ? "380px" : "480px");
  }
  element("slider").value = element("slider").max = DATA.frames.length - 1;
}

function showFrame() {
  const index = Number(element("slider").value);
  element("now").textContent = timeText(DATA.frames[index].time);
  return drawFrame(index, element("plane").selectedIndex);
}

const showRock = () => drawRock(element("component").selectedIndex, element("plane").selectedIndex);

let playing = null;

function setPlaying(on) {
  clearTimeout(playing);
  playing = null;
  element("play").textContent = on ? "Pause" : "Play";
  if (!on) return;
  const slider = element("slider");
  slider.value = (Number(slider.value) + 1) % DATA.frames.length;
  showFrame();
  playing = setTimeout(() => setPlaying(slider.value !== slider.max), 250);
}

describe(DATA.summary);
arrange();
element("slider").addEventListener("input", showFrame);
element("play").addEventListener("click", () => setPlaying(playing === null));
element("component").addEventListener("change", showRock);
element("plane").addEventListener("change", () => Promise.all([showFrame(), showRock()]));
Promise.all([
  showFrame(),
  showRock(),
  DATA.flow && drawFineFlow(DATA.flow),
  DATA.wells.length && drawWells(DATA.wells),
  DATA.summary.estimator && drawEstimate(DATA.summary.estimator),
  drawAccounts(),
]).then(() => document.body.classList.add("drawn"));
