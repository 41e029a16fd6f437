// The one call to Plotly, with the look that all pictures share.
"use strict";

const TEXT_COLOUR = "#1c2430";
// In screen pixels, round the axes.
const PLOT_MARGIN = { l: 60, r: 16, t: 44, b: 48 };

// Draws into the element with this id, or redraws it. `layout` adds to the shared one. Returns a promise.
function plot(id, title, traces, layout) {
  const sharedLayout = {
    title: { text: title, font: { size: 15 }, x: 0.02, y: 1, yanchor: "top", pad: { t: 12 } },
    font: { family: "system-ui, sans-serif", color: TEXT_COLOUR },
    margin: { ...PLOT_MARGIN },
    height: 320,
  };
  const config = {
    responsive: true,
    displaylogo: false,
    showSendToCloud: false,
    modeBarButtonsToRemove: ["lasso2d", "select2d"],
  };
  return Plotly.react(id, traces, { ...sharedLayout, ...layout }, config);
}
