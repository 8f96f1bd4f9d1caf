// The clusters of a model, or its classes: where they lie, how large they are, and what is typical of each.

import { ask } from "./api.js";
import { cloudOf, placed } from "./cloud.js";
import { button, card, curl, field, fill, guarded, h, select, table } from "./elements.js";
import { withinData } from "./names.js";
import {
  dots,
  draw,
  groupColor,
  legend,
  plotArea,
  scaleNote,
  scaledAxis,
  shortened,
  swatch,
  text,
} from "./plots.js";
import { quantile, sortedNumbers } from "./scales.js";
import { atSpread, percent } from "./wording.js";

const [MOST_COLUMNS, GROUPS_AT_ONCE, MOST_CAPTIONS] = [12, 20, 30];

/** Each row's own class if the data gives it, and otherwise its likeliest. */
async function labelsOf(page, { rows, isData }) {
  const { model } = page;
  if (isData && model.method !== "cluster") {
    const isSame = (label, cell) =>
      label.toLowerCase() === cell?.trim().toLowerCase() || Number(label) === Number(cell ?? NaN);
    const classOf = (cell) =>
      model.classes.includes(cell) ? cell : model.classes.find((label) => isSame(label, cell));
    return { labels: rows.map(({ label }) => classOf(label)), meaning: `its ${model.by}` };
  }
  const { labels } = await ask(page, "classify", { points: rows.map(({ point }) => point) });
  return { labels, meaning: `its likeliest ${model.method === "cluster" ? "cluster" : model.by}` };
}

function scatter(page, cloud, groups, label) {
  const { model } = page;
  const [area, status, note] = [plotArea(label), h("div"), h("p.muted")];
  const isSingle = model.columns.length === 1; // each group then gets a line of its own
  const update = guarded(status, async () => {
    const columns = isSingle ? [x.value] : [x.value, y.value];
    const [traces, annotations] = [[], []];
    groups.forEach(({ name, caption, color, rows }, k) => {
      const { points, labels } = placed(page, cloud.scales, rows, columns);
      if (isSingle) points.forEach((point) => point.push(k));
      traces.push(
        dots(
          points,
          color,
          5,
          labels.map((lines) => [name, ...lines]),
        ),
      );
      const [across, up] = [0, 1].map((j) => quantile(sortedNumbers(points.map((point) => point[j])), 0.5));
      if (rows.length)
        annotations.push({
          x: across,
          y: up,
          text: text(caption),
          showarrow: false,
          font: { weight: 700, size: 14 },
        });
    });
    const [xaxis, yaxis = { visible: false }] = columns.map((name) =>
      scaledAxis(name, cloud.scales.get(name)),
    );
    const notes = columns.map((name) => [name, scaleNote(cloud.scales.get(name))]).filter(([, said]) => said);
    fill(
      note,
      notes.map(([name, said]) => `${name}: ${said}. `),
    );
    fill(status);
    await draw(area, traces, xaxis, yaxis, {
      annotations: groups.length <= MOST_CAPTIONS ? annotations : [],
    });
  });
  const [x, y] = [0, 1].map((j) => select(model.columns, model.columns[j], update));
  update();
  const key = legend(...groups.map(({ color, name }) => [color, name]));
  return [
    model.columns.length > 2 && h("div.row", field("Across", x), field("Up", y)),
    key,
    status,
    area,
    note,
  ];
}

/** Shares and medians are the model's, so they stand for all the rows, by their weights. */
function profiles(page, groups, title) {
  const { model, path } = page;
  const columns = model.columns.slice(0, MOST_COLUMNS);
  const request = (column, label) => ({
    column,
    given: { [model.by]: label },
    probabilities: [0.25, 0.5, 0.75],
  });
  const [status, holder, quartiles] = [h("div"), h("div"), []];
  function show() {
    const spreads = columns.map((_, j) => Math.min(...quartiles.map((row) => row[j][2] - row[j][0])));
    const rows = quartiles.map((row, k) => {
      const { color, name, share } = groups[k];
      return [
        [swatch(color), name],
        percent(share),
        ...row.map(([, median], j) => atSpread(withinData(model, columns[j], median), spreads[j])),
      ];
    });
    fill(holder, table([title, "#Share", ...columns.map((name) => `#${name}`)], rows));
  }
  const add = guarded(status, async () => {
    more.hidden = true;
    fill(status, h("p.empty.loading", "Working out the medians…"));
    for (const { label } of groups.slice(quartiles.length).slice(0, GROUPS_AT_ONCE)) {
      const answers = await Promise.all(
        columns.map((column) => ask(page, "quantile", request(column, label))),
      );
      quartiles.push(answers.map(({ values }) => values));
    }
    show();
    more.hidden = quartiles.length === groups.length;
    fill(status);
  });
  const more = button("More rows", add);
  add();
  const rest = model.columns.length > MOST_COLUMNS ? `, for the first ${MOST_COLUMNS} columns` : "";
  const note = `Its share of the whole and its medians, by the model${rest}.`;
  return card(
    "What is typical of each",
    note,
    holder,
    status,
    h("div.row", more),
    curl(`${path}/quantile`, request(columns[0], groups[0].label)),
  );
}

export async function classesPart(page) {
  const { model, path } = page;
  const cloud = await cloudOf(page);
  const { labels, meaning } = await labelsOf(page, cloud);
  // With nothing known of a row, each class's probability is its share.
  const { probabilities } = await ask(page, "classify", { points: [model.columns.map(() => null)] });
  const isClustered = model.method === "cluster";
  const groups = model.classes.map((label, k) => ({
    label,
    name: isClustered ? `Cluster ${label}` : label,
    caption: shortened(label, 16),
    color: groupColor(k),
    share: probabilities[0][k],
    rows: cloud.rows.filter((_, row) => labels[row] === label),
  }));
  const plot = scatter(page, cloud, groups, `Rows, each coloured by ${meaning}`);
  const command = curl(`${path}/classify`, { points: cloud.rows.slice(0, 2).map(({ point }) => point) });
  return [
    card(
      isClustered ? "Clusters" : "Classes",
      `${cloud.about}, each in the colour of ${meaning}.`,
      plot,
      command,
    ),
    profiles(page, groups, isClustered ? "Cluster" : "Class"),
  ];
}
