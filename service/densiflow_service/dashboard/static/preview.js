// A dataset's first rows as they were understood, under the controls for each column.

import { button, fill, h, scrolling, select, table } from "./elements.js";
import { TYPE_NAMES } from "./names.js";
import { counted, number } from "./wording.js";

const COLUMNS_AT_ONCE = 100;
const DATE_ORDERS = { "date, day first": true, "date, month first": false };
const WORDS_AMONG_NUMBERS = ["stray-text", "mixed-labels"];
const NUMERIC_TYPES = ["number", "integer", "angle"];
const PERSONAL = {
  name: "names, left out",
  email: "emails, left out",
  phone: "phones, left out",
  address: "addresses, left out",
  account: "accounts, left out",
};

const isNumeric = (column) => column.type === "number" && column.min !== column.max;
export const suitsDensity = (column) => isNumeric(column) && column.inferred !== "id";

/** A number shows its value, and how it was written if that could be read otherwise. */
function understood(value, written, asNumber) {
  if (written === null) return h("span.blank", "blank");
  if (!asNumber || Number(written) === value || (typeof value === "string" && Number.isFinite(Number(value))))
    return written;
  if (typeof value !== "number") return [h("span.blank", "unreadable"), " ", h("small.muted", written)];
  return [String(value), " ", h("small.muted", `from ${written}`)];
}

/** One column's controls. It keeps a typed fit's choice of columns apart from a numeric one's. */
function columnChoice(column, values, written, draft, hasWords) {
  const { name, inferred } = column;
  const numeric = isNumeric(column);
  const labelled = (label, control) => draft.keep(label, Object.assign(control, { ariaLabel: label }));
  const isAmbiguous = written.some((cell) => /^\d\d?[/.-]\d\d?[/.-]\d\d/.test(cell));
  const type = labelled(
    `Type of ${name}`,
    select([...Object.entries(TYPE_NAMES), ...(isAmbiguous ? Object.keys(DATE_ORDERS) : [])], inferred),
  );
  const period = labelled(`Period of ${name}`, h("input", { type: "number", step: "any", value: 360 }));
  const periodField = h("label.check.muted", "period", period);
  const limits = ["Lower", "Upper"].map((side) =>
    labelled(`${side} bound of ${name}`, h("input", { type: "number", step: "any", placeholder: "none" })),
  );
  let useKey;
  const use = h("input", { type: "checkbox", oninput: () => draft.set(useKey, use.checked) });
  const missing = hasWords
    ? `${number(column.missing)} blank or not a number`
    : counted(column.missing, "blank");
  const blanks = h("span.muted", column.missing ? missing : "no blanks");
  const personal = h("span.muted", column.personal && `personal: ${PERSONAL[column.personal]}`);
  const cells = written.map((cell) => h("td", { title: cell ?? "" }));
  return {
    name,
    use,
    cells,
    head: h(
      "th",
      { scope: "col" },
      h("label.check", use, h("span", { title: name }, name)),
      type,
      personal,
      periodField,
      blanks,
    ),
    boundsRow: numeric && [name, number(column.min), number(column.max), ...limits],
    bounds: () => limits.map((input) => (input.value ? Number(input.value) : null)),
    correction() {
      if (Object.hasOwn(DATE_ORDERS, type.value))
        return { type: "datetime", day_first: DATE_ORDERS[type.value] };
      if (type.value === "angle") return { type: "angle", period: Number(period.value) };
      return type.value !== inferred && type.value;
    },
    showFor(isTyped) {
      useKey = `Use ${name} in a ${isTyped ? "typed" : "numeric"} fit`;
      use.checked = draft.get(useKey) ?? (isTyped || suitsDensity(column));
      use.disabled = !isTyped && !numeric;
      type.hidden = !isTyped;
      personal.hidden = !column.personal || (isTyped && type.value !== "id");
      periodField.hidden = !isTyped || type.value !== "angle";
      const asNumber = isTyped ? NUMERIC_TYPES.includes(type.value) && column.type === "number" : numeric;
      cells.forEach((cell, k) => fill(cell, understood(values[k], written[k], asNumber)));
    },
  };
}

/** The first rows and the bounds. A wide table's columns are added a hundred at a time. */
export function columnTables({ columns, warnings }, { values, written }, draft) {
  const wordy = warnings.flatMap((note) => (WORDS_AMONG_NUMBERS.includes(note.code) ? note.columns : []));
  const [preview, bounds, choices] = [h("div"), h("div"), []];
  function extendTo(count) {
    for (let j = choices.length; j < Math.min(count, columns.length); j++) {
      choices.push(
        columnChoice(
          columns[j],
          values.map((row) => row[j]),
          written.map((row) => row[j]),
          draft,
          wordy.includes(columns[j].name),
        ),
      );
    }
    const body = values.map((_, k) =>
      h(
        "tr",
        choices.map(({ cells }) => cells[k]),
      ),
    );
    fill(
      preview,
      scrolling(
        "the first rows",
        h(
          "table.preview",
          h(
            "thead",
            h(
              "tr",
              choices.map(({ head }) => head),
            ),
          ),
          h("tbody", body),
        ),
      ),
    );
    const bounded = choices.map(({ boundsRow }) => boundsRow).filter(Boolean);
    const note = h("p.muted", "Set a bound where values cannot go beyond it, such as 0 for a price.");
    fill(
      bounds,
      bounded.length > 0 && [
        note,
        table(["Column", "#Least", "#Greatest", "Lower bound", "Upper bound"], bounded),
      ],
    );
    more.hidden = choices.length === columns.length;
    more.textContent = `More columns (${number(columns.length - choices.length)} left)`;
  }
  const more = button("", () => {
    extendTo(choices.length + COLUMNS_AT_ONCE);
    draft.set("Columns shown", choices.length);
    more.dispatchEvent(new Event("input", { bubbles: true }));
  });
  extendTo(draft.get("Columns shown") ?? COLUMNS_AT_ONCE);
  return { choices, preview: [preview, h("div.row", more)], bounds };
}
