// The cells that are probably wrong. Their owner accepts or dismisses each, and takes the mended file.

import { ask, get, rowsAt } from "./api.js";
import { apply, isLarge, noTable, tableChoice } from "./applying.js";
import { fileName, saveByJob } from "./downloads.js";
import { draftOf } from "./drafts.js";
import { button, card, curl, exclusive, fill, guarded, h, loading } from "./elements.js";
import { cellText, rowCells } from "./row-cells.js";
import { counted, number, percent } from "./wording.js";

const AT_ONCE = 20;
const MOST_FETCHED = 1000; // of a job's findings
const SURE = 0.9; // as for `repair`

const verdictOn = (count) => (count ? `${counted(count, "cell")} to check` : "Nothing looks wrong");

/** What the owner has decided: for a finding, the value to write, or null if it is dismissed. */
function decisionsOn(model, dataset, findings) {
  const draft = draftOf(`${model.id} ${dataset.id}`);
  const keyOf = ({ row, column }) => `${row} ${column}`;
  const of = (finding) => draft.get(keyOf(finding))?.value;
  return {
    of,
    set: (finding, value) => draft.set(keyOf(finding), { value }),
    changes: () =>
      findings
        .filter((finding) => typeof of(finding) === "string")
        .map((finding) => ({ row: finding.row, column: finding.column, suggestion: of(finding) })),
  };
}

/** Its `refresh` shows a decision that was made elsewhere. */
function findingItem(finding, columns, cells, decisions, onchange) {
  const { row, column, value, suggestion, probability, reason } = finding;
  const input = h("input", {
    type: "text",
    required: true,
    size: 14,
    value: decisions.of(finding) ?? suggestion ?? "",
    placeholder: "the right value",
    ariaLabel: `New ${column} of row ${row + 1}`,
  });
  function decide(decision) {
    decisions.set(finding, decisions.of(finding) === decision ? undefined : decision);
    onchange();
  }
  function onsubmit(event) {
    event.preventDefault();
    decide(input.value);
  }
  function oninput() {
    decisions.set(finding, undefined);
    onchange();
  }
  const accept = h("button", "Accept");
  const dismiss = button("Dismiss", () => decide(null));
  const item = h(
    "li",
    h(
      "div.which",
      h("strong", `Row ${number(row + 1)}`),
      h("span.muted", `${percent(probability)} likely wrong`),
    ),
    h(
      "div.spread",
      h("p", h("strong", column), " is ", h("mark", cellText(value)), h("span.muted", reason)),
      h("form.decision", { onsubmit, oninput }, input, accept, dismiss),
    ),
    rowCells(columns, cells, [column]),
  );
  item.refresh = () => {
    accept.ariaPressed = String(typeof decisions.of(finding) === "string");
    dismiss.ariaPressed = String(decisions.of(finding) === null);
  };
  item.refresh();
  return item;
}

/** The findings of one table, and the buttons that act on them all. */
function review(page, dataset, findings) {
  const decisions = decisionsOn(page.model, dataset, findings);
  const [list, listStatus, saveStatus] = [h("ol.findings"), h("div"), h("div", { role: "status" })];
  const tally = h("span.muted");
  const undecidedAndSure = () =>
    findings.filter(
      (finding) =>
        finding.probability > SURE && finding.suggestion !== null && decisions.of(finding) === undefined,
    );

  const acceptSure = button("", () => {
    for (const finding of undecidedAndSure()) decisions.set(finding, finding.suggestion);
    refresh();
  });
  const download = button("Download the mended file", null, ".primary");
  download.onclick = exclusive(download, saveStatus, async () => {
    const options = { changes: decisions.changes(), as_written: true };
    const fields = { question: "repair", dataset_id: dataset.id, options };
    await saveByJob(page, fields, fileName(dataset, "mended", true), saveStatus);
  });
  function refresh() {
    const [sure, accepted] = [undecidedAndSure().length, decisions.changes().length];
    for (const item of list.children) item.refresh();
    acceptSure.textContent = `Accept the ${counted(sure, "sure one")}`;
    acceptSure.hidden = sure === 0;
    download.disabled = accepted === 0;
    tally.textContent = `${number(accepted)} accepted`;
  }

  const extend = guarded(listStatus, async () => {
    const next = findings.slice(list.children.length).slice(0, AT_ONCE);
    if (!next.length) return;
    const { columns, written } = await rowsAt(
      dataset.id,
      next.map(({ row }) => row),
    );
    list.append(...next.map((finding, k) => findingItem(finding, columns, written[k], decisions, refresh)));
    more.hidden = list.children.length === findings.length;
    fill(listStatus);
  });
  const more = Object.assign(button("More cells", extend), { hidden: true });
  refresh();
  extend();
  return [h("div.row", acceptSure, download, tally), saveStatus, list, listStatus, h("div.row", more)];
}

async function findingsOfJob({ result }) {
  if (!result.rows) return [];
  const path = `/v1/datasets/${result.dataset_id}/rows?largest=probability&limit=${MOST_FETCHED}`;
  const [{ columns, rows }, spelled] = await Promise.all([get(path), get(`${path}&spelled=true`)]);
  const cell = (row, name) => (["row", "probability"].includes(name) ? rows : spelled.rows)[row];
  return rows.map((_, k) => Object.fromEntries(columns.map((name, j) => [name, cell(k, name)[j]])));
}

/** A change of table replaces it whole, so no answer can land under another's name. */
function checking(page, dataset, command) {
  const { model, path, signal } = page;
  const [title, note, body] = [h("h2", "Cells to check"), h("p.muted"), h("div.stack")];

  function show(findings, count = findings.length) {
    title.textContent = verdictOn(count);
    note.textContent = `In ${counted(dataset.rows, "row")}, judged by the table's rules, its spellings and the model.`;
    if (count > findings.length) note.append(` These are the ${number(findings.length)} likeliest.`);
    fill(body, count > 0 && review(page, dataset, findings));
  }

  if (isLarge(page, dataset)) {
    const request = { model: model.id, dataset_id: dataset.id, question: "check" };
    const start = button(`Check all ${counted(dataset.rows, "row")}`, null, ".primary");
    const progress = h("div");
    start.onclick = exclusive(start, progress, async () => {
      const job = await apply(request, progress, signal);
      if (job) show(await findingsOfJob(job), job.result.rows);
    });
    command.show("/v1/jobs", { kind: "apply", ...request });
    fill(body, h("div.row", start), progress);
  } else {
    const request = { dataset_id: dataset.id };
    command.show(`${path}/check`, request);
    guarded(body, async () => {
      fill(body, loading("Checking the cells…"));
      show((await ask(page, "check", request)).findings);
    })();
  }
  return { heading: [title, note], body };
}

export async function findingsPart(page) {
  const tables = await tableChoice(page);
  if (!tables) return card("Cells to check", null, noTable());
  const [top, holder, command] = [h("div"), h("div"), curl(page.path)];
  function load() {
    const { heading, body } = checking(page, tables.chosen(), command);
    fill(top, heading);
    fill(holder, body);
  }
  load();
  return card(null, null, h("div.spread", top, tables.control(load)), holder, command);
}
