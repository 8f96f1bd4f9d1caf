// A typed model's samples beside its data: column by column, and in pairs.

import { ask, drawnRows } from "./api.js";
import { button, card, chip, curl, fill, guarded, h } from "./elements.js";
import { TYPE_NAMES } from "./names.js";
import {
  DATA,
  MODEL,
  axis,
  dots,
  draw,
  legend,
  plotArea,
  scaleNote,
  scaledAxis,
  shortened,
  text,
} from "./plots.js";
import { dateTicks, scaleOf } from "./scales.js";
import { drawAll, isTimeOfDay, position, sharesChart } from "./shares.js";
import { listed, percent } from "./wording.js";

const [COLUMNS_AT_ONCE, MOST_DOTS, MOST_PAIRED, MOST_CHOICES, MOST_LABELS] = [12, 700, 4, 60, 8];
const [PIXELS_PER_LETTER, CORNER_MARGIN] = [7.5, 110];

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

/** The same for a cell each time. It spreads labels and counts a little, or they would hide each other. */
const jitter = (row, salt) =>
  0.6 * ((Math.abs(Math.sin(row * 12.9898 + salt * 78.233) * 43758.5453) % 1) - 0.5);

/** Where a column's cells go on an axis, and how that axis looks. */
function placement({ histogram, ...kind }, cells) {
  if (kind.type === "category") {
    const labels = histogram.values.slice(0, MOST_LABELS).map(String);
    const ticks = {
      tickvals: labels.map((_, k) => k),
      ticktext: labels.map((label) => text(shortened(label, 9))),
    };
    const place = (cell, row, salt) =>
      labels.includes(String(cell)) ? labels.indexOf(String(cell)) + jitter(row, salt) : NaN;
    return { place, look: { ...axis("", [-0.6, labels.length - 0.4]), ...ticks } };
  }
  const scale = scaleOf(cells.map((cell) => position(cell, kind)));
  if (kind.type === "datetime") {
    const range = [scale.low, scale.high];
    const look = { ...axis("", range), ...dateTicks(range, 2, cells.some(isTimeOfDay)) };
    return { place: (cell) => position(cell, kind), look };
  }
  const place = (cell, row, salt) =>
    scale.place(position(cell, kind) + (kind.type === "integer" ? jitter(row, salt) : 0));
  return { place, look: scaledAxis("", scale, 3), note: scaleNote(scale) };
}

/** On two lines at most, each no wider than a panel. The pointer shows the whole name. */
function fitted(name, width) {
  const most = Math.max(Math.floor(width / PIXELS_PER_LETTER), 4);
  if (name.length <= most) return text(name);
  const gap = name.slice(0, most + 1).search(/[ _.-][^ _.-]*$/);
  const cut = gap > most / 3 ? gap : most;
  const rest = name.slice(cut).trim();
  return [name.slice(0, cut), rest.length > most ? `…${rest.slice(1 - most)}` : rest].map(text).join("<br>");
}

function corner(area, names, placements, cells, color) {
  const size = names.length - 1;
  const panel = (Math.min(area.clientWidth, area.clientHeight) - CORNER_MARGIN) / size;
  const [traces, axes] = [[], {}];
  const domain = (k) => [k / size + 0.015, (k + 1) / size - 0.015];
  const suffix = (k) => (k ? k + 1 : "");
  const look = (j) => ({
    ...placements[j].look,
    title: { text: fitted(names[j], panel), standoff: 6, font: { size: 12 } },
    showgrid: false,
    tickfont: { size: 11 },
  });
  for (let k = 0; k < size; k++) {
    axes[`xaxis${suffix(k)}`] = {
      ...look(k),
      domain: domain(k),
      anchor: `y${suffix(size - 1)}`,
      tickangle: size > 1 ? -90 : "auto",
    };
    axes[`yaxis${suffix(k)}`] = { ...look(k + 1), domain: domain(size - 1 - k), anchor: "x" };
    for (let across = 0; across <= k; across++) {
      const pair = [across, k + 1];
      const points = cells[0].map((_, row) => pair.map((j) => placements[j].place(cells[j][row], row, j)));
      const labels = cells[0].map((_, row) => pair.map((j) => `${names[j]}: ${cells[j][row]}`));
      traces.push({ ...dots(points, color, 3, labels), xaxis: `x${suffix(across)}`, yaxis: `y${suffix(k)}` });
    }
  }
  return draw(area, traces, axes.xaxis, axes.yaxis, axes);
}

/** Each column's cells: labels as they were written, and numbers as they were read. */
async function someData(page) {
  const { columns, values, written } = await drawnRows(page, MOST_DOTS);
  const isText = (name) => ["category", "datetime"].includes(page.model.types[name]?.type);
  return new Map(columns.map((name, j) => [name, (isText(name) ? written : values).map((row) => row[j])]));
}

async function pairs(page) {
  const { path, dataset, report } = page;
  const data = dataset && (await someData(page));
  const isDrawable = ({ name, type }) =>
    type === "category" || !data || data.get(name).some((cell) => Number.isFinite(position(cell, { type })));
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
  const axesNote = h("p.muted");
  const update = guarded(status, async (isOutdated) => {
    const columns = names.filter((name) => chosen.includes(name));
    chips.forEach(({ input }, k) => (input.checked = chosen.includes(names[k])));
    plots.hidden = columns.length < 2;
    if (plots.hidden) return fill(status, h("p.empty", "Choose at least two columns."));
    const request = { columns, count: data?.get(columns[0]).length ?? MOST_DOTS, seed: 0 };
    command.show(`${path}/sample`, request);
    plots.classList.add("stale");
    fill(status);
    const { points } = await ask(page, "sample", request);
    if (isOutdated()) return;
    const real = columns.map((name) => data?.get(name) ?? []);
    const drawn = columns.map((_, j) => points.map((point) => point[j]));
    const placements = columns.map((name, j) =>
      placement(offered[names.indexOf(name)], [...real[j], ...drawn[j]]),
    );
    if (data) await corner(areas[0], columns, placements, real, DATA);
    await corner(areas[1], columns, placements, drawn, MODEL);
    plots.classList.remove("stale");
    fill(
      axesNote,
      placements.map(({ note }, j) => note && `${columns[j]}: ${note}. `),
    );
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
  const dotsNote = data
    ? ` The dots are a random draw of the rows${page.weights ? ", by their weights" : ""}.`
    : "";
  const note = `Choose up to ${MOST_PAIRED} columns. It opens with the pair that the model fits worst.${dotsNote}${absent}`;
  return card(
    "Pairs of columns",
    note,
    h("div.chips", { role: "group", ariaLabel: "Columns to pair" }, chips),
    status,
    plots,
    axesNote,
    command,
  );
}

export async function comparisonPart(page) {
  const paired = await pairs(page);
  return [eachColumn(page), paired];
}
