// One answer about drift, and a run of them through time.

import { guarded, h } from "./elements.js";
import { DATA, FAINT, MODEL, axis, draw, legend, plotArea, text } from "./plots.js";
import { labelBars } from "./shares.js";
import { counted, percent } from "./wording.js";

const KINDS = {
  values: "Its values",
  relation: "How it goes with the rest of its row",
  blanks: "Its blanks",
  "new-labels": "New labels",
  rule: "A rule",
};
const SIDES = ["Fitted rows", "These rows"];

function columnChart({ column, kind, text: sentence, histogram }) {
  const { of, bins, reference, batch } = histogram;
  return h(
    "li.chart",
    h("h3", column),
    h("p.muted", KINDS[kind]),
    h("p", sentence.slice(column.length + 2)),
    of === "fit" && h("p.muted", "Cells that fit the rest of their row:"),
    labelBars({ values: bins, data: reference, samples: batch }, DATA, SIDES, bins.length),
  );
}

/** The verdict, and each column that is to blame, with the reference beside these rows. */
export function answerView({ drifted, size, rows, verdict, columns }, title) {
  const summary = drifted ? `At least ${percent(size)} of ${counted(rows, "row")} changed.` : `${verdict}.`;
  return h(
    "div.stack",
    h(
      "div.row.outcome",
      h(`strong.badge.${drifted ? "failed" : "succeeded"}`, drifted ? "Drifted" : "No drift"),
      h("span", title && `${title}: `, summary),
    ),
    drifted && legend([DATA, SIDES[0]], [MODEL, SIDES[1]]),
    drifted && h("ol.tiles.charts.causes", columns.map(columnChart)),
  );
}

/** The size of each window, oldest first. Its `draw` draws it. */
export function sizePlot(windows, titleOf) {
  const [area, status] = [plotArea("The share of rows that changed, in each window", ".short"), h("div")];
  const isTimed = windows.every(({ start }) => start);
  // Plotly draws a time as it is spelled, so a moment is moved to the reader's clock.
  const local = (start) => (start.endsWith("Z") ? new Date(start) : start);
  const trace = {
    type: isTimed ? "scatter" : "bar",
    mode: "lines+markers",
    x: windows.map((window) => (isTimed ? local(window.start) : text(titleOf(window)))),
    y: windows.map(({ size }) => size),
    line: { color: FAINT, width: 1.5 },
    marker: { color: windows.map(({ drifted }) => (drifted ? "#d1493c" : MODEL)), size: 8 },
    hovertemplate: "%{x}: %{y:.1%}<extra></extra>",
  };
  const top = Math.max(0.05, ...trace.y);
  const xaxis = { ...axis(""), showgrid: false, type: isTimed ? "date" : "category", nticks: 4 };
  const yaxis = { ...axis("Changed", [-0.06 * top, 1.1 * top]), tickformat: ".0%", nticks: 5 };
  const element = h("div", status, area);
  element.draw = guarded(status, () => draw(area, [trace], xaxis, yaxis));
  return element;
}
