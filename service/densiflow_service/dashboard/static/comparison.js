// A typed model's samples beside its data: column by column, and in pairs.

import { get, post, rowsToFetch } from "./api.js";
import { button, card, chip, curl, fill, guarded, h, listed, percent } from "./elements.js";
import { TYPE_NAMES } from "./names.js";
import { DATA, MODEL, axis, dots, draw, legend, plotArea, text } from "./plots.js";
import { dateAxis, drawAll, position, sharesChart } from "./shares.js";

const [COLUMNS_AT_ONCE, MOST_DOTS, MOST_PAIRED, MOST_CHOICES, MOST_LABELS] = [12, 700, 4, 60, 8];

function eachColumn({ model, path, report }) {
  const [tiles, status] = [h("div.tiles.charts"), h("div")];
  const add = guarded(status, async () => {
    for (const { name, blanks, histogram } of report.columns
      .slice(tiles.children.length)
      .slice(0, COLUMNS_AT_ONCE)) {
      const kind = model.types[name];
      const about = [
        TYPE_NAMES[kind.type],
        kind.label_count > MOST_LABELS && `commonest of ${kind.label_count}`,
        blanks.data > 0 && `${percent(blanks.data)} blank`,
      ];
      const chart = sharesChart(name, kind, histogram, DATA, ["data", "samples"]);
      tiles.append(h("div.chart", h("h3", name), h("p.muted", about.filter(Boolean).join(" · ")), chart));
    }
    more.hidden = tiles.children.length === report.columns.length;
    await drawAll(tiles);
  });
  const more = button("More columns", add);
  add();
  const note = "Rows that the model makes up should look like the real ones.";
  return card(
    "Each column",
    note,
    legend([DATA, "Data"], [MODEL, "Samples"]),
    status,
    tiles,
    h("div.row", more),
    curl(`${path}/report`),
  );
}

/** Where a column's cells go on an axis. Labels and counts are spread a little, or they would hide each other. */
function scale({ histogram, ...kind }, sets) {
  const spread = (k, salt) =>
    0.6 * ((Math.abs(Math.sin(k * 12.9898 + salt * 78.233) * 43758.5453) % 1) - 0.5);
  if (kind.type === "category") {
    const labels = histogram.values.slice(0, MOST_LABELS).map(String);
    const ticks = {
      tickvals: labels.map((_, k) => k),
      ticktext: labels.map((label) => text(label.length > 9 ? `${label.slice(0, 8)}…` : label)),
    };
    const place = (cell, k, salt) =>
      labels.includes(String(cell)) ? labels.indexOf(String(cell)) + spread(k, salt) : NaN;
    return { place, look: { ...ticks, range: [-0.6, labels.length - 0.4] } };
  }
  const place = (cell, k, salt) =>
    cell === null ? NaN : position(cell, kind) + (kind.type === "integer" ? spread(k, salt) : 0);
  const all = sets
    .flat()
    .map((cell, k) => place(cell, k, 0))
    .filter(Number.isFinite)
    .sort((a, b) => a - b);
  const [low, high] = [0.002, 0.998].map((level) => all[Math.floor(level * all.length)]);
  const margin = (high - low) / 20 || 1;
  return {
    place,
    look: {
      nticks: kind.type === "datetime" ? 3 : 4,
      range: [low - margin, high + margin],
      ...(kind.type === "datetime" && dateAxis(sets[1][0])),
    },
  };
}

function corner(area, names, scales, cells, color) {
  const size = names.length - 1;
  const [traces, axes] = [[], {}];
  const domain = (k) => [k / size + 0.015, (k + 1) / size - 0.015];
  const suffix = (k) => (k ? k + 1 : "");
  for (let k = 0; k < size; k++) {
    const look = (j) => ({ ...axis(names[j]), ...scales[j].look, showgrid: false, tickfont: { size: 11 } });
    axes[`xaxis${suffix(k)}`] = { ...look(k), domain: domain(k), anchor: `y${suffix(size - 1)}` };
    axes[`yaxis${suffix(k)}`] = { ...look(k + 1), domain: domain(size - 1 - k), anchor: "x" };
    for (let across = 0; across <= k; across++) {
      const points = cells[0].map((_, row) =>
        [across, k + 1].map((j) => scales[j].place(cells[j][row], row, j)),
      );
      traces.push({ ...dots(points, color, 3), xaxis: `x${suffix(across)}`, yaxis: `y${suffix(k)}` });
    }
  }
  return draw(area, traces, axes.xaxis, axes.yaxis, axes);
}

