// A job's live progress, and what came of it.

import { get, post } from "./api.js";
import {
  badge,
  button,
  card,
  curl,
  failure,
  fill,
  guarded,
  h,
  heading,
  link,
  pause,
  save,
  table,
} from "./elements.js";
import { ANSWER_NAMES, datasetLink } from "./names.js";
import { warnings } from "./notes.js";
import { nats, number, when } from "./wording.js";

export function jobTitle({ kind, request }) {
  const fit = request.types ? "Fit of every column" : `Fit with ${request.method?.name}`;
  const task = {
    fit,
    compare: "Comparison",
    cluster: "Clustering",
    apply: ANSWER_NAMES[request.question] ?? request.question,
  }[kind];
  return request.alias ? `${task}: ${request.alias}` : task;
}

function ranking(entries) {
  const rows = entries.map((entry, k) => [
    k + 1,
    [k ? entry.method : h("strong", entry.method), h("span.muted", variant(entry.options))],
    `${nats(entry.held_out_log_likelihood)} ± ${nats(entry.standard_error)}`,
    k ? `${nats(entry.difference)} ± ${nats(entry.difference_standard_error)}` : badge("winner"),
    number(entry.least_squares_risk, 3),
    `${number(entry.fit_seconds, 2)} s`,
    `${number(entry.eval_seconds_per_point * 1e6, 2)} µs`,
  ]);
  const titles = [
    "Rank",
    "Method",
    "#Held-out score",
    "#Behind by",
    "#Least-squares risk",
    "#Fit",
    "#For each point",
  ];
  const note =
    "Mean log-likelihood on the same held-out rows; higher is better. A gap under two standard errors may be noise.";
  return card("Ranking", note, table(titles, rows));
}

const variant = ({ bandwidth, partition, map, effort }) =>
  ` ${bandwidth ?? partition ?? map ?? effort ?? ""}`;

function answers({ dataset_id: id }) {
  const status = h("div");
  const download = guarded(status, () => save(`${id}.csv`, `/v1/datasets/${id}/file`));
  return h(
    "div.row",
    h("a.button.primary", { href: `#/datasets/${id}` }, "Open the answers"),
    button("Download CSV", download),
    status,
  );
}

export async function jobPage(id, signal) {
  const path = `/v1/jobs/${id}`;
  let job = await get(path);
  const source = job.request.dataset_id && [" · on ", await datasetLink(job.request.dataset_id)];
  const model = job.kind === "apply" && [" · by ", link(`models/${job.request.model}`, "this model")];
  const [state, stage, status, results] = [h("span"), h("span.muted"), h("div"), h("div.stack")];
  const bar = h("progress", { ariaLabel: "Progress" });
  const cancelStatus = h("div"); // apart from `status`, which each poll clears
  const askToCancel = guarded(cancelStatus, async () => {
    await post(`${path}/cancel`);
    fill(cancelStatus);
  });
  const cancel = button("Cancel", askToCancel, ".danger");

  function update() {
    fill(state, badge(job.status));
    bar.value = job.progress.fraction;
    bar.hidden = cancel.hidden = Boolean(job.finished_at);
    const seconds =
      job.started_at && job.finished_at && (new Date(job.finished_at) - new Date(job.started_at)) / 1000;
    const attempt = job.attempts > 1 ? ` · attempt ${job.attempts}` : "";
    fill(stage, job.finished_at ? seconds && `after ${number(seconds, 2)} s` : job.progress.stage, attempt);
    fill(
      results,
      job.error && failure({ message: job.error.detail }),
      job.status === "failed" &&
        job.kind !== "apply" &&
        h("p", link(`datasets/${job.request.dataset_id}`, "Back to the table, to change the fit")),
      warnings(job.warnings),
      job.result?.ranking && ranking(job.result.ranking),
      job.model_id &&
        h("div.row", h("a.button.primary", { href: `#/models/${job.model_id}` }, "Open the model")),
      job.result?.dataset_id && answers(job.result),
    );
  }

  const poll = guarded(status, async () => {
    job = await get(path, { Prefer: "wait=0.4" });
    fill(status);
    update();
    if (job.model_id && job.kind !== "compare" && !signal.aborted)
      location.replace(`#/models/${job.model_id}`);
  });
  update();
  (async () => {
    while (!job.finished_at && !signal.aborted) await Promise.all([poll(), pause(400)]);
  })();
  return [
    heading(jobTitle(job), [when(job.created_at), source, model], cancel),
    card(null, null, h("p", { role: "status" }, state, " ", stage), bar, cancelStatus, status, curl(path)),
    results,
  ];
}
