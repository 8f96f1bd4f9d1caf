// One column's distribution beside another: bars for labels and counts, a curve for numbers.

import { h, number, percent } from "./elements.js";
import { DENSITY_AXIS, MODEL, axis, draw, faded, plotArea } from "./plots.js";

const [BINS, MOST_LABELS] = [24, 8];
const TIME_OF_DAY = /^\d\d:\d\d/;

/** Milliseconds, by the clock as written. NaN unless the text is in ISO 8601. */
export function instant(text) {
  const full = TIME_OF_DAY.test(text) ? `1970-01-01T${text}` : String(text).replace(" ", "T");
  const [, day, time = "T00:00"] = full.match(/^(\d{4}-\d\d(?:-\d\d)?)(T\d\d:\d\d[\d:.]*)?/) ?? [];
  return Date.parse(`${day}${time}Z`);
}

export const position = (cell, kind) => (kind.type === "datetime" ? instant(cell) : Number(cell));
export const dateAxis = (example) => ({
  type: "date",
  ...(TIME_OF_DAY.test(example) && { tickformat: "%H:%M" }),
});

/** A model's value at the precision of its column. */
export function readable(value, kind) {
  if (typeof value !== "number" || kind?.type === "category") return String(value);
  if (kind?.type === "integer") return Math.abs(value) < 1e4 ? String(value) : value.toLocaleString("en");
  const decimals = kind?.step >= 1e-6 && Math.max(0, Math.ceil(-Math.log10(kind.step) - 1e-9));
  return decimals === false
    ? number(value, 5)
    : value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

/** Like a report's histogram, from two lists of cells. Its `data` is the first list's. */
export function histogram(kind, ...sets) {
  const shares = (placeOf, size) => {
    const [data, samples] = sets.map((cells) => {
      const found = Array(size).fill(0);
      for (const place of cells.map(placeOf))
        if (place >= 0 && place < size) found[place] += 1 / cells.length;
      return found;
    });
    return { data, samples };
  };
  if (kind.type === "category") {
    const counts = [...Map.groupBy(sets.flat(), (cell) => cell)].sort((a, b) => b[1].length - a[1].length);
    const rank = (label) => kind.labels?.indexOf(label) ?? 0;
    const values = counts
      .slice(0, MOST_LABELS)
      .map(([label]) => label)
      .sort((a, b) => rank(a) - rank(b));
    return { values, ...shares((cell) => values.indexOf(cell), values.length) };
  }
  const sorted = sets.map((cells) => cells.map((cell) => position(cell, kind)).sort((a, b) => a - b));
  const ends = sorted.flatMap((own) => [0.005, 0.995].map((level) => own[Math.floor(level * own.length)]));
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const step = kind.type === "datetime" ? (kind.step === "day" ? 864e5 : 0) : (kind.step ?? 0);
  // Whole steps, and whole weeks, or the bins would form a comb.
  const unit = step === 864e5 && high - low > 2 * BINS * step ? 7 * step : step;
  const width = (unit ? unit * Math.ceil((high - low + unit) / BINS / unit) : (high - low) / BINS) || 1;
  const size = Math.floor((high - low + step / 2) / width) + 1;
  const found = shares((cell) => Math.floor((position(cell, kind) - low + step / 2) / width), size);
  const starts = Array.from({ length: size + 1 }, (_, k) => low + k * width);
  return kind.type === "integer" && width === step
    ? { values: starts.slice(0, -1), ...found }
    : { edges: starts, example: sets[0][0], ...found };
}

function labelBars({ values, data, samples }, color, names) {
  const most = Math.max(...data, ...samples) || 1;
  const bar = (share, fill) =>
    h("span.bar", { style: `width: ${(100 * share) / most}%; background: ${fill}` });
  const rows = values.slice(0, MOST_LABELS).map((label, k) =>
    h(
      "li",
      h("span.label", { title: label }, String(label)),
      h("span.bars", bar(data[k], color), bar(samples[k], MODEL)),
      h(
        "span.figures",
        [data[k], samples[k]].map((share, side) =>
          h("span", h("span.unseen", `${names[side]} `), percent(share)),
        ),
      ),
    ),
  );
  return h("ul.labels", rows);
}

/** The histogram's `data` in `color`, and its `samples` in the model's. `drawAll` draws it. */
export function sharesChart(name, kind, found, color, names) {
  if (kind.type === "category") return labelBars(found, color, names);
  const area = plotArea(`${name}: ${names.join(" and ")}`, ".small");
  const cells = found.values ?? found.edges;
  const places = cells.map((cell) => (typeof cell === "number" ? cell : position(cell, kind)));
  const x = found.values ? places : places.slice(1).map((edge, k) => (edge + places[k]) / 2);
  const trace = (side, more) => ({
    x,
    y: side ? found.samples : found.data,
    hovertemplate: `${names[side]}: %{y:.1%}<extra></extra>`,
    ...more,
  });
  const bars = (side, fill) => trace(side, { type: "bar", marker: { color: fill } });
  const line = {
    color: MODEL,
    width: 2.2,
    shape: kind.point_masses?.length ? "hvh" : "spline",
    smoothing: 0.8,
  };
  const traces = found.values
    ? [bars(0, color), bars(1, MODEL)]
    : [bars(0, faded(color)), trace(1, { mode: "lines", line })];
  const ticks =
    kind.type === "datetime"
      ? dateAxis(found.example ?? cells[0])
      : found.values && x.length <= 12 && { tickvals: x };
  const xaxis = {
    ...axis(""),
    title: null,
    showgrid: false,
    nticks: kind.type === "datetime" ? 4 : 5,
    tickangle: 0,
    ...ticks,
  };
  const layout = { bargap: found.values ? 0.25 : 0.06, margin: { l: 8, r: 8, t: 4, b: 4 } };
  return Object.assign(area, { draw: () => draw(area, traces, xaxis, DENSITY_AXIS, layout) });
}

/** One after another, so that the page can answer in between. */
export async function drawAll(container) {
  for (const area of container.querySelectorAll(".plot:empty")) await area.draw();
}
