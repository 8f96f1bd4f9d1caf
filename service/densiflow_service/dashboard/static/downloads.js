// Files to take away. Each table is made by an `apply` job, and also stays among the datasets.

import { apply, noTable, otherColumns, tableChoice } from "./applying.js";
import { button, card, counted, curl, field, fill, guarded, h, link, save } from "./elements.js";

const stem = (dataset) => (dataset?.name ?? "table").replace(/\.\w+$/, "");

/** `request` gives the job's fields and the name of the file. */
function offer({ model, signal }, title, note, label, request, control) {
  const [status, command, start] = [
    h("div", { role: "status" }),
    curl("/v1/jobs"),
    h("button.primary", label),
  ];
  const showCommand = () => command.show("/v1/jobs", { kind: "apply", model: model.id, ...request()[0] });
  const run = guarded(status, async () => {
    const [fields, name] = request();
    const job = await apply({ model: model.id, ...fields }, status, signal);
    if (!job) return;
    await save(`/v1/datasets/${job.result.dataset_id}/file`, name);
    fill(
      status,
      h(
        "p.muted",
        `Saved ${counted(job.result.rows, "row")} as ${name}. `,
        link(`datasets/${job.result.dataset_id}`, "Open as a dataset"),
      ),
    );
  });
  let busy;
  const onsubmit = (event) => (event.preventDefault(), (busy ??= run().then(() => (busy = null))));
  command.ontoggle = showCommand;
  return card(
    title,
    note,
    h("form.row", { onsubmit, oninput: showCommand }, control, start),
    status,
    command,
  );
}

function modelFile({ model, path }) {
  const status = h("div");
  const download = guarded(status, () => save(`${path}/file`, `${model.id}.safetensors`));
  const note = "Open it with densiflow.load, or import it into another service.";
  return card(
    "The model itself",
    note,
    h("div.row", button("Download the model", download)),
    status,
    curl(`${path}/file`),
  );
}

export async function downloadsPart(page) {
  const { model } = page;
  const tables = await tableChoice(page);
  const count = h("input", { type: "number", min: 1, required: true, value: model.rows });
  const copy = () => [
    { question: "sample", options: { count: Number(count.value) } },
    `${stem(page.dataset)}-synthetic.csv`,
  ];
  const about = (question, suffix, options) => () => {
    const dataset = tables.chosen();
    const all = dataset.columns.map(({ name }) => name);
    const keep = question === "impute" ? otherColumns(model, dataset) : all;
    return [
      { question, dataset_id: dataset.id, options: { ...options, keep } },
      `${stem(dataset)}-${suffix}.csv`,
    ];
  };
  const offers = [
    offer(
      page,
      "A synthetic copy",
      "New rows with the same patterns. It is no guarantee of privacy.",
      "Download a copy",
      copy,
      field("Rows", count),
    ),
    tables && [
      offer(
        page,
        "The filled table",
        "A blank in one of the model's columns gets its median or its likeliest label, given the rest of its row.",
        "Download the filled table",
        about("impute", "filled"),
      ),
      offer(
        page,
        "The scores",
        "Every row with how odd it is, the suspect cell and what was expected.",
        "Download the scores",
        about("outliers", "scores", { explain: true }),
      ),
      model.classes.length > 0 &&
        offer(
          page,
          `Each row's ${model.by}`,
          "The likeliest one, and the chance of each.",
          "Download the labels",
          about("classify", "labels"),
        ),
    ],
    modelFile(page),
  ];
  return [tables ? h("div.row", tables.element) : noTable(), h("div.tiles.offers", offers)];
}
