// The effective curves of a window, beside those of the rock itself.
"use strict";

const OF_THE_ROCK = "#8a94a3";

function drawOverSaturation(id, title, traces, yAxis) {
  return plot(id, title, traces.map((trace) => ({ mode: "lines", ...trace })), {
    xaxis: { title: { text: "wetting saturation" }, ...AXIS_OF_FRACTIONS },
    yaxis: { exponentformat: "e", ...yAxis },
    legend: { orientation: "h", y: -0.3 },
    height: 360,
  });
}

// Draws the chosen window. Returns a promise.
function drawEffectiveCurves() {
  const { windows, rock } = DATA.curves;
  const chosen = windows[element("window").selectedIndex];
  const ofRock = (valuesOf) =>
    rock.map((curves, index) => ({
      name: curves.label,
      x: curves.saturation,
      y: valuesOf(curves),
      line: { color: OF_THE_ROCK, dash: CURVE_DASHES[1 + (index % (CURVE_DASHES.length - 1))] },
    }));
  const drawn = PHASES.map(({ label, key }) => {
    // Curves that coincide stay visible, since those of later axes are thinner.
    const alongAxes = chosen[key].map((y, axis) => ({
      name: `along ${AXIS_NAMES[axis]}`,
      x: chosen.saturation,
      y,
      line: { color: CURVE_COLOURS[axis], width: 3.5 - axis },
    }));
    const traces = [...alongAxes, ...ofRock((curves) => curves[key])];
    return drawOverSaturation(`${key}-curves`, `Relative permeability, ${label}`, traces, AXIS_OF_FRACTIONS);
  });

  const inBar = (curves) => curves.pressure.map((pressure) => pressure * BAR_PER_PASCAL);
  const effective = { name: "effective", x: chosen.saturation, y: inBar(chosen), line: { color: CURVE_COLOURS[0] } };
  const pressures = [effective, ...ofRock(inBar)];
  const type = pressures.every((trace) => Math.min(...trace.y) > 0) ? "log" : "linear";
  return Promise.all([...drawn, drawOverSaturation("pressure-curves", "Capillary pressure (bar)", pressures, { type })]);
}

function setUpEffectiveCurves() {
  for (const { label } of DATA.curves.windows) appendElement(element("window"), "option", label);
  element("window").addEventListener("change", drawEffectiveCurves);
  const percent = (name) => `${Math.round(100 * DATA.summary.capillary_limits[name])} %`;
  element("limits").textContent =
    `${percent("capillary")} of the flow is in the capillary limit, ${percent("viscous")} in the viscous one, ` +
    `and ${percent("between")} between them.`;
  return drawEffectiveCurves();
}
