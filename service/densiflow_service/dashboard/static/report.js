// Whether a typed model deserves trust: the verdict, and the evidence for it.

import { card, curl, h, table } from "./elements.js";
import { TYPE_NAMES } from "./names.js";
import { inPlainWords, listed, nats, number, percent } from "./wording.js";

const MOST_RULES = 6;
const sentence = (text) => text[0].toUpperCase() + text.slice(1);
const fine = (share) => `${(100 * share).toFixed(1)}%`;

export const facts = (entries) =>
  h(
    "dl.tiles.facts",
    entries.map(([name, value, note]) => h("div", h("dt", name), h("dd", value), note && h("dd.note", note))),
  );

export function verdict(model, report) {
  const ids = model.columns.filter((name) => model.types[name].type === "id");
  const strict = model.rules.filter((rule) => rule.strict !== false);
  const rules = strict.slice(0, MOST_RULES).map((rule) => h("code", rule.text));
  const lines = [
    report.grade !== "good" &&
      h("p", "See where under “Data and samples”. More rows, more effort or a corrected type may help."),
    rules.length > 0 &&
      h(
        "p.rules",
        "Always keeps",
        rules,
        strict.length > MOST_RULES && `and ${strict.length - MOST_RULES} more`,
      ),
    model.groups.length > 0 && h("p", `Rows belong together by ${listed(model.groups.map(({ key }) => key), 8)}`),
    ids.length > 0 && h("p", `Not modelled, as ids or free text: ${listed(ids, 8)}`),
  ];
  const words = h(
    "div",
    h("p.words", sentence(inPlainWords(report.verdict.replace(/^\w+: /, "")))),
    h("div.muted.lines", lines),
  );
  return h(
    `section.card.verdict.${report.grade}`,
    { ariaLabel: "Verdict" },
    h("strong.grade", sentence(report.grade)),
    words,
  );
}

export function reportPart({ model, path, report }) {
  const measured = new Map(report.columns.map((column) => [column.name, column]));
  const rows = Object.entries(model.types).map(([name, { type, reason }]) => {
    const found = measured.get(name);
    const figures = found
      ? [
          percent(found.coverage),
          fine(found.calibration_error),
          fine(found.misplaced),
          percent(found.blanks.data),
        ]
      : Array(4).fill("–");
    return [name, TYPE_NAMES[type], ...figures, h("span.muted", inPlainWords(reason))];
  });
  const { held_out_log_likelihood: score, standard_error: error } = model.score;
  const summary = facts([
    [
      "Gain over independent columns",
      [number(report.gain, 3), h("small", ` ± ${number(report.gain_standard_error, 2)}`)],
      "0 would mean that no column says anything about another. Each 0.7 makes a row twice as likely.",
    ],
    [
      "Samples nearer than new rows",
      percent(report.nearness.samples_nearer),
      "To a fitted row. 50% is ideal, and far more means copying.",
    ],
    report.group_nearness && [
      "Groups nearer than new ones",
      percent(report.group_nearness.samples_nearer),
      "The same, for whole groups.",
    ],
    [
      "Held-out log-likelihood",
      [nats(score), h("small", ` ± ${nats(error)}`)],
      "Higher is better, among models of the same columns.",
    ],
  ].filter(Boolean));
  const columnsNote =
    "Coverage is the share of cells inside their 90% interval. The errors are what chance does not explain: under 5% is good.";
  const pairs = report.pairs.map((pair) => [pair.columns.join(" and "), fine(pair.misplaced)]);
  return [
    card(
      "The evidence",
      `Measured on ${number(report.rows)} rows, each held out from the fit that judged it.`,
      summary,
      curl(`${path}/report`),
    ),
    card(
      "Columns",
      columnsNote,
      table(
        ["Column", "Type", "#Coverage", "#Interval error", "#Sample error", "#Blank", "Why this type"],
        rows,
      ),
    ),
    pairs.length > 0 && card("The worst fitted pairs", null, table(["Pair", "#Sample error"], pairs)),
  ];
}
