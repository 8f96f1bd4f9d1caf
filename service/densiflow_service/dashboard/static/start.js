// The first page: drop a file, or pick an example.

import { hasFullAccess } from "./api.js";
import { button, card, curl, failure, fill, guarded, h, heading, loading } from "./elements.js";
import { EXAMPLES, exampleFile } from "./examples.js";
import { listCard, listPage } from "./lists.js";
import { readingOptions, upload, uploadPath } from "./reading.js";

function dropZone(take, refuse) {
  const input = h("input", {
    type: "file",
    onchange: () => take(input.files[0]),
    onclick: () => (input.value = ""),
  });
  const formats = "CSV, Excel, Parquet, JSON or .npy, with one row for each observation";
  const zone = h(
    "label.drop",
    input,
    h("strong", "Drop a table here, or choose a file"),
    h("span.muted", formats),
  );
  zone.ondragover =
    zone.ondragleave =
    zone.ondrop =
      (event) => {
        event.preventDefault();
        zone.classList.toggle("over", event.type === "dragover");
        if (event.type !== "drop") return;
        const { files, items } = event.dataTransfer;
        if (files.length !== 1)
          refuse(files.length ? "Drop one file at a time." : "That is no table. Drop a file.");
        else if (items[0]?.webkitGetAsEntry()?.isDirectory)
          refuse(`${files[0].name} is a folder, and not a table. Drop one of its files.`);
        else take(files[0]);
      };
  return zone;
}

export async function startPage(signal) {
  if (!(await hasFullAccess())) return listPage("models", signal);
  const [status, options] = [h("div"), readingOptions()];
  const command = curl("/v1/datasets", null, { file: "table.csv" });
  let file;
  const read = guarded(status, async (isOutdated) => {
    fill(status, loading(`Reading ${file.name}…`));
    command.show(uploadPath(file.name, options.chosen()), null, { file: file.name });
    const dataset = await upload(file, options.chosen()).catch((error) => {
      options.open ||= error.status === 422 && !error.message.includes("not a table");
      throw error;
    });
    if (!signal.aborted && !isOutdated()) location.hash = `#/datasets/${dataset.id}`;
  });
  function take(chosen) {
    if (!chosen) return;
    if (file && file.name !== chosen.name) options.clear(); // they were set for the file that failed
    file = chosen;
    read();
  }
  options.onchange = () => file && read();

  const drop = dropZone(take, (message) => fill(status, failure({ message })));
  const examples = EXAMPLES.map((example) => {
    const open = guarded(status, async () => {
      options.clear();
      take(await exampleFile(example));
    });
    return button([example.name, h("span.muted", example.note)], open, ".example");
  });
  return [
    heading(
      "Start with a table",
      "Densiflow learns how its columns go together. Then it finds odd rows, fills blanks, answers “what if” and makes synthetic copies.",
    ),
    card(null, null, drop, status, options, command),
    card("Or try an invented example", null, h("div.tiles.small", examples)),
    await listCard("jobs", signal, "Recent jobs", 5),
  ];
}
