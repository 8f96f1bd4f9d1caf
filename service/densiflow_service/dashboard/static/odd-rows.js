// The rows that the model finds oddest, each with the cells to blame.

import { ask, get, rowsAt } from "./api.js";
import { apply, isLarge, noTable, tableChoice } from "./applying.js";
import { button, card, curl, exclusive, fill, guarded, h, loading } from "./elements.js";
import { withinData } from "./names.js";
import { warnings } from "./notes.js";
import { rowCells } from "./row-cells.js";
import { counted, number, rarity, readable } from "./wording.js";

const [AT_ONCE, MOST_ROWS] = [10, 200];
const UNKNOWN = { unreadable: "unknown" };

async function rankDirectly(page, request) {
  const found = await ask(page, "outliers", request);
  const order = found.score.map((_, k) => k).sort((a, b) => found.score[b] - found.score[a]);
  const entries = order
    .slice(0, MOST_ROWS)
    .map((k) => ({ position: k, tail: found.tail_probability[k], reasons: found.reasons[k] }));
  return { entries, notices: found.warnings };
}

async function rankScores(job) {
  const { columns, rows, positions } = await get(
    `/v1/datasets/${job.result.dataset_id}/rows?largest=score&limit=${MOST_ROWS}`,
  );
  const entries = rows.map((row, k) => ({
    position: positions[k],
    tail: row[columns.indexOf("tail_probability")],
  }));
  return { entries, notices: job.warnings };
}

/** Reasons for these rows alone, since finding them for a large table would take long. */
async function explain(page, entries, { columns, values, written }) {
  const { model } = page;
  function cell(k, name) {
    const j = columns.indexOf(name);
    const isText = ["category", "datetime", "id"].includes(model.types?.[name].type);
    return (isText ? null : values[k][j]) ?? written[k][j] ?? null;
  }
  const points = entries.map((_, k) => model.columns.map((name) => cell(k, name)));
  const { reasons } = await ask(page, "outliers", { points, explain: true, ...UNKNOWN });
  entries.forEach((entry, k) => (entry.reasons = reasons[k]));
}

function expectation(model, { column, expected }) {
  const kind = model.types?.[column];
  const shown = expected.map((value) =>
    readable(withinData(model, column, value), kind, expected.at(-1) - expected[0]),
  );
  return kind?.type === "category" ? shown.join(" or ") : [...new Set(shown)].join(" to ");
}

/** Beside a wild cell, the model may expect of the others what the data never had. */
function isPlausible(model, { column, expected }) {
  const [least, greatest] = model.ranges[column] ?? [];
  return !(expected.at(-1) < least || expected[0] > greatest);
}

function oddRow(model, columns, { position, tail, reasons }, cells) {
  const suspects = reasons.filter((reason) => reason.surprising && isPlausible(model, reason));
  const lines = suspects.map((reason) => {
    const expected = h("span.expected", h("span.muted", "expected "), expectation(model, reason));
    return h(
      "p",
      h("strong", reason.column),
      " is ",
      h("mark", cells[columns.indexOf(reason.column)]),
      " ",
      expected,
    );
  });
  const blamed = suspects.map(({ column }) => column);
  return h(
    "li",
    h("div.which", h("strong", `Row ${number(position + 1)}`), h("span.muted", rarity(tail))),
    h("div.why", lines.length ? lines : h("p.muted", "Unusual as a whole: no one cell stands out.")),
    rowCells(columns, cells, blamed),
  );
}

/** One table's ranking. A change of table replaces it whole, so no answer can land under another's name. */
function ranking(page, dataset, command) {
  const { model, path, signal } = page;
  const [notes, status, list] = [h("div.stack"), h("div"), h("ol.odd")];
  let entries;

  const extend = guarded(status, async () => {
    const next = entries.slice(list.children.length).slice(0, AT_ONCE);
    if (!next.length) return;
    const rows = await rowsAt(
      dataset.id,
      next.map(({ position }) => position),
    );
    if (!next[0].reasons) await explain(page, next, rows);
    list.append(...next.map((entry, k) => oddRow(model, rows.columns, entry, rows.written[k])));
    more.hidden = list.children.length === entries.length;
    fill(status);
  });
  const more = Object.assign(button("More rows", extend), { hidden: true });

  function show(ranked) {
    entries = ranked.entries;
    fill(notes, warnings(ranked.notices.filter(({ code }) => code === "unreadable-cells")));
    extend();
  }

  if (isLarge(page, dataset)) {
    const request = { model: model.id, dataset_id: dataset.id, question: "outliers", options: UNKNOWN };
    const [start, progress] = [
      button(`Score all ${counted(dataset.rows, "row")}`, null, ".primary"),
      h("div"),
    ];
    start.onclick = exclusive(start, progress, async () => {
      const job = await apply(request, progress, signal);
      if (job) show(await rankScores(job));
    });
    command.show("/v1/jobs", { kind: "apply", ...request });
    fill(status, h("div.stack", h("div.row", start), progress));
  } else {
    const request = { dataset_id: dataset.id, explain: true, ...UNKNOWN };
    command.show(`${path}/outliers`, request);
    guarded(status, async () => {
      fill(status, loading("Scoring the rows…"));
      show(await rankDirectly(page, request));
    })();
  }
  return [notes, status, list, h("div.row", more)];
}

export async function oddRowsPart(page) {
  const tables = await tableChoice(page);
  if (!tables) return card("The oddest rows", null, noTable());
  const [holder, command] = [h("div.stack"), curl(page.path)];
  const load = () => fill(holder, ranking(page, tables.chosen(), command));
  load();
  const note = "“1 in 500” means that one ordinary row in 500 is as odd. Even a clean table has a few.";
  return card(
    null,
    null,
    h("div.spread", h("div", h("h2", "The oddest rows"), h("p.muted", note)), tables.control(load)),
    holder,
    command,
  );
}
