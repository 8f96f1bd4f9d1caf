// One row of a table, as a run of named cells.

import { h } from "./elements.js";
import { counted } from "./wording.js";

const MOST_SHOWN = 16;

export const cellText = (cell) => cell ?? h("span.blank", "blank");

/** The first columns, and any other that is among the `suspects`, which are marked. */
export function rowCells(columns, cells, suspects) {
  const shown = columns
    .map((name, j) => [name, cells[j]])
    .filter(([name], j) => j < MOST_SHOWN || suspects.includes(name));
  const pairs = shown.map(([name, cell]) =>
    h(
      suspects.includes(name) ? "div.suspect" : "div",
      h("dt", { title: name }, name),
      h("dd", { title: cell ?? "" }, cellText(cell)),
    ),
  );
  const hidden = columns.length - shown.length;
  return h(
    "dl.cells",
    pairs,
    hidden > 0 && h("div.muted", h("dt", "not shown"), h("dd", counted(hidden, "column"))),
  );
}
