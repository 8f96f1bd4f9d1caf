// The rows that the model finds oddest, each with the cells to blame.

import { get, post, rowsAt } from "./api.js";
import { apply, noTable, otherColumns, tableChoice } from "./applying.js";
import { button, card, counted, curl, fill, guarded, h, loading, number, percent } from "./elements.js";
import { readable } from "./shares.js";

const [AT_ONCE, MOST_ROWS, MOST_CELLS_SHOWN] = [10, 200, 16];
const DIRECT_CELLS = 60_000; // a larger table is scored by a job, and only its oddest rows are fetched
const SUSPECT = 0.05; // a cell that is less rare than this is not worth pointing at

async function rankDirectly(path, request) {
  const found = await post(`${path}/outliers`, request);
  const order = found.score.map((_, k) => k).sort((a, b) => found.score[b] - found.score[a]);
  return order
    .slice(0, MOST_ROWS)
    .map((k) => ({ position: k, tail: found.tail_probability[k], reasons: found.reasons[k] }));
}

async function rankScores(datasetId) {
  const { columns, rows, positions } = await get(
    `/v1/datasets/${datasetId}/rows?largest=score&limit=${MOST_ROWS}`,
  );
  return rows.map((row, k) => ({ position: positions[k], tail: row[columns.indexOf("tail_probability")] }));
}

/** Reasons for these rows alone, since finding them for a large table would take long. */
async function explain({ model, path }, datasetId, entries, spelled) {
  const { columns, rows } = await rowsAt(
    datasetId,
    entries.map(({ position }) => position),
    false,
  );
  const cell = (k, name) =>
    (["category", "datetime", "id"].includes(model.types?.[name].type) ? spelled : rows)[k][
      columns.indexOf(name)
    ] ?? null;
  const { reasons } = await post(`${path}/outliers`, {
    points: entries.map((_, k) => model.columns.map((name) => cell(k, name))),
    explain: true,
  });
  entries.forEach((entry, k) => (entry.reasons = reasons[k]));
}

function expectation(model, { column, expected }) {
  const kind = model.types?.[column];
  const shown = expected.map((value) => readable(value, kind));
  return kind?.type === "category" ? shown.join(" or ") : [...new Set(shown)].join(" to ");
}

function oddRow(model, columns, { position, tail, reasons }, cells) {
  const suspects = reasons.filter((reason) => reason.tail_probability < SUSPECT);
  const blamed = (name) => suspects.some(({ column }) => column === name);
  const lines = suspects.map((reason) =>
    h(
      "p",
      h("strong", reason.column),
      " is ",
      h("mark", cells[columns.indexOf(reason.column)]),
      " ",
      h("span.expected", h("span.muted", "expected "), expectation(model, reason)),
    ),
  );
  const shown = columns
    .map((name, j) => [name, cells[j]])
    .filter(([name], j) => j < MOST_CELLS_SHOWN || blamed(name));
  const pairs = shown.map(([name, cell]) =>
    h(
      blamed(name) ? "div.suspect" : "div",
      h("dt", { title: name }, name),
      h("dd", { title: cell ?? "" }, cell ?? h("span.blank", "blank")),
    ),
  );
  const rarity =
    tail > 0.1
      ? `${percent(tail)} are odder`
      : tail > 0
        ? `1 in ${number(Number((1 / tail).toPrecision(2)))}`
        : "never seen";
  return h(
    "li",
    h("div.which", h("strong", `Row ${number(position + 1)}`), h("span.muted", rarity)),
    h("div.why", lines.length ? lines : h("p.muted", "Unusual as a whole: no one cell stands out.")),
    h(
      "dl.cells",
      pairs,
      shown.length < columns.length &&
        h("div.muted", h("dt", "not shown"), h("dd", counted(columns.length - shown.length, "column"))),
    ),
  );
}

export async function oddRowsPart(page) {
  const { model, path, signal } = page;
  const [status, list, command] = [h("div"), h("ol.odd"), curl(path)];
  let ranked, dataset;

  async function extend() {
    const [entries, own] = [ranked.slice(list.children.length).slice(0, AT_ONCE), ranked];
    const { columns, rows } = await rowsAt(
      dataset.id,
      entries.map(({ position }) => position),
    );
    if (!entries[0].reasons) await explain(page, dataset.id, entries, rows);
    if (own !== ranked) return;
    list.append(...entries.map((entry, k) => oddRow(model, columns, entry, rows[k])));
    more.hidden = list.children.length === ranked.length;
    fill(status);
  }

  function offerJob(keep) {
    const [own, progress] = [dataset, h("div")];
    const request = { model: model.id, dataset_id: own.id, question: "outliers", options: { keep } };
    const score = guarded(progress, async () => {
      start.hidden = true;
      const job = await apply(request, progress, signal).finally(() => (start.hidden = false));
      const found = job && (await rankScores(job.result.dataset_id));
      if (found && own === dataset) await ((ranked = found), extend());
    });
    const start = button(`Score all ${counted(own.rows, "row")}`, score, ".primary");
    command.show("/v1/jobs", { kind: "apply", ...request });
    fill(status, h("div.stack", h("div.row", start), progress));
  }

  const load = guarded(status, async () => {
    [dataset, ranked, more.hidden] = [tables.chosen(), null, true];
    fill(list);
    const keep = dataset.id === model.dataset_id ? [] : otherColumns(model, dataset);
    if (dataset.rows * model.columns.length > DIRECT_CELLS) return offerJob(keep);
    fill(status, loading("Scoring the rows…"));
    const request = { dataset_id: dataset.id, explain: true, ...(keep.length && { keep }) };
    command.show(`${path}/outliers`, request);
    ranked = await rankDirectly(path, request);
    await extend();
  });
  const more = button(
    "More rows",
    guarded(status, () => more.hidden || extend()),
  );
  const tables = await tableChoice(page, load);
  if (!tables) return card("The oddest rows", null, noTable());
  load();
  const note = "“1 in 500” means that one ordinary row in 500 is as odd. Even a clean table has a few.";
  return card(
    null,
    null,
    h("div.spread", h("div", h("h2", "The oddest rows"), h("p.muted", note)), tables.element),
    status,
    list,
    h("div.row", more),
    command,
  );
}
