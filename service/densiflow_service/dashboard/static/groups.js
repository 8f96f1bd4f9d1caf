// Which rows belong together, a new fit with other groups, and real series beside copied ones.

import { ask, post, rowsAt, rowsOf } from "./api.js";
import { card, curl, exclusive, field, fill, guarded, h, loading, select, table } from "./elements.js";
import { modelled } from "./names.js";
import { DATA, MODEL, axis, draw, line, plotArea } from "./plots.js";
import { originalRequest } from "./rules.js";
import { dateTicks } from "./scales.js";
import { isTimeOfDay, position } from "./shares.js";
import { inPlainWords, listed } from "./wording.js";

const KEY_LABELS = ["Rows belong together by", "Within that, by", "And within that, by"];
const LINE_TYPES = ["number", "integer", "duration"];
const [WHOLE_ROWS, WHOLE_CELLS, SHOWN_ROWS, SHOWN_GROUPS] = [10_000, 200_000, 1000, 15];

function found({ groups, order }) {
  const rows = groups.map(({ key, columns, reason }) => [
    key,
    columns.length ? listed(columns, 12) : "–",
    h("span.muted", inPlainWords(reason)),
  ]);
  const ordered = groups.length
    ? `The rows of a group are in the order of ${order}.`
    : `The table is one series, in the order of ${order}.`;
  return [
    rows.length > 0 && table(["Key", "The same in all its rows", "Why"], rows),
    order ? h("p", ordered) : !rows.length && h("p.empty", "Each row was taken as independent."),
  ];
}

async function correction(page) {
  const { model } = page;
  const original = await originalRequest(page);
  const among = (names, value) => select([["", "Nothing"], ...names], value);
  const labels = [...KEY_LABELS, ...model.groups.slice(KEY_LABELS.length).map(() => KEY_LABELS.at(-1))];
  const keys = labels.map((_, level) => among(model.columns, model.groups[level]?.key));
  const canOrder = (name) => [...LINE_TYPES, "datetime", "id"].includes(model.types[name].type);
  const order = among(model.columns.filter(canOrder), model.order);
  const request = () => ({
    ...original,
    groups: keys.map(({ value }) => value).filter(Boolean),
    order: order.value || undefined,
  });
  const [status, command] = [h("div"), curl("/v1/jobs", request())];
  const start = h("button.primary", "Fit again with these groups");
  const onsubmit = exclusive(start, status, async () => {
    location.hash = `#/jobs/${(await post("/v1/jobs", request())).id}`;
  });
  const fields = keys.map((control, level) => field(labels[level], control));
  return h(
    "form.stack",
    { onsubmit, oninput: () => command.show("/v1/jobs", request()) },
    h("div.row", fields, field("In the order of", order)),
    h("div.row", start),
    status,
    command,
  );
}

const byName = (columns, cells) => Object.fromEntries(columns.map((name, j) => [name, cells[j]]));

/** All the rows of a short table, and the first of a long one. */
async function realRows({ model, dataset }) {
  const isShort = dataset.rows <= Math.min(WHOLE_ROWS, WHOLE_CELLS / dataset.columns.length);
  const firsts = Array.from({ length: Math.min(SHOWN_ROWS, dataset.rows) }, (_, k) => k);
  const rows = await (isShort ? rowsOf(dataset.id, { limit: WHOLE_ROWS }) : rowsAt(dataset.id, firsts));
  const isText = (name) => ["datetime", "id"].includes(model.types[name]?.type);
  const cells = (k) => rows.columns.map((name, j) => (isText(name) ? rows.written : rows.values)[k][j]);
  return rows.values.map((_, k) => byName(rows.columns, cells(k)));
}

/** A few groups, each as its times and its rows in their order. */
function seriesOf(model, rows) {
  const key = model.groups[0]?.key;
  const timed = rows
    .map((row) => ({ row, time: position(row[model.order], model.types[model.order]) }))
    .filter(({ time }) => Number.isFinite(time));
  const groups = [...Map.groupBy(timed, ({ row }) => key && row[key]).values()].slice(0, SHOWN_GROUPS);
  return groups.map((group) => group.toSorted((a, b) => a.time - b.time).slice(0, SHOWN_ROWS));
}

function rangeOf(values) {
  const known = values.filter(Number.isFinite);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const margin = 0.03 * (high - low) || 1;
  return [low - margin, high + margin];
}

function timeAxis({ order, types }, points) {
  const range = rangeOf(points.map(({ time }) => time));
  if (types[order].type !== "datetime") return axis(order, range);
  return { ...axis(order, range), ...dateTicks(range, 3, isTimeOfDay(points[0].row[order])) };
}

async function drawSeries(outlet, model, sides, name) {
  const value = ({ row }) => position(row[name], model.types[name]);
  const points = sides.flatMap(({ series }) => series.flat());
  const areas = sides.map(({ title }) => plotArea(`${name} by ${model.order}: ${title}`, ".short"));
  fill(outlet, sides.map(({ title }, k) => h("div.chart", h("h3", title), areas[k])));
  for (const [k, { series, color }] of sides.entries()) {
    const look = { line: { color, width: 1.3 }, connectgaps: true };
    const traces = series.map((own) => line(own.map(({ time }) => time), own.map(value), color, look));
    await draw(areas[k], traces, timeAxis(model, points), axis(name, rangeOf(points.map(value))));
  }
}

function seriesCard(page) {
  const { model, dataset, path } = page;
  const constants = model.groups.flatMap(({ columns }) => columns);
  const names = modelled(model).filter(
    (name) => LINE_TYPES.includes(model.types[name].type) && name !== model.order && !constants.includes(name),
  );
  if (!names.length) return null;
  const [outlet, status] = [h("div.tiles"), h("div")];
  const request = { count: Math.min(model.rows, SHOWN_ROWS), seed: 0 };
  let sides;
  async function bothSides() {
    fill(status, loading("Making a copy…"));
    const [real, copy] = await Promise.all([dataset && realRows(page), ask(page, "sample", request)]);
    const copied = copy.points.map((cells) => byName(copy.columns, cells));
    return [
      real && { title: "Data", color: DATA, series: seriesOf(model, real) },
      { title: "Samples", color: MODEL, series: seriesOf(model, copied) },
    ].filter((side) => side?.series.length);
  }
  const show = guarded(status, async () => {
    sides ??= await bothSides();
    fill(status);
    await drawSeries(outlet, model, sides, column.value);
  });
  const column = select(names, names[0], show);
  show();
  const note = model.groups.length
    ? "Each line is one group. The copied ones are new, and should move as the real ones do."
    : "The copy is a new course, which should move as the real one does.";
  const chooser = h("div.row", field("Column", column));
  return card("Real and copied series", note, chooser, status, outlet, curl(`${path}/sample`, request));
}

export async function groupsPart(page) {
  const { model, dataset, path } = page;
  const note = "Rows that share a key are copied together, and inform one another.";
  return [
    card("Rows that belong together", note, found(model), dataset ? await correction(page) : curl(path)),
    model.order && seriesCard(page),
  ];
}
