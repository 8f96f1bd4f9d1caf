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
  nats,
  number,
  pause,
  save,
  table,
  when,
} from "./elements.js";
import { datasetLink } from "./names.js";
import { warnings } from "./notes.js";

const ANSWERS = {
  sample: "Synthetic rows",
  impute: "Filled table",
  outliers: "Outlier scores",
  predict: "Predictions",
  classify: "Classes",
  eval: "Densities",
};

export function jobTitle({ kind, request }) {
  const fit = request.types ? "Fit of every column" : `Fit with ${request.method?.name}`;
  const task = {
    fit,
    compare: "Comparison",
    cluster: "Clustering",
    apply: ANSWERS[request.question] ?? request.question,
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

function answers({ dataset_id: id }, status) {
  const download = guarded(status, () => save(`/v1/datasets/${id}/file`, `${id}.csv`));
  return h(
    "div.row",
    h("a.button.primary", { href: `#/datasets/${id}` }, "Open the answers"),
    button("Download CSV", download),
  );
}

export async function jobPage(id, signal) {
  const path = `/v1/jobs/${id}`;
  let job = await get(path);
  const source = job.request.dataset_id && [" · on ", await datasetLink(job.request.dataset_id)];
  const model = job.kind === "apply" && [" · by ", link(`models/${job.request.model}`, "this model")];
  const [state, stage, status, results] = [h("span"), h("span.muted"), h("div"), h("div.stack")];
  const bar = h("progress", { ariaLabel: "Progress" });
  const cancel = button(
    "Cancel",
    guarded(status, () => post(`${path}/cancel`)),
    ".danger",
  );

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
      warnings(job.warnings),
      job.result?.ranking && ranking(job.result.ranking),
      job.model_id &&
        h("div.row", h("a.button.primary", { href: `#/models/${job.model_id}` }, "Open the model")),
      job.result?.dataset_id && answers(job.result, status),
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
    card(null, null, h("p", { role: "status" }, state, " ", stage), bar, status, curl(path)),
    results,
  ];
}
