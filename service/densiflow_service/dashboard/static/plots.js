// The look of every plot. Plotly is large, so it is loaded when the first one is drawn.

import { h } from "./elements.js";
import { differences, middles, quantile, sortedNumbers, stretchedTicks } from "./scales.js";
import { percent } from "./wording.js";

// These read on either theme's background. The style sheet colours the axes and the text.
export const MODEL = "#1b93ad";
export const DATA = "#e07f2f";
export const FAINT = "#8d9ba5";
const PALETTE = [MODEL, DATA, "#9b72d0", "#4ba35f", "#d95f8a", "#b39a1c", "#5b84e6", FAINT];
const GOLDEN_ANGLE = 137.508; // hues so far apart never repeat
const SPIKE = 4; // times the height of all but its neighbour: a bar that would flatten the others

export const faded = (color) => `${color}73`;
export const groupColor = (k) =>
  PALETTE[k] ?? `hsl(${((k * GOLDEN_ANGLE) % 360).toFixed(1)}, 70%, ${k % 2 ? 36 : 66}%)`;

let library;
const plotly = () =>
  (library ??= new Promise((resolve, reject) => {
    const onerror = () => {
      library = null;
      reject(new Error("The plotting library did not load."));
    };
    document.head.append(
      h("script", { src: "/dashboard/plotly.min.js", onload: () => resolve(window.Plotly), onerror }),
    );
  }));

/** Plotly reads some tags in a label, so they are escaped. */
export const text = (name) =>
  String(name).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export const shortened = (name, most) => (name.length > most ? `${name.slice(0, most - 1)}…` : name);

export const plotArea = (label, style = "") => h(`div.plot${style}`, { role: "img", ariaLabel: label });

export function axis(title, range) {
  const look = {
    showline: true,
    ticks: "outside",
    ticklen: 4,
    zeroline: false,
    automargin: true,
    fixedrange: true,
  };
  return { ...look, title: { text: text(title), standoff: 8 }, range: range && [...range] };
}

export function scaledAxis(title, scale, tickCount = 4) {
  if (!scale.isStretched) return { ...axis(title, scale.range), nticks: tickCount + 2 };
  return { ...axis(title, scale.range), ...stretchedTicks(scale, tickCount) };
}

/** What a reader must know to read an axis of this scale. */
export function scaleNote({ isStretched, outside }) {
  const notes = [
    isStretched && "the long tail is compressed",
    outside > 0 && `${percent(outside)} lie off the axis`,
  ];
  return notes.filter(Boolean).join(" · ");
}

/** Pairs of a colour and its meaning. */
export const legend = (...entries) =>
  h(
    "p.legend",
    entries.map(([color, name]) => h("span", swatch(color), name)),
  );
export const swatch = (color) => h("span.swatch", { style: `background: ${color}` });

export const DENSITY_AXIS = { visible: false, rangemode: "tozero", fixedrange: true };

/** An axis of heights and the layout's annotations. A spike is cut off, and labelled with its share. */
export function heightAxis(places, heights, shares) {
  const [top, second, third] = heights.toSorted((a, b) => b - a);
  if (!(heights.length > 6 && third > 0 && top > SPIKE * third)) return [DENSITY_AXIS, { annotations: [] }];
  const ceiling = Math.max(2 * third, 1.1 * second); // so that only one is cut off
  const annotations = heights.flatMap((height, k) => {
    const look = { showarrow: false, yanchor: "top", xanchor: k < heights.length / 2 ? "left" : "right" };
    const xshift = k < heights.length / 2 ? 10 : -10;
    return height > ceiling
      ? [{ ...look, xshift, x: places[k], y: ceiling, text: `${percent(shares[k])}, cut off` }]
      : [];
  });
  return [{ ...DENSITY_AXIS, range: [0, ceiling] }, { annotations }];
}

