// A model's rules with their exceptions, and a new fit with more or fewer.

import { getIfThere, post } from "./api.js";
import { card, curl, exclusive, field, h, table } from "./elements.js";
import { number } from "./wording.js";

/** What a fit found, without the reasons for it. */
const typesOf = ({ types }) => Object.fromEntries(Object.entries(types).map(([name, { type }]) => [name, type]));

const groupsOf = ({ groups, order }) => ({ groups: groups.map(({ key }) => key), order });

/** The request that made the model, or one like it. An alias moves only when its owner asks. */
export async function originalRequest({ model, dataset }) {
  const job = model.job_id && (await getIfThere(`/v1/jobs/${model.job_id}`));
  const request = job?.request ?? { dataset_id: dataset.id, columns: model.columns, types: typesOf(model), ...groupsOf(model) };
  return Object.fromEntries(Object.entries(request).filter(([name, value]) => value !== null && name !== "alias"));
}

function standing({ declared, strict, exceptions, dropped }) {
  if (dropped) return "Dropped from this fit";
  const origin = declared ? "Declared" : "Found";
  if (!exceptions) return origin;
  return strict ? `${origin}. Its exceptions are taken for mistakes` : `${origin}. Copies have such exceptions too`;
}

function ruleTable(rules, controlOf) {
  if (!rules.length) return h("p.empty", "No rule was found.");
  const rows = rules.map((rule) => [
    h("label.check", controlOf(rule), h("code", { title: rule.expression }, rule.text)),
    number(rule.exceptions),
    h("span.muted", standing(rule)),
  ]);
  return h("div.rule-list", table(["Rule", "#Rows that break it", "How it is used"], rows));
}

export async function rulesPart(page) {
  const { model, dataset, path } = page;
  if (!dataset) return card("Rules", null, ruleTable(model.rules, () => null), curl(path));

  const original = await originalRequest(page);
  const dropped = (original.dropped_rules ?? []).map((text) => ({ text, expression: text, dropped: true }));
  const rules = [...model.rules, ...dropped];
  const boxes = new Map(rules.map((rule) => [rule, h("input", { type: "checkbox", checked: !rule.dropped })]));
  const added = h("textarea", { rows: 2, spellcheck: false, placeholder: "total = price * quantity" });

  function request() {
    const expressions = (chosen) => chosen.map(({ expression }) => expression);
    const isKept = (rule) => boxes.get(rule).checked;
    const lines = added.value.split("\n").filter((line) => line.trim());
    return {
      ...original,
      rules: [...expressions(rules.filter((rule) => rule.declared && isKept(rule))), ...lines],
      dropped_rules: expressions(rules.filter((rule) => !isKept(rule))),
    };
  }
  const [status, command] = [h("div"), curl("/v1/jobs", request())];
  const start = h("button.primary", "Fit again with these rules");
  const onsubmit = exclusive(start, status, async () => {
    location.hash = `#/jobs/${(await post("/v1/jobs", request())).id}`;
  });
  return h(
    "form",
    { onsubmit, oninput: () => command.show("/v1/jobs", request()) },
    card(
      "Rules",
      "Untick one to drop it, or add your own. The new fit is a new model, and this one stays.",
      ruleTable(rules, (rule) => boxes.get(rule)),
      field("More rules, one to a line", added),
      h("div.row", start),
      status,
      command,
    ),
  );
}
