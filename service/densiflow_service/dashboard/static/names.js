// What people call datasets, models and types.

import { getIfThere, hasFullAccess, itemsOf } from "./api.js";
import { h, link } from "./elements.js";
import { listed, when } from "./wording.js";

export const TYPE_NAMES = {
  number: "number",
  integer: "integer",
  category: "label",
  datetime: "date/time",
  duration: "duration",
  angle: "angle",
  id: "id/text",
};

export const ANSWER_NAMES = {
  sample: "Synthetic rows",
  impute: "Filled table",
  check: "Cells to check",
  repair: "Mended table",
  outliers: "Outlier scores",
  predict: "Predictions",
  classify: "Classes",
  drift: "Drift",
  eval: "Densities",
};

/** The service names a job's answers after its table, its question and its model's id. */
export function datasetName({ id, name }) {
  const [, source, question] = name?.match(/^(?:(.*): )?(\w+) by mdl_[0-9a-f]{24}$/s) ?? [];
  if (!Object.hasOwn(ANSWER_NAMES, question)) return name ?? id;
  return source ? `${ANSWER_NAMES[question]} of ${source}` : ANSWER_NAMES[question];
}

export const datasetIfVisible = async (id) =>
  id && (await hasFullAccess()) ? getIfThere(`/v1/datasets/${id}`) : null;

export async function datasetLink(id) {
  if (!id || !(await hasFullAccess())) return h("span.muted", "–");
  const dataset = await getIfThere(`/v1/datasets/${id}`);
  return dataset ? link(`datasets/${id}`, datasetName(dataset)) : h("span.muted", "a dataset that is gone");
}

export async function aliasesByModel() {
  return Map.groupBy(await Array.fromAsync(itemsOf("/v1/aliases")), (alias) => alias.model_id);
}

export function modelTitle(model, aliases, dataset) {
  const names = aliases.get(model.id)?.map((alias) => alias.name);
  if (names) return listed(names);
  return `${model.method === "cluster" ? "Clusters" : "Model"} of ${dataset?.name ? datasetName(dataset) : listed(model.columns, 3)}`;
}

export const aliasField = () =>
  h("input", {
    type: "text",
    placeholder: "optional",
    size: 14,
    maxLength: 100,
    pattern: "[A-Za-z0-9][A-Za-z0-9._\\-]*",
    title: "Letters, digits, dots, dashes and underscores",
  });

/** Asks first if the alias is in use, since whoever calls it would get the new model. */
export async function mayTakeAlias(name) {
  const inUse = name && (await Array.fromAsync(itemsOf("/v1/aliases"))).find((alias) => alias.name === name);
  if (!inUse || inUse.protected) return true; // the service refuses that, and says why
  return confirm(
    `The alias “${name}” has named another model since ${when(inUse.updated_at)}. Whatever calls it would get the new model. Move it?`,
  );
}

/** A density's tails reach past the data, where a count or a price cannot go. */
export function withinData(model, column, value) {
  const [least, greatest] = model.ranges[column] ?? [];
  return typeof value === "number" && least !== undefined
    ? Math.min(Math.max(value, least), greatest)
    : value;
}

/** The columns that a model has learned: all but the ids. */
export const modelled = (model) => model.columns.filter((name) => model.types?.[name].type !== "id");
