// Aliases: which model each names, which it named before, and the way back.

import { hasFullAccess, itemsOf, send } from "./api.js";
import { button, card, curl, exclusive, fill, h, heading, link, table } from "./elements.js";
import { datasetLink } from "./names.js";
import { tagList } from "./tags.js";
import { nats, when } from "./wording.js";

const [MOST_ALIASES, MOST_VISITS] = [20, 50];

const modelLink = (id) => link(`models/${id}`, h("code", id));

/** The latest to have moved. Null if there is none. */
export async function aliasesCard() {
  const aliases = await Array.fromAsync(itemsOf("/v1/aliases"));
  const rows = aliases
    .slice(0, MOST_ALIASES)
    .map((alias) => [
      link(`aliases/${alias.name}`, `History of ${alias.name}`),
      modelLink(alias.model_id),
      alias.protected ? "Protected" : "–",
      when(alias.updated_at),
    ]);
  const note = aliases.length > MOST_ALIASES && `The ${MOST_ALIASES} that moved last. Search finds the others.`;
  return rows.length ? card("Aliases", note, table(["Alias", "Model", "Guard", "Moved"], rows)) : null;
}

/** From the list of models, since a model's own route would load it. */
async function modelsById(ids) {
  const [found, oldest] = [new Map(), ids.toSorted()[0]];
  for await (const model of itemsOf("/v1/models")) {
    if (ids.includes(model.id)) found.set(model.id, model);
    if (model.id <= oldest) break;
  }
  return found;
}

async function historyTable(alias) {
  const visits = [alias, ...alias.history].slice(0, MOST_VISITS);
  const models = await modelsById(visits.map(({ model_id: id }) => id));
  const rows = visits.map(async ({ model_id: id, updated_at: since }, k) => {
    const [model, time] = [models.get(id), [when(since, "medium"), k === 0 && h("span.tag", "now")]];
    if (!model) return [time, h("span.muted", h("code", id), ", deleted"), "–", "–"];
    const score = nats(model.score.held_out_log_likelihood);
    return [time, [modelLink(id), tagList(model)], await datasetLink(model.dataset_id), score];
  });
  return table(["Since", "Model", "Dataset", "#Held-out score"], await Promise.all(rows));
}

/** Each acts only if the alias is still as it is shown. */
function controls(alias, path, etag, show) {
  const status = h("div");
  function action(label, style, question, method, route, body) {
    const control = button(label, null, style);
    control.onclick = exclusive(control, status, async () => {
      if (!question || confirm(question))
        await show(await send(method, route, body, { headers: { "If-Match": etag } }));
    });
    return control;
  }
  const { name, previous_model_id: previous } = alias;
  const question = `Whatever calls “${name}” will get ${previous}. Roll it back?`;
  const guard = alias.protected ? "Stop protecting it" : "Protect it";
  return [
    h(
      "div.row",
      previous && action("Roll back", ".primary", question, "POST", `${path}/rollback`),
      action(guard, "", null, "PUT", path, { protected: !alias.protected }),
    ),
    status,
  ];
}

export async function aliasPage(name) {
  const [path, holder, isFull] = [`/v1/aliases/${name}`, h("div.stack"), await hasFullAccess()];
  async function show(response) {
    const alias = await response.json();
    const note = alias.protected
      ? "It is protected: neither it nor its model can be deleted, and no fit moves it."
      : "It is not protected: a fit can move it, and deleting its model deletes it.";
    const actions = isFull && controls(alias, path, response.headers.get("ETag"), show);
    fill(holder, card("History", note, actions, await historyTable(alias), curl(path)));
  }
  await show(await send("GET", path));
  return [heading(name, "An alias: a name by which other services ask for a model."), holder];
}
