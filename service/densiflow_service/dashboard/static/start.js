// The first page: drop a file, or pick an example.

import { post } from "./api.js";
import { button, card, curl, field, fill, guarded, h, heading, loading, select } from "./elements.js";
import { EXAMPLES, exampleFile } from "./examples.js";
import { listCard } from "./lists.js";

function readingOptions() {
  const detect = ["", "Detect"];
  const text = () => h("input", { type: "text", placeholder: "Detect", size: 10 });
  const controls = {
    delimiter: select([detect, "comma", "semicolon", "tab", "space", "none"]),
    decimal: select([detect, [".", "point"], [",", "comma"]]),
    header: select([detect, ["true", "yes"], ["false", "no"]]),
    encoding: text(),
    sheet: text(),
    missing: h("input", { type: "text", placeholder: "such as -999", size: 12 }),
  };
  const entries = Object.entries(controls);
  const element = h(
    "details",
    h("summary", "How to read the file"),
    h(
      "div.row",
      entries.map(([name, control]) => field(name === "missing" ? "code for a blank" : name, control)),
    ),
  );
  return [
    element,
    () => entries.map(([name, control]) => [name, control.value]).filter(([, value]) => value),
  ];
}

export async function startPage(signal) {
  const status = h("div");
  const [options, chosenOptions] = readingOptions();
  let file;
  const upload = guarded(status, async () => {
    fill(status, loading(`Reading ${file.name}…`));
    const query = new URLSearchParams([["name", file.name.slice(0, 200)], ...chosenOptions()]);
    const dataset = await post(`/v1/datasets?${query}`, file).catch((error) => {
      options.open ||= error.status === 422;
      throw error;
    });
    if (!signal.aborted) location.hash = `#/datasets/${dataset.id}`;
  });
  const take = (chosen) => (file = chosen ?? file) && upload();
  options.onchange = () => take();

  const input = h("input", {
    type: "file",
    onchange: () => take(input.files[0]),
    onclick: () => (input.value = ""),
  });
  const formats = "CSV, Excel, Parquet, JSON or .npy, with one row for each observation";
  const drop = h(
    "label.drop",
    input,
    h("strong", "Drop a table here, or choose a file"),
    h("span.muted", formats),
  );
  drop.ondragover =
    drop.ondragleave =
    drop.ondrop =
      (event) => {
        event.preventDefault();
        drop.classList.toggle("over", event.type === "dragover");
        if (event.type === "drop") take(event.dataTransfer.files[0]);
      };
  const examples = EXAMPLES.map((example) =>
    button(
      [example.name, h("span.muted", example.note)],
      guarded(status, async () => take(await exampleFile(example))),
      ".example",
    ),
  );
  return [
    heading(
      "Start with a table",
      "Densiflow learns how its columns go together. Then it finds odd rows, fills blanks, answers “what if” and makes synthetic copies.",
    ),
    card(null, null, drop, status, options, curl("/v1/datasets", "table.csv")),
    card("Or try an invented example", null, h("div.tiles.small", examples)),
    await listCard("jobs", signal, "Recent jobs", 5),
  ];
}
