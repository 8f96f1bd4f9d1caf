// The clusters of a model, or its classes: where they lie, how large they are, and what is typical of each.

import { post } from "./api.js";
import { trainingRows } from "./density.js";
import { card, curl, field, fill, guarded, h, number, percent, select, table } from "./elements.js";
import { PALETTE, axis, dots, draw, legend, plotArea, swatch } from "./plots.js";

const [DRAWS, MOST_COLUMNS] = [1000, 12];
const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];

export async function classesPart(page) {
  const { model, path } = page;
  const { shown } = await trainingRows(page);
  const points = shown.length
    ? shown
    : (await post(`${path}/sample`, { count: DRAWS, seed: 0, columns: model.columns })).points;
  const { labels } = await post(`${path}/classify`, { points });
  const clustered = model.method === "cluster";
  const groups = model.classes.map((label, k) => ({
    name: clustered ? `Cluster ${label}` : label,
    color: PALETTE[k % PALETTE.length],
    rows: points.filter((_, row) => labels[row] === label),
  }));

  const [area, status] = [plotArea(`Rows, coloured by their likeliest ${model.by}`), h("div")];
  const update = guarded(status, async () => {
    const [across, up] = [x.selectedIndex, y.selectedIndex];
    const single = model.columns.length === 1; // each group then gets a line of its own
    const traces = groups.map(({ rows, color }, k) =>
      dots(
        rows.map((row) => [row[across], single ? k : row[up]]),
        color,
        5,
      ),
    );
    fill(status);
    await draw(area, traces, axis(x.value), single ? { visible: false } : axis(y.value));
  });
  const [x, y] = [0, 1].map((j) => select(model.columns, model.columns[j], update));
  update();

  const columns = model.columns.slice(0, MOST_COLUMNS);
  const profiles = groups.map(({ name, color, rows }) => [
    [swatch(color), name],
    percent(rows.length / points.length),
    ...columns.map((_, j) => number(median(rows.map((row) => row[j])))),
  ]);
  const source = `${number(points.length)} ${shown.length ? "rows of the data" : "samples"}`;
  return [
    card(
      clustered ? "Clusters" : "Classes",
      `${source}, each in the colour of its likeliest ${model.by}.`,
      model.columns.length > 2 && h("div.row", field("Across", x), field("Up", y)),
      legend(...groups.map(({ color, name }) => [color, name])),
      status,
      area,
      curl(`${path}/classify`, { points: points.slice(0, 2) }),
    ),
    card(
      "What is typical of each",
      "Its share of those rows, and each column's median.",
      table([clustered ? "Cluster" : "Class", "#Share", ...columns.map((name) => `#${name}`)], profiles),
    ),
  ];
}
