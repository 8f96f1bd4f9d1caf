// A dataset's first rows and types, and the form that starts a job on it.

import { get, post, rowsAt } from "./api.js";
import {
  button,
  card,
  counted,
  curl,
  deletion,
  field,
  fill,
  guarded,
  h,
  heading,
  number,
  save,
  scrolling,
  select,
  table,
  when,
} from "./elements.js";
import { TYPE_NAMES, aliasField } from "./names.js";
import { warnings } from "./notes.js";

const FIRST_ROWS = 6;
const COLUMNS_AT_ONCE = 100;
const TASKS = [
  ["typed", "Model every column (recommended)"],
  ...["auto", "flow", "mixture", "kde", "adaptive-kde", "histogram"].map((name) => [
    name,
    `Density of the numbers: ${name}`,
  ]),
  ["compare", "Compare the density methods"],
  ["cluster", "Find clusters"],
];
const DATE_ORDERS = { "date, day first": true, "date, month first": false };

const isNumeric = (column) => column.type === "number" && column.min !== column.max;
const suitsDensity = (column) => isNumeric(column) && column.inferred !== "id";

/** One column's controls. It keeps a typed fit's choice of columns apart from a numeric one's. */
function columnChoice(column, cells) {
  const { name, inferred } = column;
  const numeric = isNumeric(column);
  const ambiguous = cells.some((cell) => /^\d\d?[/.-]\d\d?[/.-]\d\d/.test(cell));
  const type = select(
    [...Object.entries(TYPE_NAMES), ...(ambiguous ? Object.keys(DATE_ORDERS) : [])],
    inferred,
  );
  type.ariaLabel = `Type of ${name}`;
  const period = h("input", { type: "number", step: "any", value: 360, ariaLabel: `Period of ${name}` });
  const periodField = h("label.check.muted", "period", period);
  const wanted = { typed: true, numeric: suitsDensity(column) };
  let mode;
  const use = h("input", { type: "checkbox", oninput: () => (wanted[mode] = use.checked) });
  const limits = ["Lower", "Upper"].map((side) =>
    h("input", { type: "number", step: "any", placeholder: "none", ariaLabel: `${side} bound of ${name}` }),
  );
  const blanks = h("span.muted", column.missing ? counted(column.missing, "blank") : "no blanks");
  return {
    name,
    use,
    head: h(
      "th",
      { scope: "col" },
      h("label.check", use, h("span", { title: name }, name)),
      type,
      periodField,
      blanks,
    ),
    boundsRow: numeric && [name, number(column.min), number(column.max), ...limits],
    bounds: () => limits.map((input) => (input.value ? Number(input.value) : null)),
    correction() {
      if (type.value in DATE_ORDERS) return { type: "datetime", day_first: DATE_ORDERS[type.value] };
      return type.value === "angle"
        ? { type: "angle", period: Number(period.value) }
        : type.value !== inferred && type.value;
    },
    showFor(typed) {
      mode = typed ? "typed" : "numeric";
      [use.checked, use.disabled, type.hidden] = [wanted[mode], !typed && !numeric, !typed];
      periodField.hidden = !typed || type.value !== "angle";
    },
  };
}

/** The first rows and the bounds. A wide table's columns are added a hundred at a time. */
function columnTables({ columns }, rows) {
  const [preview, bounds, shown] = [h("div"), h("div"), []];
  function extend() {
    const start = shown.length;
    shown.push(
      ...columns.slice(start, start + COLUMNS_AT_ONCE).map((column, k) =>
        columnChoice(
          column,
          rows.map((row) => row[start + k]),
        ),
      ),
    );
    const body = rows.map((row) =>
      h(
        "tr",
        shown.map((_, j) => h("td", { title: row[j] ?? "" }, row[j] ?? h("span.blank", "blank"))),
      ),
    );
    fill(
      preview,
      scrolling(
        "the first rows",
        h(
          "table.preview",
          h(
            "thead",
            h(
              "tr",
              shown.map(({ head }) => head),
            ),
          ),
          h("tbody", body),
        ),
      ),
    );
    const bounded = shown.map(({ boundsRow }) => boundsRow).filter(Boolean);
    const note = h("p.muted", "Set a bound where values cannot go beyond it, such as 0 for a price.");
    fill(
      bounds,
      bounded.length > 0 && [
        note,
        table(["Column", "#Least", "#Greatest", "Lower bound", "Upper bound"], bounded),
      ],
    );
    [more.hidden, more.textContent] = [
      shown.length === columns.length,
      `More columns (${number(columns.length - shown.length)} left)`,
    ];
  }
  const more = button("", () => (extend(), more.dispatchEvent(new Event("input", { bubbles: true }))));
  extend();
  return { choices: shown, preview: [preview, h("div.row", more)], bounds };
}