export async function draw(area, traces, xaxis, yaxis, more = {}) {
  const Plotly = await plotly();
  await new Promise(requestAnimationFrame); // the page that holds it may be about to be shown
  if (!area.isConnected) return;
  const layout = {
    xaxis,
    yaxis: { ...yaxis },
    margin: { l: 10, r: 10, t: 10, b: 10 },
    font: { family: "system-ui, sans-serif", size: 12 },
    paper_bgcolor: "#0000",
    plot_bgcolor: "#0000",
    dragmode: false, // a swipe scrolls the page
    showlegend: false,
    ...more,
  };
  await Plotly.react(area, traces, layout, { displayModeBar: false, responsive: true });
}

/** Frees the plots within it, which are about to be removed. */
export function purge(container) {
  for (const plot of container.querySelectorAll(".js-plotly-plot")) window.Plotly.purge(plot);
}

export const line = (x, y, color = MODEL, more = {}) => ({
  x,
  y,
  mode: "lines",
  line: { color, width: 2.2 },
  hoverinfo: "skip",
  ...more,
});

/** Shares between edges, as the places and heights of a density along the scale. */
export function densityAlong(scale, edges, shares) {
  const places = edges.map(scale.place);
  const widths = differences(places);
  return { x: middles(places), y: shares.map((share, k) => Math.max(share, 0) / widths[k]), widths, shares };
}

export const curve = ({ x, y }, color, more) => line(x, y, color, more);

export function bars({ x, y, widths, shares }, color = DATA) {
  const hover = { customdata: shares, hovertemplate: "%{customdata:.1%}<extra></extra>" };
  return { type: "bar", x, y, width: widths, marker: { color: faded(color) }, ...hover };
}

/** `labels` are lines of plain text for each point, shown when the pointer is over it. */
export function dots(points, color, size = 3.5, labels = null) {
  const hovertext = labels?.map((lines) => lines.map(text).join("<br>"));
  const [x, y] = [0, 1].map((j) => points.map((point) => point[j]));
  return {
    x,
    y,
    mode: "markers",
    marker: { color, size, opacity: 0.6 },
    hovertext,
    hoverinfo: labels ? "text" : "skip",
  };
}

/** Levels are even in the square root of the density, so that the tails show too. */
export function contours({ axes, density }) {
  const z = axes[1].map((_, j) => density.map((row) => Math.sqrt(row[j])));
  const heights = sortedNumbers(z.flat());
  const visible = heights.filter((height) => height > heights.at(-1) / 200);
  const top = Math.min(heights.at(-1), SPIKE * quantile(visible, 0.8)) || 1; // a ridge must not hide the rest
  return {
    type: "contour",
    x: axes[0],
    y: axes[1],
    z,
    colorscale: [
      [0, "rgba(27, 147, 173, 0)"],
      [0.1, "rgba(27, 147, 173, 0.08)"],
      [1, "rgba(27, 147, 173, 0.11)"],
    ],
    contours: { start: top / 16, end: top, size: top / 10 },
    line: { width: 0.5, color: "rgba(27, 147, 173, 0.5)" },
    showscale: false,
    hoverinfo: "skip",
  };
}

/** The area between two curves. */
export const band = ({ x, lower, upper }) =>
  line([...x, ...x.toReversed()], [...upper, ...lower.toReversed()], MODEL, {
    name: "band",
    fill: "toself",
    fillcolor: "rgba(27, 147, 173, 0.22)",
    line: { width: 0 },
  });

/** A shaded contour for each level. The logarithm of a density is the smoother between two cells. */
export function regions({ axes, density, levels }) {
  const floor = Math.min(...levels) / 100;
  const z = axes[1].map((_, j) => density.map((row) => Math.log(Math.max(row[j], floor))));
  return levels.map((level) => ({
    type: "contour",
    x: axes[0],
    y: axes[1],
    z,
    contours: { type: "constraint", operation: "<", value: Math.log(level) },
    fillcolor: "rgba(27, 147, 173, 0.09)",
    line: { width: 1, color: MODEL },
    hoverinfo: "skip",
  }));
}
