// Lists of datasets, jobs and models. They refresh themselves while they are shown.

import { aliasesCard } from "./aliases.js";
import { get, hasFullAccess, post } from "./api.js";
import {
  MODEL_FILE,
  badge,
  button,
  card,
  curl,
  exclusive,
  field,
  fill,
  guarded,
  h,
  heading,
  link,
  loading,
  pause,
  table,
} from "./elements.js";
import { jobTitle } from "./job.js";
import {
  aliasField,
  aliasesByModel,
  datasetIfVisible,
  datasetLink,
  datasetName,
  mayTakeAlias,
  modelTitle,
} from "./names.js";
import { tagList } from "./tags.js";
import { listed, nats, number, when } from "./wording.js";

const LISTS = {
  datasets: {
    about: "Uploaded tables, and the answers of jobs.",
    titles: ["Name", "Columns", "#Rows", "Uploaded"],
    row: (item) => [
      [link(`datasets/${item.id}`, datasetName(item)), tagList(item)],
      listed(item.columns.map((column) => column.name)),
      number(item.rows),
      when(item.created_at),
    ],
  },
  jobs: {
    about: "Fits, comparisons, clusterings, and answers for whole tables.",
    titles: ["Job", "Status", "Dataset", "Result", "Submitted"],
    row: async (job) => [
      [link(`jobs/${job.id}`, jobTitle(job)), tagList(job)],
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
    async row(model, aliases) {
      const dataset = await datasetIfVisible(model.dataset_id);
      return [
        [link(`models/${model.id}`, modelTitle(model, aliases, dataset)), tagList(model)],
        model.job_id ? await datasetLink(model.dataset_id) : h("span.muted", "imported"),
        model.types ? "every column" : `numbers, by ${model.method}`,
        number(model.rows),
        nats(model.score.held_out_log_likelihood),
        when(model.created_at),
      ];
    },
  },
};

function outcome({ model_id: model, result, error }) {
  if (result?.dataset_id) return link(`datasets/${result.dataset_id}`, "Open the answers");
  return model ? link(`models/${model}`, "Open the model") : error?.title;
}

function importCard() {
  const [status, alias, start] = [h("div"), aliasField(), h("button", "Import")];
  const file = h("input", { type: "file", required: true });
  const path = () =>
    alias.value ? `/v1/models?${new URLSearchParams({ alias: alias.value })}` : "/v1/models";
  const command = curl(path(), null, { file: MODEL_FILE });
  const onsubmit = exclusive(start, status, async () => {
    if (!(await mayTakeAlias(alias.value))) return;
    fill(status, loading("Checking the file…"));
    location.hash = `#/models/${(await post(path(), file.files[0])).id}`;
    form.reset(); // the next page may be slow to come, and a late click must find nothing to send
  });
  const oninput = () => command.show(path(), null, { file: file.files[0]?.name ?? MODEL_FILE });
  const form = h("form.row", { onsubmit, oninput }, field("Model file", file), field("Alias", alias), start);
  return card(
    "Import a model",
    "A .safetensors file from another service or from the library.",
    form,
    status,
    command,
  );
}

/** The search and the cursors of the pages so far are in the address, so Back and a reload find the same page. */
const inAddress = () => new URLSearchParams(location.hash.split("?")[1]);
const cursorsInAddress = () => inAddress().getAll("after");

/** A word with a colon asks for a tag, and the others for part of a name. */
function filtersOf(search) {
  const words = search.split(/\s+/).filter(Boolean);
  const isTag = (word) => /^[^:]+:./.test(word);
  const name = words.filter((word) => !isTag(word)).join(" ");
  return [...words.filter(isTag).map((word) => ["tag", word]), ...(name ? [["q", name]] : [])];
}

/** With a `title`, it is a glimpse of the newest few. */
export async function listCard(kind, signal, title, limit = 25) {
  const { titles, row, lookUp } = LISTS[kind];
  const [body, status] = [h("div"), h("div")];
  const isFull = await hasFullAccess();
  const command = curl(`/v1/${kind}`);
  const search = h("input", {
    type: "search",
    value: title ? "" : (inAddress().get("search") ?? ""),
    placeholder: "A name, or tag:value",
    maxLength: 200,
    oninput: () => turnTo([]),
  });
  let shown, next;
  async function load() {
    const [cursor, filters] = [cursorsInAddress().at(-1), filtersOf(search.value)];
    const query = new URLSearchParams([...filters, ["limit", limit], ...(cursor ? [["cursor", cursor]] : [])]);
    const page = await get(`/v1/${kind}?${query}`);
    if (shown !== JSON.stringify([filters, page])) await show(page, filters);
    shown = JSON.stringify([filters, page]);
    next = page.next_cursor;
    older.hidden = Boolean(title) || !next;
    newer.hidden = !cursor;
    fill(status);
  }
  async function show({ items }, filters) {
    const names = await lookUp?.();
    const rows = await Promise.all(items.map((item) => row(item, names)));
    const focused = body.contains(document.activeElement) && document.activeElement.hash;
    const advice = title ? "Each fit will appear here." : isFull && link("", "Start with a table.");
    const nothing = filters.length ? `No ${kind} match.` : [`No ${kind} yet. `, advice];
    fill(body, items.length ? table(titles, rows) : h("p.empty", nothing));
    command.show(filters.length ? `/v1/${kind}?${new URLSearchParams(filters)}` : `/v1/${kind}`);
    [...body.querySelectorAll("a")].find((item) => item.hash === focused)?.focus();
  }
  const refresh = guarded(status, load);
  function turnTo(cursors) {
    const query = new URLSearchParams([...new Set(cursors)].map((cursor) => ["after", cursor]));
    if (search.value) query.set("search", search.value);
    history.replaceState(null, "", `#/${kind}${query.size ? `?${query}` : ""}`);
    refresh();
  }
  const older = button("Older", () => turnTo([...cursorsInAddress(), next]));
  const newer = button("Newer", () => turnTo(cursorsInAddress().slice(0, -1)));
  await load();
  (async () => {
    while (!(await pause(kind === "jobs" ? 1000 : 5000)) && !signal.aborted)
      if (!document.hidden) await refresh();
  })();
  const box = !title && h("div.row", field("Search", search));
  return card(title, null, box, status, body, h("div.row", newer, older), command);
}

export async function listPage(kind, signal) {
  const list = await listCard(kind, signal);
  const isFull = await hasFullAccess();
  const about = isFull
    ? LISTS[kind].about
    : "This key may ask models questions. It cannot see tables or start fits.";
  return [
    heading(kind[0].toUpperCase() + kind.slice(1), about),
    kind === "models" && (await aliasesCard()),
    list,
    kind === "models" && isFull && importCard(),
  ];
}
