// A dataset's page: how its file was read, and the form that starts a job on it.

import { get, post, rowsAt } from "./api.js";
import { copyDraft, draftOf } from "./drafts.js";
import {
  button,
  card,
  curl,
  deletion,
  exclusive,
  field,
  fill,
  guarded,
  h,
  heading,
  loading,
  save,
  select,
} from "./elements.js";
import { aliasField, datasetName, mayTakeAlias } from "./names.js";
import { warnings } from "./notes.js";
import { columnTables, suitsDensity } from "./preview.js";
import { isAtHand, readAgain, readingOptions, remedy } from "./reading.js";
import { tagList } from "./tags.js";
import { counted, when } from "./wording.js";

const [FIRST_ROWS, LEAST_ROWS] = [6, 10];
const TASKS = [
  ["typed", "Model every column (recommended)"],
  ...["auto", "flow", "mixture", "kde", "adaptive-kde", "histogram"].map((name) => [
    name,
    `Density of the numbers: ${name}`,
  ]),
  ["compare", "Compare the density methods"],
  ["cluster", "Find clusters"],
];

function jobControls(dataset, draft) {
  const among = (test) =>
    select([["", "None"], ...dataset.columns.filter(test).map((column) => column.name)]);
  const controls = {
    task: ["Task", select(TASKS)],
    alias: ["Alias", aliasField()],
    clusters: [
      "Number of clusters",
      h("input", { type: "number", min: 1, max: 100, placeholder: "automatic" }),
    ],
    effort: [
      "Effort",
      select([
        ["normal", "Normal"],
        ["fast", "Fast"],
        ["best", "Best"],
      ]),
    ],
    target: ["Column to predict best", among((column) => column.inferred !== "id")],
    groups: [
      "Rows that belong together",
      select([
        ["auto", "Find them"],
        ["", "None"],
      ]),
    ],
    order: ["In the order of", among((column) => column.min !== null || column.inferred === "datetime")],
    by: ["One density for each", among(() => true)],
    weights: ["Weights", among((column) => column.min !== null && column.min >= 0)],
  };
  const entries = Object.entries(controls);
  return {
    fields: Object.fromEntries(
      entries.map(([name, [label, control]]) => [name, field(label, draft.keep(label, control))]),
    ),
    chosen: () => Object.fromEntries(entries.map(([name, [, control]]) => [name, control.value])),
  };
}

/** Which of the controls that belong to some tasks apply to this one. */
function applying(task) {
  const isFit = !["compare", "cluster"].includes(task);
  return {
    effort: ["typed", "auto"].includes(task),
    target: task === "typed",
    groups: task === "typed",
    order: task === "typed",
    by: isFit && task !== "typed",
    clusters: task === "cluster",
  };
}

function taskFields({ task, effort, target, groups, order, by, clusters, weights, alias }) {
  const applies = applying(task);
  const tuning = {
    ...(applies.effort && effort !== "normal" && { effort }),
    ...(applies.target && target && { target: [target] }),
  };
  const job = {};
  if (["compare", "cluster"].includes(task)) job.kind = task;
  else if (Object.keys(tuning).length) job.method = { name: "auto", ...tuning };
  else if (task !== "typed") job.method = task;
  if (applies.groups) job.groups = groups || [];
  if (applies.order && order) job.order = order;
  if (applies.by && by) job.by = by;
  if (applies.clusters && clusters) job.clusters = Number(clusters);
  return { ...job, ...(weights && { weights }), ...(alias && { alias }) };
}

/** The job, and how many columns it would use. */
function jobRequest(dataset, chosen, choices) {
  const isTyped = chosen.task === "typed";
  const job = { dataset_id: dataset.id, ...taskFields(chosen) };
  const isFree = ({ name }) => name !== job.by && name !== job.weights;
  const ticked = choices.filter(({ use }) => use.checked).filter(isFree);
  const unseen = dataset.columns
    .slice(choices.length)
    .filter((column) => isFree(column) && (isTyped || suitsDensity(column)));
  const corrections = ticked.map(({ name, correction }) => [name, correction()]).filter(([, type]) => type);
  if (isTyped) job.types = corrections.length ? Object.fromEntries(corrections) : "auto";
  // With every box ticked, the service may itself leave out a column that would spoil the fit.
  if (choices.some(({ use }) => !use.checked && !use.disabled))
    job.columns = [...ticked, ...unseen].map(({ name }) => name);
  const limits = ticked
    .map(({ name, bounds }) => [name, bounds()])
    .filter(([, pair]) => pair.some((side) => side !== null));
  if (limits.length) job.bounds = Object.fromEntries(limits);
  return { job, columnCount: ticked.length + unseen.length };
}