function jobForm(dataset, rows) {
  const { choices, preview, bounds } = columnTables(dataset, rows);
  const among = (test) =>
    select([["", "None"], ...dataset.columns.filter(test).map((column) => column.name)]);
  const [task, alias] = [select(TASKS), aliasField()];
  const [by, target, weights] = [
    among(() => true),
    among((column) => column.inferred !== "id"),
    among((column) => column.min !== null && column.min >= 0),
  ];
  const effort = select([
    ["normal", "Normal"],
    ["fast", "Fast"],
    ["best", "Best"],
  ]);
  const clusters = h("input", { type: "number", min: 1, max: 100, placeholder: "automatic" });
  const fields = [
    field("Effort", effort),
    field("Column to predict best", target),
    field("One density for each", by),
    field("Weights", weights),
  ];
  const [clustersField, options] = [
    field("Number of clusters", clusters),
    h("details", h("summary", "More options"), h("div.row", fields), bounds),
  ];
  task.onchange = () => (options.open ||= task.value !== "typed");

  function request() {
    const [typed, fitting] = [task.value === "typed", !["compare", "cluster"].includes(task.value)];
    const automatic = typed || task.value === "auto";
    [automatic, typed, fitting && !typed].forEach((applies, k) => (fields[k].hidden = !applies));
    clustersField.hidden = task.value !== "cluster";
    choices.forEach((choice) => choice.showFor(typed));

    const job = { dataset_id: dataset.id };
    const tuning = {
      ...(automatic && effort.value !== "normal" && { effort: effort.value }),
      ...(typed && target.value && { target: [target.value] }),
    };
    if (!fitting) job.kind = task.value;
    else if (Object.keys(tuning).length) job.method = { name: "auto", ...tuning };
    else if (!typed) job.method = task.value;
    Object.assign(
      job,
      fitting && !typed && by.value && { by: by.value },
      weights.value && { weights: weights.value },
      alias.value && { alias: alias.value },
    );
    if (job.kind === "cluster" && clusters.value) job.clusters = Number(clusters.value);
    const isFree = ({ name }) => name !== job.by && name !== job.weights;
    const chosen = choices.filter(({ use }) => use.checked).filter(isFree);
    const unseen = dataset.columns
      .slice(choices.length)
      .filter((column) => isFree(column) && (typed || suitsDensity(column)));
    const corrections = chosen.map(({ name, correction }) => [name, correction()]).filter(([, type]) => type);
    if (typed) job.types = corrections.length ? Object.fromEntries(corrections) : "auto";
    // With every box ticked, the service may itself leave out a column that would spoil the fit.
    if (choices.some(({ use }) => !use.checked && !use.disabled))
      job.columns = [...chosen, ...unseen].map(({ name }) => name);
    const limits = chosen
      .map(({ name, bounds }) => [name, bounds()])
      .filter(([, pair]) => pair.some((side) => side !== null));
    return limits.length ? { ...job, bounds: Object.fromEntries(limits) } : job;
  }

  const [status, command, start] = [h("div"), curl("/v1/jobs", request()), h("button.primary", "Start")];
  const submit = guarded(status, async () => {
    fill(status);
    start.disabled = true;
    const job = await post("/v1/jobs", request()).finally(() => (start.disabled = false));
    location.hash = `#/jobs/${job.id}`;
  });
  return h(
    "form.stack",
    {
      oninput: () => command.show("/v1/jobs", request()),
      onsubmit: (event) => (event.preventDefault(), submit()),
    },
    card(
      "Check the columns",
      "The first rows, under the type that each column seems to have. Correct a type, or untick a column to leave it out.",
      preview,
    ),
    card(
      "Fit a model",
      null,
      h("div.row", field("Task", task), clustersField, field("Alias", alias), start),
      status,
      options,
      command,
    ),
  );
}

export async function datasetPage(id) {
  const dataset = await get(`/v1/datasets/${id}`);
  const { rows } = await rowsAt(
    id,
    Array.from({ length: Math.min(FIRST_ROWS, dataset.rows) }, (_, k) => k),
  );
  const status = h("div");
  const download = guarded(status, () =>
    save(`/v1/datasets/${id}/file`, `${(dataset.name ?? id).replace(/\.\w+$/, "")}.csv`),
  );
  const size = `${counted(dataset.rows, "row")} · ${counted(dataset.columns.length, "column")} · ${when(dataset.created_at)}`;
  return [
    heading(dataset.name ?? "Dataset", size, button("Download CSV", download)),
    status,
    warnings(dataset.warnings),
    jobForm(dataset, rows),
    deletion("dataset", id),
  ];
}
