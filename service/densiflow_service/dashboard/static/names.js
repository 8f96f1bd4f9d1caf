// What people call datasets, models and types.

import { get, getIfThere } from "./api.js";
import { h, link, listed } from "./elements.js";

export const TYPE_NAMES = {
  number: "number",
  integer: "integer",
  category: "label",
  datetime: "date/time",
  angle: "angle",
  id: "id/text",
};

export async function datasetLink(id) {
  if (!id) return h("span.muted", "–");
  const dataset = await getIfThere(`/v1/datasets/${id}`);
  return dataset ? link(`datasets/${id}`, dataset.name ?? id) : h("span.muted", "a dataset that is gone");
}

export async function aliasesByModel() {
  const aliases = [];
  for (let page; page?.next_cursor !== null; aliases.push(...page.items)) {
    page = await get(
      `/v1/aliases?${new URLSearchParams({ limit: 500, ...(page && { cursor: page.next_cursor }) })}`,
    );
  }
  return Map.groupBy(aliases, (alias) => alias.model_id);
}

export function modelTitle(model, aliases, dataset) {
  const names = aliases.get(model.id)?.map((alias) => alias.name);
  return names
    ? listed(names)
    : `${model.method === "cluster" ? "Clusters" : "Model"} of ${dataset?.name ?? listed(model.columns, 3)}`;
}

export const aliasField = () =>
  h("input", {
    type: "text",
    placeholder: "optional",
    size: 14,
    pattern: "[A-Za-z0-9][A-Za-z0-9._\\-]*",
    title: "Letters, digits, dots, dashes and underscores",
  });

/** The columns that a model has learned: all but the ids. */
export const modelled = (model) => model.columns.filter((name) => model.types?.[name].type !== "id");