/** Each column's cells: labels as they were written, and numbers as they were read. */
async function someData({ model, dataset }) {
  const path = `/v1/datasets/${dataset.id}/rows?limit=${rowsToFetch(dataset, MOST_DOTS)}`;
  const [read, spelled] = await Promise.all([get(path), get(`${path}&spelled=true`)]);
  const cellsOf = (name, j) =>
    (["category", "datetime"].includes(model.types[name]?.type) ? spelled : read).rows.map((row) => row[j]);
  return new Map(read.columns.map((name, j) => [name, cellsOf(name, j)]));
}

async function pairs(page) {
  const { path, dataset, report } = page;
  const data = dataset && (await someData(page));
  const isDrawable = ({ name, type }) =>
    type !== "datetime" || !data || data.get(name).some((cell) => Number.isFinite(position(cell, { type })));
  const offered = report.columns.slice(0, MOST_CHOICES).filter(isDrawable);
  if (offered.length < 2) return null;
  const names = offered.map(({ name }) => name);
  const varied = offered
    .filter(({ type, histogram }) => histogram.edges && type !== "datetime")
    .map(({ name }) => name);
  const preferred = [...(report.pairs[0]?.columns ?? []), ...varied, ...names];
  let chosen = [...new Set(preferred.filter((name) => names.includes(name)))].slice(0, MOST_PAIRED);

  const [status, command] = [h("div"), curl(path)];
  const areas = ["Pairs of columns in the data", "Pairs of columns in samples"].map((label) =>
    plotArea(label, ".corner"),
  );
  const update = guarded(status, async () => {
    const columns = names.filter((name) => chosen.includes(name));
    chips.forEach(({ input }, k) => (input.checked = chosen.includes(names[k])));
    plots.hidden = columns.length < 2;
    if (plots.hidden) return fill(status, h("p.empty", "Choose at least two columns."));
    const request = { columns, count: data?.get(columns[0]).length ?? MOST_DOTS, seed: 0 };
    command.show(`${path}/sample`, request);
    const { points } = await post(`${path}/sample`, request);
    const sets = [
      columns.map((name) => data?.get(name) ?? []),
      columns.map((_, j) => points.map((point) => point[j])),
    ];
    const scales = columns.map((name, j) => scale(offered[names.indexOf(name)], [sets[0][j], sets[1][j]]));
    fill(status);
    if (data) await corner(areas[0], columns, scales, sets[0], DATA);
    await corner(areas[1], columns, scales, sets[1], MODEL);
  });
  const toggle = (name) => {
    chosen = chosen.includes(name)
      ? chosen.filter((other) => other !== name)
      : [...chosen, name].slice(-MOST_PAIRED);
    update();
  };
  const chips = names.map((name) => chip(name, false, () => toggle(name)));
  const plots = h(
    "div.tiles",
    data && h("div", legend([DATA, "Data"]), areas[0]),
    h("div", legend([MODEL, "Samples"]), areas[1]),
  );
  update();
  const others = report.columns.map(({ name }) => name).filter((name) => !names.includes(name));
  const absent = others.length ? ` Not offered here: ${listed(others)}.` : "";
  const note = `Choose up to ${MOST_PAIRED} columns. It opens with the pair that the model fits worst.${absent}`;
  return card(
    "Pairs of columns",
    note,
    h("div.chips", { role: "group", ariaLabel: "Columns to pair" }, chips),
    status,
    plots,
    command,
  );
}

export async function comparisonPart(page) {
  const paired = await pairs(page);
  return [eachColumn(page), paired];
}
