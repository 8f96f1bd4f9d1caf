// Putting a question to a whole table, through an `apply` job.

import { get, isPassing, itemsOf, post } from "./api.js";
import { button, failure, field, fill, guarded, h, link, pause, select } from "./elements.js";
import { datasetName, modelled } from "./names.js";
import { counted, when } from "./wording.js";

const [MOST_TABLES, MOST_SEARCHED] = [50, 600];
const DIRECT_CELLS = 60_000;

/** Such a table is put to a job, and only the top of its answer is fetched. */
export const isLarge = ({ model }, dataset) => dataset.rows * model.columns.length > DIRECT_CELLS;

/** Shows the job's progress in `outlet`, and returns it once it has succeeded. Null if the reader has left. */
export async function apply(request, outlet, signal) {
  let job = await post("/v1/jobs", { kind: "apply", ...request });
  const [bar, stage] = [h("progress", { ariaLabel: "Progress" }), link(`jobs/${job.id}`, job.status)];
  const [cancelStatus, pollStatus] = [h("div"), h("div")];
  const cancel = guarded(cancelStatus, async () => {
    await post(`/v1/jobs/${job.id}/cancel`);
    fill(cancelStatus);
  });
  fill(
    outlet,
    h("div.stack", h("div.running", bar, stage, button("Cancel", cancel)), cancelStatus, pollStatus),
  );
  while (!job.finished_at) {
    try {
      [job] = await Promise.all([get(`/v1/jobs/${job.id}`, { Prefer: "wait=0.5" }), pause(200)]);
      fill(pollStatus);
    } catch (error) {
      if (!isPassing(error)) throw error;
      fill(pollStatus, failure(error)); // the job goes on, so the page keeps watching
      await pause(1000);
    }
    if (signal.aborted) return null;
    bar.value = job.progress.fraction;
    stage.textContent = job.progress.stage;
  }
  if (job.status !== "succeeded")
    throw Object.assign(new Error(job.error?.detail ?? "The job was canceled."), { status: 409 });
  fill(outlet);
  return job;
}

async function uploadsWithColumns(needed) {
  const found = [];
  let searched = 0;
  for await (const dataset of itemsOf("/v1/datasets")) {
    const names = new Set(dataset.columns.map((column) => column.name));
    const isUpload = !dataset.job_id && datasetName(dataset) === (dataset.name ?? dataset.id);
    if (isUpload && needed.every((name) => names.has(name))) found.push(dataset);
    if (found.length === MOST_TABLES || ++searched === MOST_SEARCHED) break;
  }
  return found;
}

/**
 * The table that a page's parts are about: the model's own, or an upload that has its columns.
 * Null if there is none. Each part gets its own `control`, and they move together.
 */
export async function tableChoice(page) {
  const { model, dataset } = page;
  if (page.tables !== undefined) return page.tables;
  const others = (await uploadsWithColumns(modelled(model))).filter(({ id }) => id !== dataset?.id);
  const tables = [dataset, ...others].filter(Boolean);
  const label = (table) =>
    table === dataset
      ? `${datasetName(table)} (fitted)`
      : `${table.name ?? "Unnamed"} · ${counted(table.rows, "row")} · ${when(table.created_at, "medium")}`;
  const listeners = [];
  let chosen = tables[0];
  function choose({ target }) {
    chosen = tables[target.selectedIndex];
    for (const listener of listeners) listener();
  }
  function control(onchange) {
    const choice = select(
      tables.map((table) => [table.id, label(table)]),
      chosen.id,
      choose,
    );
    listeners.push(() => (choice.value = chosen.id), onchange);
    return others.length ? field("Table", choice) : null;
  }
  return (page.tables ??= chosen ? { chosen: () => chosen, control } : null);
}

export const noTable = () =>
  h("p.empty", "There is no table with this model's columns. ", link("", "Upload one"), ", and come back.");
