// Lists of datasets, jobs and models. They refresh themselves while they are shown.

import { get } from "./api.js";
import { badge, button, card, curl, fill, guarded, h, heading, link, nats, number, pause, table, when } from "./elements.js";
import { jobTitle } from "./job.js";

const LISTS = {
  datasets: {
    about: "Uploaded tables.",
    titles: ["Name", "Columns", "#Rows", "Uploaded"],
    row: (item) => [
      link(`datasets/${item.id}`, item.name ?? item.id),
      item.columns.map((column) => column.name).join(", "),
      number(item.rows),
      when(item.created_at),
    ],
  },
  jobs: {
    about: "Fits, comparisons and clusterings.",
    titles: ["Job", "Status", "Result", "Submitted"],
    row: (job) => [
      link(`jobs/${job.id}`, jobTitle(job)),
      badge(job.status),
      job.status === "running" ? h("progress", { value: job.progress.fraction, ariaLabel: job.progress.stage }) : outcome(job),
      when(job.created_at),
    ],
  },
  models: {
    about: "Fitted densities. Scores compare only between models of the same columns.",
    titles: ["Columns", "Method", "#Rows", "#Held-out score", "Fitted"],
    row: (model) => [
      link(`models/${model.id}`, model.columns.join(", ")),
      model.method,
      number(model.rows),
      nats(model.score.held_out_log_likelihood),
      when(model.created_at),
    ],
  },
};

const outcome = (job) => (job.model_id ? link(`models/${job.model_id}`, "Open the model") : job.error?.title);

export async function listCard(kind, signal, title, limit = 25) {
  const { titles, row } = LISTS[kind];
  const [body, status, cursors] = [h("div"), h("div"), []];
  let shown, next;
  const load = async () => {
    const page = await get(`/v1/${kind}?limit=${limit}${cursors.length ? `&cursor=${cursors.at(-1)}` : ""}`);
    fill(status);
    [next, older.hidden, newer.hidden] = [page.next_cursor, !page.next_cursor, !cursors.length];
    pager.hidden = Boolean(title) || (older.hidden && newer.hidden);
    if (shown === (shown = JSON.stringify(page))) return;
    const focused = body.contains(document.activeElement) && document.activeElement.hash;
    const none = h("p.empty", `No ${kind} yet. `, title ? "Each fit will appear here." : link("", "Start with a table."));
    fill(body, page.items.length ? table(titles, page.items.map(row)) : none);
    [...body.querySelectorAll("a")].find((item) => item.hash === focused)?.focus();
  };
  const refresh = guarded(status, load);
  const older = button("Older", () => cursors.push(next) && refresh());
  const newer = button("Newer", () => cursors.pop() && refresh());
  const pager = h("div.row", newer, older);
  await load();
  (async () => {
    while (!(await pause(kind === "jobs" ? 1000 : 5000)) && !signal.aborted) if (!document.hidden) await refresh();
  })();
  return card(title, null, status, body, pager, curl(`/v1/${kind}`));
}

export async function listPage(kind, signal) {
  const list = await listCard(kind, signal);
  return [heading(kind[0].toUpperCase() + kind.slice(1), LISTS[kind].about), list];
}
