// What the plots of a density of numbers share: a random draw of rows, and each column's scale.

import { ask, drawnRows } from "./api.js";
import { densityAlong } from "./plots.js";
import { differences, evenly, scaleOf } from "./scales.js";
import { atSpread, counted } from "./wording.js";

const MOST_DOTS = 1500;
const CURVE_BINS = 80;

async function fittedRows(page) {
  const { columns, positions, values, written } = await drawnRows(page, MOST_DOTS);
  const places = page.model.columns.map((name) => columns.indexOf(name));
  const rows = values.map((row, k) => ({
    point: places.map((j) => row[j]),
    name: `Row ${(positions[k] + 1).toLocaleString("en")}`,
    label: written[k][columns.indexOf(page.model.by)],
  }));
  return rows.filter(({ point }) => !point.includes(null));
}

export async function sampledRows(page, count) {
  const { points } = await ask(page, "sample", { count, seed: 0 });
  return points.map((point) => ({ point, name: "A sample" }));
}

/** Complete rows of the data, or samples if there are none to be had. */
export async function cloudOf(page) {
  const { model, dataset, weights } = page;
  const data = dataset ? await fittedRows(page) : [];
  const rows = data.length ? data : await sampledRows(page, MOST_DOTS);
  const scales = new Map(model.columns.map((name, j) => [name, scaleOf(rows.map(({ point }) => point[j]))]));
  const isDrawn = weights || dataset?.rows > MOST_DOTS;
  const drawn = isDrawn ? `, drawn at random${weights ? " by their weights" : ""}` : "";
  const about = data.length
    ? `${counted(rows.length, "row")} of the data${drawn}`
    : counted(rows.length, "sample");
  return { rows, scales, about, isData: data.length > 0 };
}

/** The rows' places along these columns, and the lines that label each. */
export function placed({ model }, scales, rows, names) {
  const cells = ({ point }) => names.map((name) => point[model.columns.indexOf(name)]);
  const described = (value, k) => `${names[k]}: ${atSpread(value, scales.get(names[k]).spread / 10)}`;
  return {
    points: rows.map((row) => cells(row).map((value, k) => scales.get(names[k]).place(value))),
    labels: rows.map((row) => [row.name, ...cells(row).map(described)]),
  };
}

/** The request for a column's curve. Unlike a grid, the CDF misses no spike, and needs no integral at each point. */
export function curveRequest(column, scale, given) {
  return { column, values: evenly(...scale.range, CURVE_BINS).map(scale.value), given };
}

/** Evens out the noise of an estimated CDF, but leaves a spike or an edge as it is. */
function evenedOut(shares) {
  return shares.map((share, k) => {
    const [before, after] = [shares[k - 1] ?? share, shares[k + 1] ?? share];
    const isSteep = Math.max(before, share, after) > 4 * Math.min(before, share, after);
    return isSteep ? share : (before + 2 * share + after) / 4;
  });
}

export async function modelCurve(page, request, scale) {
  const { probability, approximate, warnings } = await ask(page, "cdf", request);
  const shares = differences(probability);
  return {
    ...densityAlong(scale, request.values, approximate ? evenedOut(evenedOut(shares)) : shares),
    warnings,
  };
}
