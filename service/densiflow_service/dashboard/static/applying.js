// Putting a question to a whole table, through an `apply` job.

import { get, getIfThere, post } from "./api.js";
import { button, field, fill, guarded, h, link, pause, select } from "./elements.js";
import { modelled } from "./names.js";

/** Shows the job's progress in `outlet`, and returns it once it has succeeded. Null if the reader has left. */
export async function apply(request, outlet, signal) {
  let job = await post("/v1/jobs", { kind: "apply", ...request });
  const [bar, stage] = [h("progress", { ariaLabel: "Progress" }), link(`jobs/${job.id}`, job.status)];
  fill(
    outlet,
    h(
      "div.running",
      bar,
      stage,
      button(
        "Cancel",
        guarded(outlet, () => post(`/v1/jobs/${job.id}/cancel`)),
      ),
    ),
  );
  while (!job.finished_at) {
    [job] = await Promise.all([get(`/v1/jobs/${job.id}`, { Prefer: "wait=0.5" }), pause(200)]);
    if (signal.aborted) return null;
    [bar.value, stage.textContent] = [job.progress.fraction, job.progress.stage];
  }
  if (job.status !== "succeeded") throw new Error(job.error?.detail ?? "The job was canceled.");
  fill(outlet);
  return job;
}

/** A choice among the model's own dataset and the recent ones that have its columns. Null if there is none. */
export async function tableChoice({ model, dataset }, onchange) {
  const recent = (await getIfThere("/v1/datasets?limit=50"))?.items ?? [];
  const needed = modelled(model);
  const suits = (other) => {
    const names = new Set(other.columns.map((column) => column.name));
    return other.id !== dataset?.id && needed.every((name) => names.has(name));
  };
  const tables = [dataset, ...recent.filter(suits)].filter(Boolean);
  if (!tables.length) return null;
  const choice = select(
    tables.map(({ id, name }) => [id, `${name ?? id}${id === dataset?.id ? " (fitted)" : ""}`]),
    null,
    onchange,
  );
  return {
    element: tables.length > 1 || !dataset ? field("Table", choice) : null,
    chosen: () => tables[choice.selectedIndex],
  };
}

export const noTable = () =>
  h("p.empty", "There is no table with this model's columns. ", link("", "Upload one"), ", and come back.");

/** A model refuses columns that it has never seen, unless it is asked to keep them. */
export const otherColumns = (model, dataset) =>
  dataset.columns.map(({ name }) => name).filter((name) => !model.columns.includes(name));
