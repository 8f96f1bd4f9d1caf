// A dataset's columns, and the form that starts a job on it.

import { get, post, send } from "./api.js";
import { button, card, curl, field, fill, guarded, h, heading, number, select, table, warnings } from "./elements.js";

const TASKS = [
  ["auto", "Fit: auto (recommended)"],
  ...["flow", "mixture", "kde", "adaptive-kde", "histogram"].map((name) => [name, `Fit: ${name}`]),
  ["compare", "Compare all methods"],
  ["cluster", "Find clusters"],
];

export function deleteButton(kind, id, status) {
  const remove = guarded(status, async () => {
    if (!confirm(`Delete this ${kind}? This cannot be undone.`)) return;
    await send("DELETE", `/v1/${kind}s/${id}`);
    location.hash = `#/${kind}s`;
  });
  return button("Delete", remove, ".danger");
}

function columnChoice(column) {
  const usable = column.type === "number" && column.min !== column.max;
  const use = h("input", { type: "checkbox", checked: usable, disabled: !usable });
  const limits = ["Lower", "Upper"].map((side) =>
    h("input", { type: "number", step: "any", placeholder: "none", ariaLabel: `${side} bound of ${column.name}` }),
  );
  const summary = [column.missing, column.min, column.mean, column.max].map((value) => number(value));
  const row = [h("label.check", use, column.name), column.type, ...summary, ...(usable ? limits : ["", ""])];
  return { name: column.name, use, row, bounds: () => limits.map((input) => (input.value ? Number(input.value) : null)) };
}

export async function datasetPage(id) {
  const dataset = await get(`/v1/datasets/${id}`);
  const choices = dataset.columns.map(columnChoice);
  const none = ["", "None"];
  const task = select(TASKS);
  const by = select([none, ...dataset.columns.map((column) => column.name)]);
  const weights = select([none, ...dataset.columns.filter((column) => column.min !== null && column.min >= 0).map((column) => column.name)]);
  const alias = h("input", { type: "text", placeholder: "optional", size: 14, pattern: "[A-Za-z0-9][A-Za-z0-9._\\-]*", title: "Letters, digits, dots, dashes and underscores" });

  function request() {
    const fitting = !["compare", "cluster"].includes(task.value);
    by.disabled = !fitting;
    const job = { dataset_id: dataset.id, [fitting ? "method" : "kind"]: task.value };
    Object.assign(job, fitting && by.value && { by: by.value }, weights.value && { weights: weights.value }, alias.value && { alias: alias.value });
    const chosen = choices.filter(({ use, name }) => use.checked && name !== job.by && name !== job.weights);
    // With every box ticked, the service may itself leave out a column that would spoil the fit.
    if (choices.some(({ use }) => !use.checked && !use.disabled)) job.columns = chosen.map(({ name }) => name);
    const bounds = chosen.map(({ name, bounds }) => [name, bounds()]).filter(([, pair]) => pair.some((side) => side !== null));
    return bounds.length ? { ...job, bounds: Object.fromEntries(bounds) } : job;
  }

  const [status, pageStatus, command] = [h("div"), h("div"), curl("/v1/jobs", request())];
  const start = h("button.primary", "Start");
  const submit = guarded(status, async () => {
    fill(status);
    start.disabled = true;
    const job = await post("/v1/jobs", request()).finally(() => (start.disabled = false));
    location.hash = `#/jobs/${job.id}`;
  });
  const form = h(
    "form.stack",
    { oninput: () => command.show("/v1/jobs", request()), onsubmit: (event) => (event.preventDefault(), submit()) },
    table(["Column", "Type", "#Missing", "#Least", "#Mean", "#Greatest", "Lower bound", "Upper bound"], choices.map(({ row }) => row)),
    h("div.row", field("Task", task), field("One density for each", by), field("Weights", weights), field("Alias", alias), start),
  );
  const size = `${number(dataset.rows)} rows · ${dataset.columns.length} columns · ${dataset.id}`;
  return [
    heading(dataset.name ?? "Dataset", size, deleteButton("dataset", id, pageStatus)),
    pageStatus,
    warnings(dataset.warnings),
    card("Choose columns", "Set a bound where values cannot go beyond it, such as 0 for a price.", form, status, command),
  ];
}
