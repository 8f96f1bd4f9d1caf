// A density of numeric columns: its marginals, and any pair of columns.

import { ask, get } from "./api.js";
import { cloudOf, curveRequest, modelCurve, placed, sampledRows } from "./cloud.js";
import { button, card, curl, field, fill, guarded, h, loading, select } from "./elements.js";
import { conditioning, replay } from "./explorers.js";
import {
  DATA,
  MODEL,
  band,
  bars,
  curve,
  densityAlong,
  dots,
  draw,
  heightAxis,
  plotArea,
  regions,
  scaleNote,
  scaledAxis,
} from "./plots.js";
import { binEdges, differences, evenly, sharesBetween } from "./scales.js";
import { percent } from "./wording.js";

const MARGINALS_AT_ONCE = 10;
const LONG_FLOW = 2000; // maps, beyond which an integral at each cell of a fine grid takes many seconds
const REGIONS = [0.5, 0.9, 0.99]; // the probabilities that the contours hold
const BAND = 0.9;

const binsFor = (scale, rows) => binEdges(scale, Math.min(40, Math.ceil(1.3 * Math.sqrt(rows)) + 4));

/** Of all the rows, by their weights. */
async function dataHistogram({ dataset, weights }, column, scale) {
  const edges = binsFor(scale, dataset.rows);
  const query = new URLSearchParams([["column", column], ...edges.map((edge) => ["values", edge])]);
  if (weights) query.set("weights", weights);
  const { probability } = await get(`/v1/datasets/${dataset.id}/ecdf?${query}`);
  return densityAlong(scale, edges, differences(probability));
}

/** The fit's uncertainty about a column's density along its scale. */
async function densityBand(page, column, scale) {
  const size = scale.isStretched ? 400 : 100; // a grid is even in the values
  const request = { columns: [column], size, ranges: [scale.range.map(scale.value)], band: BAND };
  const { axes, lower, upper } = await ask(page, "grid", request);
  const x = axes[0].map(scale.place);
  const step = 1e-4 * (scale.range[1] - scale.range[0]);
  const slopes = x.map((place) => (scale.value(place + step) - scale.value(place)) / step);
  const along = (densities) => densities.map((density, k) => density * slopes[k]);
  return { x, lower: along(lower), upper: along(upper) };
}

function marginal(page, name, scale) {
  const [area, status] = [plotArea(`Density of ${name}`, ".short"), h("div")];
  const load = guarded(status, async () => {
    fill(status);
    const data = page.dataset && (await dataHistogram(page, name, scale));
    const model = await modelCurve(page, curveRequest(name, scale), scale);
    const { x, y, shares } = data || model;
    const traces = [...(data ? [bars(data)] : []), curve(model)];
    const show = (shown) => draw(area, shown, scaledAxis("", scale, 3), ...heightAxis(x, y, shares));
    await show(traces);
    if (page.model.details.replicates) await show([...traces, band(await densityBand(page, name, scale))]);
  });
  return { load, element: h("div.chart", h("h3", name), status, area, h("p.muted", scaleNote(scale))) };
}

function marginals(page, { scales }) {
  const { model, path, dataset, weights } = page;
  const tiles = h("div.tiles.charts.wide");
  async function add() {
    const names = model.columns.slice(tiles.children.length).slice(0, MARGINALS_AT_ONCE);
    const added = names.map((name) => marginal(page, name, scales.get(name)));
    tiles.append(...added.map(({ element }) => element));
    more.hidden = tiles.children.length === model.columns.length;
    for (const { load } of added) await load();
  }
  const more = button("More columns", add);
  add();
  const rows = weights ? `all the rows, weighted by ${weights}` : "all the rows";
  const note = dataset
    ? `The model's density over a histogram of ${rows}.`
    : "The model's density. Its data is not available here.";
  const command = curl(`${path}/grid`, { columns: model.columns.slice(0, 1), size: 200 });
  const shading = model.details.replicates
    ? ` The shading is a ${percent(BAND)} band, from refits to resamples.`
    : "";
  return card("Each column", note + shading, tiles, h("div.row", more), command);
}

