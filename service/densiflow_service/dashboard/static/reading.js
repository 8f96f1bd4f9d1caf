// How a file is read: its options, the control beside each note, and reading it again.

import { itemsOf, post, send } from "./api.js";
import { button, field, h, select } from "./elements.js";

const DETECT = ["", "Detect"];
const MOST_BLANK_CODES = 3; // more different words than this are no marks for a blank
const ENCODINGS = [
  ["utf-8", "UTF-8"],
  ["cp1252", "Western European"],
  ["cp1250", "Central European"],
  ["cp1251", "Cyrillic"],
  ["cp1253", "Greek"],
  ["cp1254", "Turkish"],
  ["cp1255", "Hebrew"],
  ["cp1256", "Arabic"],
  ["cp932", "Japanese"],
  ["gb18030", "Chinese, simplified"],
  ["big5", "Chinese, traditional"],
  ["cp949", "Korean"],
  ["mac-roman", "Old Mac"],
  ["utf-16", "UTF-16"],
];

// A browser lends a file only until the page is reloaded. The options outlast that.
const files = new Map();
const optionsOf = (datasetId) => JSON.parse(sessionStorage.getItem(`reading ${datasetId}`)) ?? {};

/** `options` map the API's names to values, or to lists of them. */
export function uploadPath(name, options) {
  const pairs = Object.entries(options).flatMap(([option, value]) =>
    [value].flat().map((one) => [option, one]),
  );
  return `/v1/datasets?${new URLSearchParams([["name", name.slice(0, 200)], ...pairs.filter(([, value]) => value !== "")])}`;
}

export async function upload(file, options) {
  await file
    .slice(0, 1)
    .arrayBuffer()
    .catch(() => {
      throw Object.assign(
        new Error(`${file.name} is a folder, or cannot be opened, so it is no table. Choose one file.`),
        { status: 400 },
      );
    });
  const dataset = await post(uploadPath(file.name, options), file);
  files.set(dataset.id, file);
  sessionStorage.setItem(`reading ${dataset.id}`, JSON.stringify(options));
  return dataset;
}

function chooseAgain() {
  return new Promise((resolve) => {
    const input = h("input", {
      type: "file",
      onchange: () => resolve(input.files[0]),
      oncancel: () => resolve(null),
    });
    input.click();
  });
}

async function isInUse(dataset) {
  for await (const job of itemsOf("/v1/jobs")) {
    if (job.request.dataset_id === dataset.id) return true;
    if (new Date(job.created_at) < new Date(dataset.created_at)) return false;
  }
  return false;
}

export const isAtHand = (dataset) => files.has(dataset.id);

/** The dataset that replaces this one, which is deleted unless a job has used it. Null if no file is chosen. */
export async function readAgain(dataset, changes) {
  const file = files.get(dataset.id) ?? (await chooseAgain());
  if (!file) return null;
  const isSameFile = isAtHand(dataset) || file.name.slice(0, 200) === dataset.name;
  if (
    !isSameFile &&
    !confirm(`This dataset was read from ${dataset.name ?? "another file"}. Replace it with ${file.name}?`)
  )
    return null;
  const replacement = await upload(file, { ...optionsOf(dataset.id), ...changes });
  if (!(await isInUse(dataset))) await send("DELETE", `/v1/datasets/${dataset.id}`);
  return replacement;
}

function controlsFor(options) {
  const choice = (option, choices) => select([DETECT, ...choices], String(options[option] ?? ""));
  const box = (option, more) =>
    h("input", {
      type: "text",
      size: 10,
      placeholder: "Detect",
      value: [options[option] ?? []].flat().join(" | "),
      ...more,
    });
  return {
    delimiter: [
      "Separator",
      choice("delimiter", ["comma", "semicolon", "tab", "space", ["|", "bar"], "none"]),
    ],
    decimal: [
      "Decimal mark",
      choice("decimal", [
        [".", "point"],
        [",", "comma"],
      ]),
    ],
    header: [
      "Names in the first row",
      choice("header", [
        ["true", "yes"],
        ["false", "no"],
      ]),
    ],
    skip_rows: ["Lines above the table", box("skip_rows", { type: "number", min: 0 })],
    header_rows: ["Rows of names", box("header_rows", { type: "number", min: 1, max: 10 })],
    encoding: ["Encoding", choice("encoding", ENCODINGS)],
    sheet: ["Sheet", box("sheet")],
    missing: ["Code for a blank", box("missing", { placeholder: "such as -999 | MM", size: 15 })],
    tidy: [
      "Totals, footers and an index",
      select(
        [
          ["", "Leave out"],
          ["false", "Keep"],
        ],
        options.tidy,
      ),
    ],
  };
}

const valueOf = (option, control) =>
  option === "missing"
    ? control.value
        .split("|")
        .map((code) => code.trim())
        .filter(Boolean)
    : control.value;

/** Every option. `chosen` gives those that are set, and `clear` forgets them. */
export function readingOptions(dataset, ...more) {
  const controls = Object.entries(controlsFor(dataset ? optionsOf(dataset.id) : {}));
  const fields = controls.map(([, [label, control]]) => field(label, control));
  return Object.assign(h("details", h("summary", "How to read the file"), h("div.row", fields, more)), {
    chosen: () =>
      Object.fromEntries(controls.map(([option, [, control]]) => [option, valueOf(option, control)])),
    clear: () => controls.forEach(([, [, control]]) => (control.value = "")),
  });
}

const OPTIONS_BY_CODE = {
  "guessed-encoding": "encoding",
  "guessed-header": "header",
  "no-header": "header",
  "title-lines": "skip_rows",
  "joined-header": "header_rows",
  "units-row": "header_rows",
  "guessed-delimiter": "decimal",
};
const TIDIED = [
  "total-rows",
  "footer-lines",
  "repeated-header",
  "index-column",
  "guessed-blank-code",
  "formula-guards",
];

/** The control that settles a note about this dataset, if there is one. It calls `reread` with the options to change. */
export function remedy(dataset, { code, columns = [], values = [] }, reread) {
  const options = optionsOf(dataset.id);
  const adding = (label, option, items) =>
    button(label, () => reread({ [option]: [...(options[option] ?? []), ...items] }));
  if (code === "stray-text" && values.length > MOST_BLANK_CODES)
    return h("span.muted", "If these are codes, set the column's type to “id/text” or “label”.");
  if (code === "likely-blank-code" || code === "stray-text")
    return values.length > 0 && adding(`Read ${values.join(", ")} as a blank`, "missing", values);
  if (code === "blanked-label") return adding(`Keep ${values[0]} as a label`, "not_missing", values);
  if (code === "guessed-thousands" || code === "guessed-decimal") {
    const label = `Read ${columns[0]} ${code === "guessed-thousands" ? "with decimals" : "as thousands"}`;
    return (
      columns.length > 0 && adding(label, values[0] === "." ? "decimal_point" : "decimal_comma", columns)
    );
  }
  if (code === "guessed-sheet" && values.length)
    return field(
      "Sheet",
      select(values, values[0], ({ target }) => reread({ sheet: target.value })),
    );
  if (TIDIED.includes(code)) return button("Keep everything as it is", () => reread({ tidy: "false" }));
  if (!Object.hasOwn(OPTIONS_BY_CODE, code)) return null;
  const option = OPTIONS_BY_CODE[code];
  const [label, control] = controlsFor(options)[option];
  control.onchange = () => control.reportValidity() && reread({ [option]: control.value });
  return field(label, control);
}
