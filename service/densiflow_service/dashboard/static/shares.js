// One column's distribution beside another: bars for labels and counts, a curve for numbers.

import { fill, guarded, h } from "./elements.js";
import { MODEL, axis, draw, faded, heightAxis, plotArea } from "./plots.js";
import {
  binEdges,
  dateTicks,
  differences,
  evenly,
  middles,
  scaleOf,
  sharesBetween,
  shortNumber,
} from "./scales.js";
import { percent } from "./wording.js";

const [BINS, MOST_LABELS, DAY] = [24, 8, 864e5];
const SERIAL_OF_1970 = 25569;
const SECONDS = { d: 86400, h: 3600, m: 60, s: 1 };

export const isTimeOfDay = (cell) => /^\d\d:\d\d/.test(cell);

/** Milliseconds, by the clock as written. NaN unless it is in ISO 8601, or is a spreadsheet's count of days. */
function instant(cell) {
  const text = String(cell).replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3");
  if (/^[\d.]+$/.test(text)) return (Number(text) - SERIAL_OF_1970) * DAY;
  const full = isTimeOfDay(text) ? `1970-01-01T${text}` : String(text).replace(" ", "T");
  const [, day, time = "T00:00"] = full.match(/^(\d{4}-\d\d(?:-\d\d)?)(T\d\d:\d\d[\d:.]*)?/) ?? [];
  return Date.parse(`${day}${time}Z`);
}

/** Of text such as `1:05:30` or `1h 5m`. A clock of two parts counts in its smaller one. */
function length(text) {
  const clock = text.match(/\d+(:\d\d)+(\.\d+)?/)?.[0].split(":") ?? [];
  const amounts = [...text.matchAll(/([\d.]+) ?([dhms])/gi)];
  const size = amounts.reduce(
    (total, [, amount, unit]) => total + amount * SECONDS[unit.toLowerCase()],
    clock.reduce((total, part) => 60 * total + Number(part), 0),
  );
  return text.startsWith("-") ? -size : size;
}

export function position(cell, kind) {
  if (kind.type === "datetime") return instant(cell);
  const isSpelled = kind.type === "duration" && /[:dhms]/i.test(cell ?? "");
  return isSpelled ? length(cell) : Number(cell ?? NaN);
}

function labelShares(kind, sets) {
  const counts = [...Map.groupBy(sets.flat(), (cell) => cell)].sort((a, b) => b[1].length - a[1].length);
  const rank = (label) => kind.labels?.indexOf(label) ?? 0;
  const values = counts
    .slice(0, MOST_LABELS)
    .map(([label]) => label)
    .sort((a, b) => rank(a) - rank(b));
  const [data, samples] = sets.map((cells) =>
    values.map((label) => cells.filter((cell) => cell === label).length / cells.length),
  );
  return { values, data, samples };
}

/** Like a report's histogram, from two lists of cells. Its `data` is the first list's. */
export function histogram(kind, ...sets) {
  if (kind.type === "category") return labelShares(kind, sets);
  const positions = sets.map((cells) => cells.map((cell) => position(cell, kind)));
  const scale = scaleOf(positions.flat());
  const isInWeeks = kind.step === "day" && scale.high - scale.low > 2 * BINS * DAY; // or weekends would form a comb
  const step = kind.type === "datetime" ? (isInWeeks ? 7 * DAY : scale.step) : (kind.step ?? 0);
  const edges = binEdges(scale, BINS, step);
  const [data, samples] = positions.map((own) => sharesBetween(edges, own));
  const isEachValue = kind.type === "integer" && differences(edges).every((width) => width === step);
  return isEachValue
    ? { values: middles(edges), data, samples }
    : { edges, example: sets[0][0], data, samples };
}

export function labelBars({ values, data, samples }, color, names, mostLabels = MOST_LABELS) {
  const most = Math.max(...data, ...samples) || 1;
  const bar = (share, paint) =>
    h("span.bar", { style: `width: ${(100 * share) / most}%; background: ${paint}` });
  const rows = values.slice(0, mostLabels).map((label, k) =>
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

/** Where the bars stand, and the axis's ticks. Bars that are unevenly spaced are drawn side by side. */
function layOut(found, kind) {
  const cells = found.values ?? found.edges;
  const places = cells.map((cell) => (typeof cell === "number" ? cell : position(cell, kind)));
  const gaps = differences(places);
  const isClock = isTimeOfDay(found.example ?? cells[0]);
  const isUneven = Math.max(...gaps) > (found.values ? 20 : 2) * Math.min(...gaps);
  if (!isUneven) {
    const x = found.values ? places : middles(places);
    if (kind.type === "datetime")
      return { x, ticks: dateTicks([places[0], places.at(-1)], Math.min(3, x.length), isClock) };
    return { x, ticks: found.values && x.length <= 8 ? { tickvals: x } : { nticks: 5 } };
  }
  const ranks = places.map((_, k) => k);
  const tickvals = [
    ...new Set(middles(evenly(0, gaps.length, kind.type === "datetime" ? 3 : 4)).map(Math.round)),
  ];
  const label = (k) =>
    kind.type === "datetime"
      ? new Date(places[k]).toISOString().slice(...(isClock ? [11, 16] : [0, 10]))
      : shortNumber(places[k], gaps[k] ?? gaps.at(-1));
  return {
    x: found.values ? ranks : middles(ranks),
    ticks: { tickvals, ticktext: tickvals.map(label) },
    isUneven,
  };
}

/** The histogram's `data` in `color`, and its `samples` in the model's. `drawAll` draws it. */
export function sharesChart(name, kind, found, color, names) {
  if (kind.type === "category") return labelBars(found, color, names);
  const [area, status] = [plotArea(`${name}: ${names.join(" and ")}`, ".small"), h("div")];
  const { x, ticks, isUneven } = layOut(found, kind);
  const trace = (side, more) => ({
    x,
    y: side ? found.samples : found.data,
    hovertemplate: `${names[side]}: %{y:.1%}<extra></extra>`,
    ...more,
  });
  const bars = (side, paint) => trace(side, { type: "bar", marker: { color: paint } });
  const line = {
    color: MODEL,
    width: 2.2,
    shape: kind.point_masses?.length ? "hvh" : "spline",
    smoothing: 0.8,
  };
  const traces = found.values
    ? [bars(0, color), bars(1, MODEL)]
    : [bars(0, faded(color)), trace(1, { mode: "lines", line })];
  const xaxis = { ...axis(""), title: null, showgrid: false, tickangle: 0, ...ticks };
  const higher = found.data.map((share, k) => Math.max(share, found.samples[k]));
  const [yaxis, annotated] = heightAxis(x, higher, higher);
  const layout = { bargap: found.values ? 0.25 : 0.06, margin: { l: 8, r: 8, t: 4, b: 4 }, ...annotated };
  area.draw = guarded(status, async () => {
    fill(status);
    await draw(area, traces, xaxis, yaxis, layout);
  });
  return [status, area, isUneven && h("p.muted", "The long tail is compressed.")];
}

/** One after another, so that the page can answer in between. */
export async function drawAll(container) {
  for (const area of container.querySelectorAll(".plot:empty")) await area.draw();
}
