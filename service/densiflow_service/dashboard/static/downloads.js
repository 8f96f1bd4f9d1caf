// Files to take away. Each table is made by an `apply` job, and also stays among the datasets.

import { apply, noTable, tableChoice } from "./applying.js";
import {
  MODEL_FILE,
  button,
  card,
  curl,
  exclusive,
  field,
  fill,
  guarded,
  h,
  link,
  save,
} from "./elements.js";
import { datasetName } from "./names.js";
import { warnings } from "./notes.js";
import { counted } from "./wording.js";

/** Named after its source, and if it is `asWritten`, in the same format where we write that. */
export function fileName(dataset, suffix, asWritten) {
  const source = dataset?.name ? datasetName(dataset) : "table";
  const extension = (asWritten && source.match(/\.(xlsx|parquet|tsv)$/i)?.[1].toLowerCase()) || "csv";
  return `${source.replace(/\.\w+$/, "")}-${suffix}.${extension}`;
}

export async function saveByJob({ model, signal }, fields, name, status) {
  const job = await apply({ model: model.id, ...fields }, status, signal);
  if (!job) return;
  const { dataset_id: id, rows } = job.result;
  await save(name, `/v1/datasets/${id}/file?as_written=true`);
  const notes = warnings(job.warnings.filter(({ code }) => code !== "unknown-values"));
  fill(
    status,
    h(
      "div.stack",
      h("p.muted", `Saved ${counted(rows, "row")} as ${name}. `, link(`datasets/${id}`, "Open as a dataset")),
      notes,
    ),
  );
}

/** A query key cannot start a job, but may ask for samples. */
async function byQuery({ path }, { options }, name, status) {
  await save(name, `${path}/sample`, options);
  fill(status, h("p.muted", `Saved ${counted(options.count, "row")} as ${name}.`));
}

/** `request` gives the job's fields and the name of the file. The card's `refresh` follows a change in it. */
function offer(page, { title, note, label, request, control }) {
  const [status, command, about] = [h("div", { role: "status" }), curl(page.path), h("span.muted")];
  const start = h("button.primary", label);
  function refresh() {
    const { fields, name, dataset } = request();
    if (page.isFull) command.show("/v1/jobs", { kind: "apply", model: page.model.id, ...fields });
    else command.show(`${page.path}/sample`, fields.options, { accept: "text/csv", output: name });
    fill(about, dataset && `of ${datasetName(dataset)}`);
  }
  const run = exclusive(start, status, async () => {
    const { fields, name } = request();
    await (page.isFull ? saveByJob : byQuery)(page, fields, name, status);
  });
  refresh();
  const form = h("form.row", { onsubmit: run, oninput: refresh }, control, start, about);
  return Object.assign(card(title, note, form, status, command), { refresh });
}

function modelFile({ model, path }) {
  const status = h("div");
  const download = guarded(status, async () => {
    await save(`${model.id}.safetensors`, `${path}/file`);
    fill(status);
  });
  const note = "Open it with densiflow.load, or import it into another service.";
  return card(
    "The model itself",
    note,
    h("div.row", button("Download the model", download)),
    status,
    curl(`${path}/file`, null, { output: MODEL_FILE }),
  );
}

function copyOffer(page) {
  const count = h("input", { type: "number", min: 1, max: 1e9, required: true, value: page.model.rows });
  const request = () => ({
    fields: { question: "sample", options: { count: Number(count.value), as_written: true } },
    name: fileName(page.dataset, "synthetic", true),
  });
  const note = "New rows with the same patterns. It is no guarantee of privacy.";
  return offer(page, {
    title: "A synthetic copy",
    note,
    label: "Download a copy",
    request,
    control: field("Rows", count),
  });
}

function tableOffers(page, tables) {
  const { model } = page;
  const about = (question, suffix, options) => () => {
    const dataset = tables.chosen();
    const keep = question === "impute" ? undefined : dataset.columns.map(({ name }) => name);
    const fields = { question, dataset_id: dataset.id, options: { ...options, keep, unreadable: "unknown" } };
    return { fields, dataset, name: fileName(dataset, suffix, options?.as_written) };
  };
  const offers = [
    {
      title: "The filled table",
      note: "A blank in one of the model's columns gets its median or its likeliest label, given the rest of its row. One that a rule explains stays blank.",
      label: "Download the filled table",
      request: about("impute", "filled", { as_written: true, inapplicable: "keep" }),
    },
    {
      title: "The scores",
      note: "Every row with how odd it is, the suspect cell and what was expected.",
      label: "Download the scores",
      request: about("outliers", "scores", { explain: true }),
    },
    model.classes.length > 0 && {
      title: `Each row's ${model.by}`,
      note: "The likeliest one, and the chance of each.",
      label: "Download the labels",
      request: about("classify", "labels"),
    },
  ];
  return offers.filter(Boolean).map((fields) => offer(page, fields));
}

export async function downloadsPart(page) {
  if (!page.isFull) return h("div.tiles.offers", copyOffer(page));
  const tables = await tableChoice(page);
  const offers = tables ? tableOffers(page, tables) : [];
  const choice = tables
    ? h(
        "div.row",
        tables.control(() => offers.forEach(({ refresh }) => refresh())),
      )
    : noTable();
  return [choice, h("div.tiles.offers", copyOffer(page), offers, modelFile(page))];
}