/** Why no job could succeed, if that is known before it starts. */
function obstacle(dataset, task, columnCount) {
  if (dataset.rows < LEAST_ROWS)
    return `This table has ${counted(dataset.rows, "row")}, and a fit needs at least ${LEAST_ROWS}.`;
  if (columnCount) return null;
  return task === "typed"
    ? "Tick at least one column."
    : "This task needs a ticked column of numbers that vary.";
}

function jobForm(dataset, rows) {
  const draft = draftOf(dataset.id);
  const { choices, preview, bounds } = columnTables(dataset, rows, draft);
  const { fields, chosen } = jobControls(dataset, draft);
  const options = h(
    "details",
    h("summary", "More options"),
    h("div.row", fields.effort, fields.target, fields.groups, fields.order, fields.by, fields.weights),
    bounds,
  );
  const [status, advice, command, start] = [
    h("div"),
    h("div"),
    curl("/v1/jobs"),
    h("button.primary", "Start"),
  ];
  const openOptions = () => (options.open ||= chosen().task !== "typed");

  function refresh() {
    const { task } = chosen();
    for (const [name, applies] of Object.entries(applying(task))) fields[name].hidden = !applies;
    choices.forEach((choice) => choice.showFor(task === "typed"));
    const { job, columnCount } = jobRequest(dataset, chosen(), choices);
    const reason = obstacle(dataset, task, columnCount);
    fill(advice, reason && h("p.notice", { role: "status" }, reason));
    start.disabled = command.hidden = Boolean(reason);
    command.show("/v1/jobs", job);
  }
  const submit = exclusive(start, status, async () => {
    const { job } = jobRequest(dataset, chosen(), choices);
    if (await mayTakeAlias(job.alias)) location.hash = `#/jobs/${(await post("/v1/jobs", job)).id}`;
  });
  fields.task.onchange = openOptions;
  openOptions();
  refresh();
  const note =
    "The first rows as they were understood, under each column's type. Correct a type, or untick a column to leave it out.";
  return h(
    "form.stack",
    { oninput: refresh, onsubmit: submit },
    card("Check the columns", note, preview),
    card(
      "Fit a model",
      null,
      advice,
      h("div.row", fields.task, fields.clusters, fields.alias, start),
      status,
      options,
      command,
    ),
  );
}

/** The notes on how the file was read, and the means to read it otherwise. */
function readingPart(dataset, signal) {
  if (dataset.job_id) return warnings(dataset.warnings);
  const status = h("div");
  const part = h("fieldset.stack.plain");
  function reread(changes) {
    return exclusive(part, status, async () => {
      fill(
        status,
        loading(
          isAtHand(dataset)
            ? "Reading the file again…"
            : `A browser forgets a file when its page is reloaded. Choose ${dataset.name ?? "the file"} once more, to read it again.`,
        ),
      );
      const replacement = await readAgain(dataset, changes);
      if (!replacement) return fill(status);
      copyDraft(dataset.id, replacement.id);
      if (!signal.aborted) location.replace(`#/datasets/${replacement.id}`);
    })();
  }
  const options = readingOptions(
    dataset,
    button("Read it again", () => reread(options.chosen())),
  );
  fill(
    part,
    warnings(dataset.warnings, (notice) => remedy(dataset, notice, reread)),
    options,
  );
  return [part, status];
}

export async function datasetPage(id, signal) {
  const dataset = await get(`/v1/datasets/${id}`);
  const rows = await rowsAt(
    id,
    Array.from({ length: Math.min(FIRST_ROWS, dataset.rows) }, (_, k) => k),
  );
  const status = h("div");
  const download = guarded(status, async () => {
    await save(`${datasetName(dataset).replace(/\.\w+$/, "")}.csv`, `/v1/datasets/${id}/file`);
    fill(status);
  });
  const size = `${counted(dataset.rows, "row")} · ${counted(dataset.columns.length, "column")} · ${when(dataset.created_at)}`;
  const title = dataset.name ? datasetName(dataset) : "Dataset";
  return [
    heading(title, [size, tagList(dataset)], button("Download CSV", download)),
    status,
    readingPart(dataset, signal),
    jobForm(dataset, rows),
    deletion("dataset", id),
  ];
}
