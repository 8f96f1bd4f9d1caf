// The look of every plot. Plotly is large, so it is loaded when the first one is drawn.

import { h } from "./elements.js";

// These read on either theme's background. The style sheet colours the axes and the text.
export const MODEL = "#1b93ad";
export const DATA = "#e07f2f";
export const FAINT = "#8d9ba5";
export const PALETTE = [MODEL, DATA, "#9b72d0", "#4ba35f", "#d95f8a", "#b39a1c", "#5b84e6", FAINT];
export const faded = (color) => `${color}73`;

let library;
const plotly = () =>
  (library ??= new Promise((resolve, reject) => {
    const onerror = () => ((library = null), reject(new Error("The plotting library did not load.")));
    document.head.append(
      h("script", { src: "/dashboard/plotly.min.js", onload: () => resolve(window.Plotly), onerror }),
    );
  }));

/** Plotly reads some tags in a label, so they are escaped. */
export const text = (name) =>
  String(name).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export const plotArea = (label, style = "") => h(`div.plot${style}`, { role: "img", ariaLabel: label });
export const span = (values) => [values[0], values.at(-1)];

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

/** Pairs of a colour and its meaning. */
export const legend = (...entries) =>
  h(
    "p.legend",
    entries.map(([color, name]) => h("span", swatch(color), name)),
  );
export const swatch = (color) => h("span.swatch", { style: `background: ${color}` });

export const DENSITY_AXIS = { visible: false, rangemode: "tozero", fixedrange: true };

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

export function curve({ axes, density }, color = MODEL, more = {}) {
  return {
    x: axes[0],
    y: density,
    mode: "lines",
    line: { color, width: 2.2 },
    hovertemplate: "%{x:.4g}: %{y:.3g}<extra></extra>",
    ...more,
  };
}

export function bars(values, [low, high]) {
  const size = (high - low) / Math.min(45, Math.ceil(1.3 * Math.sqrt(values.length)) + 4);
  // Bins that do not hold the same number of rounded values would show a false comb.
  const distinct = [...new Set(values)].sort((a, b) => a - b);
  const step = Math.min(...distinct.slice(1).map((value, k) => value - distinct[k]));
  const xbins =
    step > size / 8 && step < size * 8
      ? { start: distinct[0] - step / 2, size: step * Math.ceil(size / step) }
      : { size };
  const marker = { color: faded(DATA) };
  const inside = values.filter((value) => value >= low - size && value <= high + size);
  return {
    type: "histogram",
    x: inside,
    y: inside.map(() => 1 / values.length / xbins.size),
    histfunc: "sum",
    xbins,
    marker,
    hoverinfo: "skip",
  };
}

export function dots(points, color, size = 3.5) {
  const marker = { color, size, opacity: 0.6 };
  return {
    x: points.map((point) => point[0]),
    y: points.map((point) => point[1]),
    mode: "markers",
    marker,
    hoverinfo: "skip",
  };
}

/** Levels are even in the square root of the density, so that the tails show too. */
export function contours({ axes, density }) {
  const z = axes[1].map((_, j) => density.map((row) => Math.sqrt(row[j])));
  const top = z.reduce((most, row) => Math.max(most, ...row), 0) || 1;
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
