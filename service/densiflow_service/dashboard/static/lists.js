// Lists of datasets, jobs and models. They refresh themselves while they are shown.

import { get, post } from "./api.js";
import {
  badge,
  button,
  card,
  curl,
  field,
  fill,
  guarded,
  h,
  heading,
  link,
  listed,
  loading,
  nats,
  number,
  pause,
  table,
  when,
} from "./elements.js";
import { jobTitle } from "./job.js";
import { aliasField, aliasesByModel, datasetLink, modelTitle } from "./names.js";

const LISTS = {
  datasets: {
    about: "Uploaded tables, and the answers of jobs.",
    titles: ["Name", "Columns", "#Rows", "Uploaded"],
    row: (item) => [
      link(`datasets/${item.id}`, item.name ?? item.id),
      listed(item.columns.map((column) => column.name)),
      number(item.rows),
      when(item.created_at),
    ],
  },
  jobs: {
    about: "Fits, comparisons, clusterings, and answers for whole tables.",
    titles: ["Job", "Status", "Dataset", "Result", "Submitted"],
    row: async (job) => [
      link(`jobs/${job.id}`, jobTitle(job)),
      badge(job.status),
      await datasetLink(job.request.dataset_id),
      job.status === "running"
        ? h("progress", { value: job.progress.fraction, ariaLabel: job.progress.stage })
        : outcome(job),
      when(job.created_at),
    ],
  },
  models: {
    about: "Scores compare only between models of the same columns and types.",
    titles: ["Model", "Dataset", "Kind", "#Rows", "#Held-out score", "Fitted"],
    lookUp: aliasesByModel,
    row: async (model, aliases) => [
      link(`models/${model.id}`, modelTitle(model, aliases)),
      model.job_id ? await datasetLink(model.dataset_id) : h("span.muted", "imported"),
      model.types ? "typed" : model.method,
      number(model.rows),
      nats(model.score.held_out_log_likelihood),
      when(model.created_at),
    ],
  },
};

function outcome({ model_id: model, result, error }) {
  if (result?.dataset_id) return link(`datasets/${result.dataset_id}`, "Open the answers");
  return model ? link(`models/${model}`, "Open the model") : error?.title;
}

function importCard() {
  const [status, alias] = [h("div"), aliasField()];
  const file = h("input", { type: "file", required: true });
  const submit = guarded(status, async () => {
    fill(status, loading("Checking the file…"));
    const query = new URLSearchParams(alias.value ? { alias: alias.value } : {});
    location.hash = `#/models/${(await post(`/v1/models?${query}`, file.files[0])).id}`;
  });
  const onsubmit = (event) => (event.preventDefault(), submit());
  const form = h(
    "form.row",
    { onsubmit },
    field("Model file", file),
    field("Alias", alias),
    h("button", "Import"),
  );
  return card(
    "Import a model",
    "A .safetensors file from another service or from the library.",
    form,
    status,
    curl("/v1/models", "model.safetensors"),
  );
}

export async function listCard(kind, signal, title, limit = 25) {
  const { titles, row, lookUp } = LISTS[kind];
  const [body, status, cursors] = [h("div"), h("div"), []];
  let shown, next;
  const load = async () => {
    const page = await get(`/v1/${kind}?limit=${limit}${cursors.length ? `&cursor=${cursors.at(-1)}` : ""}`);
    fill(status);
    [next, older.hidden, newer.hidden] = [page.next_cursor, !page.next_cursor, !cursors.length];
    pager.hidden = Boolean(title) || (older.hidden && newer.hidden);
    if (shown === (shown = JSON.stringify(page))) return;
    const names = await lookUp?.();
    const rows = await Promise.all(page.items.map((item) => row(item, names)));
    const focused = body.contains(document.activeElement) && document.activeElement.hash;
    const none = h(
      "p.empty",
      `No ${kind} yet. `,
      title ? "Each fit will appear here." : link("", "Start with a table."),
    );
    fill(body, page.items.length ? table(titles, rows) : none);
    [...body.querySelectorAll("a")].find((item) => item.hash === focused)?.focus();
  };
  const refresh = guarded(status, load);
  const older = button("Older", () => cursors.push(next) && refresh());
  const newer = button("Newer", () => cursors.pop() && refresh());
  const pager = h("div.row", newer, older);
  await load();
  (async () => {
    while (!(await pause(kind === "jobs" ? 1000 : 5000)) && !signal.aborted)
      if (!document.hidden) await refresh();
  })();
  return card(title, null, status, body, pager, curl(`/v1/${kind}`));
}

export async function listPage(kind, signal) {
  const list = await listCard(kind, signal);
  return [
    heading(kind[0].toUpperCase() + kind.slice(1), LISTS[kind].about),
    list,
    kind === "models" && importCard(),
  ];
}
