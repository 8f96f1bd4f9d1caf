// A model's page: its score, its marginals, and any pair of columns.

import { get, post, send } from "./api.js";
import { deleteButton } from "./dataset.js";
import { button, card, curl, field, fill, guarded, h, heading, link, nats, number, select, warnings, when } from "./elements.js";
import { conditioning, replay } from "./explorers.js";
import { DATA, DENSITY_AXIS, MODEL, axis, bars, contours, curve, dots, draw, plotArea, span } from "./plots.js";

const MOST_DOTS = 1200;
const MARGINALS_AT_ONCE = 10;

/** Some complete rows of the model's columns; none if the dataset is gone or the key may not read it. */
async function trainingRows(model) {
  if (!model.dataset_id) return [];
  const found = await get(`/v1/datasets/${model.dataset_id}/rows?limit=5000`).catch(() => null);
  const places = model.columns.map((name) => found?.columns.indexOf(name));
  return (found?.rows ?? []).map((row) => places.map((j) => row[j])).filter((row) => !row.includes(null));
}

function facts(model) {
  const { held_out_log_likelihood: score, standard_error: error } = model.score;
  const entries = [
    ["Held-out log-likelihood", [nats(score), h("small", ` ± ${nats(error)}`)]],
    ["Method", model.method],
    ["Rows", number(model.rows)],
    model.classes.length ? ["Classes", model.classes.length] : ["Columns", model.columns.length],
  ];
  return h("dl.tiles.facts", entries.map(([name, value]) => h("div", h("dt", name), h("dd", value))));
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
      await draw(areas[k], [...(rows.length ? [bars(values, range)] : []), curve(grid)], axis(name, range), DENSITY_AXIS);
    }
  });
  const more = button("More columns", add);
  add();
  const note = rows.length ? "The model's density over a histogram of the data." : "The training data is not available to draw.";
  return card("Each column", note, status, tiles, h("div.row", more), curl(`${path}/grid`, request(model.columns[0])));
}

function pair({ model, path, shown }, onchange) {
  const [density, samples, status] = [plotArea("Contours of the density, over the data"), plotArea("Samples from the model"), h("div")];
  const command = curl(path);
  const update = guarded(status, async () => {
    const columns = [x.value, y.value];
    const request = { columns, size: 90 };
    command.show(`${path}/grid`, request);
    const [grid, drawn] = await Promise.all([post(`${path}/grid`, request), post(`${path}/sample`, { columns, count: shown.length || 1000, seed: 0 })]);
    const points = shown.map((row) => columns.map((name) => row[model.columns.indexOf(name)]));
    const axes = () => columns.map((name, k) => axis(name, span(grid.axes[k])));
    fill(status);
    await draw(density, [contours(grid), dots(points, DATA, 2.3)], ...axes());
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
  const plots = h("div.tiles", h("div", h("h3", "Density, with the data"), density), h("div", h("h3", "New samples from the model"), samples));
  return card("A pair of columns", null, h("div.row", field("Across", x), field("Up", y)), status, plots, command);
}

function samplesOfOne({ model, path, rows }) {
  const [areas, status] = [["The data", "Samples from the model"].map((label) => plotArea(label, ".short")), h("div")];
  const request = { count: rows.length || 1000, seed: 0 };
  guarded(status, async () => {
    const range = model.ranges[model.columns[0]];
    const sets = [rows.flat(), (await post(`${path}/sample`, request)).points.flat()];
    for (const [k, values] of sets.entries()) {
      const trace = { ...bars(values, range), ...(k && { marker: { color: "#8fc1cc" } }) };
      await draw(areas[k], [trace], axis(model.columns[0], range), DENSITY_AXIS);
    }
  })();
  const plots = areas.map((area) => h("div", h("h3", area.ariaLabel), area));
  return card("Samples", null, status, h("div.tiles", plots), curl(`${path}/sample`, request));
}

export async function modelPage(name) {
  const model = await get(`/v1/models/${name}`);
  const [path, status] = [`/v1/models/${model.id}`, h("div")];
  const [rows, aliases] = await Promise.all([trainingRows(model), get("/v1/aliases?limit=500")]);
  const view = { model, path, rows, shown: rows.filter((_, k) => k % Math.ceil(rows.length / MOST_DOTS) === 0) };
  const download = guarded(status, async () => {
    const href = URL.createObjectURL(await (await send("GET", `${path}/file`)).blob());
    h("a", { href, download: `${model.id}.safetensors` }).click();
    URL.revokeObjectURL(href);
  });
  const listed = model.columns.slice(0, 4).join(", ") + (model.columns.length > 4 ? ` and ${model.columns.length - 4} more` : "");
  const title = aliases.items.find((alias) => alias.model_id === model.id)?.name ?? `Density of ${listed}`;
  const origin = [`${when(model.created_at)} · `, rows.length > 0 && [link(`datasets/${model.dataset_id}`, "its dataset"), " · "], model.id];
  const steps = model.method === "flow" && model.steps > 0 && !model.by && replay(view);
  return [
    heading(title, origin, button("Download", download), deleteButton("model", model.id, status)),
    status,
    card(null, null, facts(model), curl(path)),
    warnings(model.warnings),
    marginals(view),
    model.columns.length > 1 ? pair(view, (columns) => steps && steps.choose(columns)) : samplesOfOne(view),
    steps,
    (model.columns.length > 1 || model.by) && conditioning(view),
  ];
}
