// A density of numeric columns: its marginals, and any pair of columns.

import { getIfThere, post, rowsToFetch } from "./api.js";
import { button, card, curl, field, fill, guarded, h, select } from "./elements.js";
import { conditioning, replay } from "./explorers.js";
import {
  DATA,
  DENSITY_AXIS,
  MODEL,
  axis,
  bars,
  contours,
  curve,
  dots,
  draw,
  faded,
  plotArea,
  span,
} from "./plots.js";

const MOST_DOTS = 1200;
const MARGINALS_AT_ONCE = 10;

/** Some complete rows of the model's columns, and fewer of them to show as dots. */
export async function trainingRows({ model, dataset }) {
  const found =
    dataset && (await getIfThere(`/v1/datasets/${dataset.id}/rows?limit=${rowsToFetch(dataset, 5000)}`));
  const places = model.columns.map((name) => found?.columns.indexOf(name));
  const rows = (found?.rows ?? [])
    .map((row) => places.map((j) => row[j]))
    .filter((row) => !row.includes(null));
  return { rows, shown: rows.filter((_, k) => k % Math.ceil(rows.length / MOST_DOTS) === 0) };
}

function marginals({ model, path, rows }) {
  const [tiles, status] = [h("div.tiles.narrow"), h("div")];
  const request = (name) => ({ columns: [name], size: 200 });
  const add = guarded(status, async () => {
    const names = model.columns.slice(tiles.children.length).slice(0, MARGINALS_AT_ONCE);
    const areas = names.map((name) => tiles.appendChild(plotArea(`Density of ${name}`, ".short")));
    more.hidden = tiles.children.length === model.columns.length;
    for (const [k, name] of names.entries()) {
      const grid = await post(`${path}/grid`, request(name));
      const [values, range] = [rows.map((row) => row[model.columns.indexOf(name)]), span(grid.axes[0])];
      await draw(
        areas[k],
        [...(rows.length ? [bars(values, range)] : []), curve(grid)],
        axis(name, range),
        DENSITY_AXIS,
      );
    }
  });
  const more = button("More columns", add);
  add();
  const note = rows.length
    ? "The model's density over a histogram of the data."
    : "The training data is not available to draw.";
  return card(
    "Each column",
    note,
    status,
    tiles,
    h("div.row", more),
    curl(`${path}/grid`, request(model.columns[0])),
  );
}

function pair({ model, path, shown }, onchange) {
  const [density, samples, status] = [
    plotArea("Contours of the density, over the data"),
    plotArea("Samples from the model"),
    h("div"),
  ];
  const command = curl(path);
  const update = guarded(status, async () => {
    const columns = [x.value, y.value];
    const request = { columns, size: 90 };
    command.show(`${path}/grid`, request);
    const [grid, drawn] = await Promise.all([
      post(`${path}/grid`, request),
      post(`${path}/sample`, { columns, count: shown.length || 1000, seed: 0 }),
    ]);
    const points = shown.map((row) => columns.map((name) => row[model.columns.indexOf(name)]));
    const axes = () => columns.map((name, k) => axis(name, span(grid.axes[k])));
    fill(status);
    await draw(density, [contours(grid), dots(points, DATA, 3)], ...axes());
    await draw(samples, [dots(drawn.points, MODEL)], ...axes());
  });
  let before = model.columns.slice(0, 2);
  const changed = (event) => {
    if (x.value === y.value) event.target === x ? (y.value = before[0]) : (x.value = before[1]);
    before = [x.value, y.value];
    update();
    onchange(before);
  };
  const [x, y] = before.map((name) => select(model.columns, name, changed));
  update();
  const plots = h(
    "div.tiles",
    h("div", h("h3", "Density, with the data"), density),
    h("div", h("h3", "New samples from the model"), samples),
  );
  return card(
    "A pair of columns",
    null,
    h("div.row", field("Across", x), field("Up", y)),
    status,
    plots,
    command,
  );
}

function samplesOfOne({ model, path, rows }) {
  const [areas, status] = [
    ["The data", "Samples from the model"].map((label) => plotArea(label, ".short")),
    h("div"),
  ];
  const request = { count: rows.length || 1000, seed: 0 };
  guarded(status, async () => {
    const range = model.ranges[model.columns[0]];
    const sets = [rows.flat(), (await post(`${path}/sample`, request)).points.flat()];
    for (const [k, values] of sets.entries()) {
      const trace = { ...bars(values, range), ...(k && { marker: { color: faded(MODEL) } }) };
      await draw(areas[k], [trace], axis(model.columns[0], range), DENSITY_AXIS);
    }
  })();
  const plots = areas.map((area) => h("div", h("h3", area.ariaLabel), area));
  return card("Samples", null, status, h("div.tiles", plots), curl(`${path}/sample`, request));
}

export async function densityPart(page) {
  const [view, { model }] = [{ ...page, ...(await trainingRows(page)) }, page];
  const steps = model.method === "flow" && model.steps > 0 && !model.by && replay(view);
  return [
    marginals(view),
    model.columns.length > 1 ? pair(view, (columns) => steps && steps.choose(columns)) : samplesOfOne(view),
    steps,
    (model.columns.length > 1 || model.by) && conditioning(view),
  ];
}