/** The density of two columns at places along their scales, its levels, and the request that gives it. */
function surface(page, columns, scales) {
  const { model } = page;
  const isExact = model.columns.length === 2;
  if (!scales.some(({ isStretched }) => isStretched)) {
    const size = isExact ? 90 : model.steps > LONG_FLOW ? 36 : 60;
    const request = { columns, size, ranges: scales.map(({ range }) => range), levels: REGIONS };
    return { question: "grid", request, load: () => ask(page, "grid", request) };
  }
  // A grid is even in the values, so a stretched one is asked for point by point.
  const axes = scales.map(({ range }) => evenly(...range, isExact ? 70 : 22));
  const [across, up] = axes.map((places, k) => places.map(scales[k].value));
  const points = across.flatMap((x) => up.map((y) => [x, y]));
  async function load() {
    const { density } = await ask(page, "eval", { columns, points });
    const { levels } = await ask(page, "grid", { columns, size: 2, levels: REGIONS });
    return { axes, levels, density: across.map((_, i) => density.slice(i * up.length, (i + 1) * up.length)) };
  }
  return { question: "eval", request: { columns, points: points.slice(0, 2) }, load };
}

function pair(page, cloud, onchange) {
  const { model, path } = page;
  const [density, samples] = ["Contours of the density, over the data", "Samples from the model"].map(
    (label) => plotArea(label),
  );
  const [status, note, command] = [h("div"), h("p.muted"), curl(path)];
  let drawn;
  const update = guarded(status, async (isOutdated) => {
    const columns = [x.value, y.value];
    const scales = columns.map((name) => cloud.scales.get(name));
    const axes = () => columns.map((name, k) => scaledAxis(name, scales[k]));
    const dotsOf = (rows, color) => {
      const { points, labels } = placed(page, cloud.scales, rows, columns);
      return dots(points, color, 3, labels);
    };
    const { question, request, load } = surface(page, columns, scales);
    command.show(`${path}/${question}`, request);
    fill(
      note,
      columns.map((name, k) => scaleNote(scales[k]) && `${name}: ${scaleNote(scales[k])}. `),
    );
    fill(status, loading("Working out the contours…"));
    const data = cloud.isData ? [dotsOf(cloud.rows, DATA)] : [];
    await draw(density, data, ...axes());
    await draw(samples, [], ...axes());
    drawn ??= await sampledRows(page, cloud.rows.length);
    await draw(samples, [dotsOf(drawn, MODEL)], ...axes());
    const grid = await load();
    if (isOutdated()) return;
    await draw(density, [...regions(grid), ...data], ...axes());
    fill(status);
  });
  let before = model.columns.slice(0, 2);
  function changed({ target }) {
    if (x.value === y.value && target === x) y.value = before[0];
    if (x.value === y.value && target === y) x.value = before[1];
    before = [x.value, y.value];
    update();
    onchange(before);
  }
  const [x, y] = before.map((name) => select(model.columns, name, changed));
  update();
  const title = cloud.isData ? `The density, with ${cloud.about}` : "The density";
  const plots = h(
    "div.tiles",
    h("div", h("h3", title), density),
    h("div", h("h3", "New samples from the model"), samples),
  );
  return card(
    "A pair of columns",
    `The contours hold the likeliest ${REGIONS.map((chance) => percent(chance)).join(", ")} of the model.`,
    h("div.row", field("Across", x), field("Up", y)),
    plots,
    note,
    status,
    command,
  );
}

function samplesOfOne(page, { scales }) {
  const [name] = page.model.columns;
  const scale = scales.get(name);
  const [area, status] = [plotArea("Samples from the model", ".short"), h("div")];
  const request = { count: Math.min(page.model.rows, 10_000), seed: 0 };
  guarded(status, async () => {
    fill(status);
    const edges = binsFor(scale, request.count);
    const { points } = await ask(page, "sample", request);
    const found = densityAlong(scale, edges, sharesBetween(edges, points.flat()));
    await draw(
      area,
      [bars(found, MODEL)],
      scaledAxis(name, scale),
      ...heightAxis(found.x, found.y, found.shares),
    );
  })();
  return card(
    "Samples",
    "New values from the model, in the same bins.",
    status,
    area,
    curl(`${page.path}/sample`, request),
  );
}

export async function densityPart(page) {
  const { model } = page;
  const cloud = await cloudOf(page);
  const isPair = model.columns.length > 1;
  const steps = model.method === "flow" && model.steps > 0 && !model.by && replay(page, cloud);
  return [
    marginals(page, cloud),
    isPair ? pair(page, cloud, (columns) => steps && steps.choose(columns)) : samplesOfOne(page, cloud),
    steps,
    (isPair || model.by) && conditioning(page, cloud),
  ];
}
