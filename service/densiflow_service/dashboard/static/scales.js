// Where a column's values go along an axis, so that neither a long tail nor a wild value hides the rest.

import { atSpread, number } from "./wording.js";

const LONG_TAIL = 15; // interquartile ranges, of the bulk's width
const [DAY, HOUR] = [864e5, 36e5];

export const sortedNumbers = (values) => values.filter(Number.isFinite).sort((a, b) => a - b);
export const quantile = (sorted, level) =>
  sorted[Math.min(Math.floor(level * sorted.length), sorted.length - 1)];
export const evenly = (low, high, count) =>
  Array.from({ length: count + 1 }, (_, k) => low + ((high - low) * k) / count);
export const middles = (edges) => edges.slice(1).map((edge, k) => (edge + edges[k]) / 2);
export const differences = (values) => values.slice(1).map((value, k) => value - values[k]);

/** The commonest value would make the quartiles one, as it does in a column of mostly zeros. */
function withoutCommonest(sorted) {
  const runs = [...Map.groupBy(sorted, (value) => value)];
  const [commonest] = runs.reduce((best, run) => (run[1].length > best[1].length ? run : best));
  return runs.length > 1 ? sorted.filter((value) => value !== commonest) : sorted;
}

/** All the values, but for a few at either end that lie far from the others. */
function bulk(sorted) {
  const spare = sorted.length < 10 ? 0 : Math.ceil(0.005 * sorted.length);
  const [low, high] = [sorted[spare], sorted.at(-1 - spare)];
  const reach = (high - low) / 4 || Infinity;
  return [sorted.find((value) => value >= low - reach), sorted.findLast((value) => value <= high + reach)];
}

export function shortNumber(value, spread = Math.abs(value)) {
  if (spread < Math.abs(value) / 50) return atSpread(value, 10 * spread);
  const isLarge = Math.abs(value) >= 1e4 && Math.abs(value) < 1e15;
  return isLarge
    ? value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 2 })
    : number(value, 2);
}

/**
 * `place` gives a value's position and `value` is its inverse. They are the identity unless the
 * column has a long tail: the axis is then linear near the bulk and logarithmic beyond.
 */
export function scaleOf(values) {
  const sorted = sortedNumbers(values);
  if (!sorted.length) sorted.push(0);
  const [low, high] = bulk(sorted);
  const others = withoutCommonest(sorted);
  const [first, median, third] = [0.25, 0.5, 0.75].map((level) => quantile(others, level));
  const isStretched = third > first && high - low > LONG_TAIL * (third - first);
  const isOneSided = first > low && first - low < third - first;
  const [origin, unit] = isOneSided ? [low, first - low] : [median, (third - first) / 2];
  const exactPlace = isStretched ? (value) => Math.asinh((value - origin) / unit) : (value) => value;
  const value = isStretched ? (position) => origin + unit * Math.sinh(position) : (position) => position;
  const margin = (exactPlace(high) - exactPlace(low)) / 20 || Math.abs(low) / 10 || 1;
  const range = [exactPlace(low) - margin, exactPlace(high) + margin];
  const reach = 100 * margin; // a browser cannot draw a dot at any distance, even out of sight
  const place = (own) => Math.min(Math.max(exactPlace(own), range[0] - reach), range[1] + reach);
  const outside =
    sorted.filter((own) => place(own) < range[0] || place(own) > range[1]).length / sorted.length;
  const gaps = differences([...new Set(sorted)]);
  const step = gaps.reduce((least, gap) => Math.min(least, gap), Infinity);
  return { place, value, range, low, high, step, isStretched, outside, spread: third - first || high - low };
}

/** Round values at about even places along a stretched axis. */
export function stretchedTicks({ place, value, low, high, spread }, count) {
  const isNearZero = Math.min(Math.abs(low), Math.abs(high)) < 3 * spread || low * high < 0;
  const rounded = (own) => {
    if (Math.abs(own) < spread / 20 && isNearZero) return 0;
    const unit = 10 ** Math.floor(Math.log10(isNearZero ? Math.abs(own) : spread));
    return Math.round(own / unit) * unit;
  };
  const values = [
    ...new Set(
      middles(evenly(place(low), place(high), count))
        .map(value)
        .map(rounded),
    ),
  ];
  return {
    tickvals: values.map(place),
    ticktext: values.map((own) => shortNumber(own, isNearZero ? undefined : spread)),
  };
}

/** A few short labels between two instants. Plotly's own run together on a narrow axis. */
export function dateTicks([low, high], count, isTimeOfDay) {
  const gap = (high - low) / count;
  const time = { hour: "2-digit", minute: "2-digit" };
  const start = (ms, hasMonth) =>
    Date.UTC(new Date(ms).getUTCFullYear(), hasMonth ? new Date(ms).getUTCMonth() : 0);
  const floor = (unit) => (ms) => Math.round(ms / unit) * unit;
  const [, snap, format] = [
    [isTimeOfDay ? Infinity : 500 * DAY, (ms) => start(ms + 182 * DAY, false), { year: "numeric" }],
    [
      isTimeOfDay ? Infinity : 45 * DAY,
      (ms) => start(ms + 15 * DAY, true),
      { year: "numeric", month: "short" },
    ],
    [isTimeOfDay ? Infinity : DAY, floor(DAY), { month: "short", day: "numeric" }],
    [2 * HOUR, floor(HOUR), time],
    [12e4, floor(6e4), time],
    [0, floor(1e3), { ...time, second: "2-digit" }],
  ].find(([least]) => gap >= least);
  const tickvals = middles(evenly(low, high, count)).map(snap);
  return {
    tickvals,
    ticktext: tickvals.map((ms) => new Date(ms).toLocaleString("en-GB", { ...format, timeZone: "UTC" })),
  };
}

/**
 * About `count` bins over the scale's bulk. Each holds a whole number of the column's `step`s, or
 * rounded values would form a comb.
 */
export function binEdges(scale, count, step = scale.step) {
  const { place, value, low, high } = scale;
  const isRounded = step > 0 && step < Infinity && (scale.isStretched || step > (high - low) / count / 50);
  if (!isRounded) return evenly(...scale.range, count).map(value);
  const start = low - step / 2;
  if (scale.isStretched) {
    const steps = evenly(place(low), place(high + step), count).map((position) =>
      Math.round((value(position) - low) / step),
    );
    return [...new Set(steps)].map((whole) => start + whole * step);
  }
  const width = step * Math.ceil((high - low + step) / count / step - 1e-9);
  const bins = Math.floor((high - start) / width) + 1;
  return evenly(start, start + bins * width, bins);
}

/** The share of all the values that lies between each two edges. */
export function sharesBetween(edges, values) {
  const shares = Array(edges.length - 1).fill(0);
  for (const value of values) {
    const bin = edges.findLastIndex((edge) => edge <= value);
    if (bin >= 0 && bin < shares.length) shares[bin] += 1 / values.length;
  }
  return shares;
}
