// Whether a later table, or the rows that callers send, still look like the fitted ones.

import { ask, get, send } from "./api.js";
import { apply, tableChoice } from "./applying.js";
import { answerView, sizePlot } from "./drift-view.js";
import {
  button,
  card,
  curl,
  exclusive,
  field,
  fill,
  guarded,
  h,
  link,
  loading,
  pause,
  select,
} from "./elements.js";
import { warnings } from "./notes.js";
import { purge } from "./plots.js";
import { when } from "./wording.js";

const DIRECT_CELLS = 2_000_000; // a larger table is judged by a job
const [MOST_WINDOWS, REFRESH_MILLISECONDS] = [100, 2000];
const LENGTHS = { 10: "10 seconds", 60: "a minute", 3600: "an hour", 86400: "a day" };

/** The plot of all the windows, and the answer of the one that is chosen: at first, the last. */
function windowsView(windows, titleOf, chosenTitle, onchoose = () => {}) {
  const [plot, answer] = [sizePlot(windows, titleOf), h("div")];
  const titles = windows.map(titleOf);
  const choice = select(
    titles.map((title, k) => [title, windows[k].drifted ? `${title} (drifted)` : title]).reverse(),
    titles.includes(chosenTitle) ? chosenTitle : titles.at(-1),
  );
  const show = () => fill(answer, answerView(windows.at(-1 - choice.selectedIndex), choice.value));
  choice.onchange = () => (show(), onchoose(choice.selectedIndex ? choice.value : undefined));
  show();
  plot.draw();
  return [plot, h("div.row", field("Window", choice)), answer];
}

function splitChoice(dataset, onchange) {
  const splits = [["All the rows together", {}]];
  for (const { name, inferred } of dataset.columns) {
    if (inferred === "category") splits.push([`By ${name}`, { by: name }]);
    for (const every of inferred === "datetime" ? ["day", "week", "month"] : [])
      splits.push([`By ${every} of ${name}`, { by: name, every }]);
  }
  const choice = select(
    splits.map(([title]) => title),
    splits[0][0],
    onchange,
  );
  return { control: field("Windows", choice), chosen: () => splits[choice.selectedIndex][1] };
}

/** A change of table replaces it whole, so no answer can land under another's name. */
function judging(page, dataset, command) {
  const { model, path, signal } = page;
  const outlet = h("div.stack");
  async function answerOf(options) {
    if (dataset.rows * dataset.columns.length <= DIRECT_CELLS) {
      command.show(`${path}/drift`, { dataset_id: dataset.id, ...options });
      return ask(page, "drift", { dataset_id: dataset.id, ...options });
    }
    const request = { model: model.id, dataset_id: dataset.id, question: "drift", options };
    command.show("/v1/jobs", { kind: "apply", ...request });
    return (await apply(request, outlet, signal))?.result;
  }
  const load = guarded(outlet, async (isOutdated) => {
    purge(outlet);
    fill(outlet, loading("Comparing the rows…"));
    const answer = await answerOf({ ...split.chosen(), unreadable: "unknown" });
    if (!answer || isOutdated()) return;
    const titleOf = ({ label, start }) => label ?? start?.slice(0, 10) ?? "Blank";
    fill(outlet, warnings(answer.warnings), answer.windows ? windowsView(answer.windows, titleOf) : answerView(answer));
  });
  const split = splitChoice(dataset, load);
  load();
  return [h("div.row", split.control), outlet];
}

async function laterTable(page) {
  const tables = await tableChoice(page);
  const [holder, command] = [h("div.stack"), curl(page.path)];
  const advice = ["Choose a table that has this model's columns, or ", link("", "upload one"), "."];
  function load() {
    const dataset = tables?.chosen();
    command.hidden = !dataset || dataset.id === page.model.dataset_id;
    purge(holder);
    fill(holder, command.hidden ? h("p.muted", advice) : judging(page, dataset, command));
  }
  load();
  return card(null, null, h("div.spread", h("h2", "A later table"), tables?.control(load)), holder, command);
}

function monitorSwitch(path, monitor, onchange) {
  const status = h("div");
  const length = select(Object.entries(LENGTHS), "3600");
  const control = button(monitor ? "Stop watching" : "Watch", null, monitor ? "" : ".primary");
  control.onclick = exclusive(control, status, async () => {
    await (monitor ? send("DELETE", path) : send("PUT", path, { every: Number(length.value) }));
    await onchange();
  });
  return [h("div.row", !monitor && field("Each window lasts", length), control), status];
}

/** By its id and by each alias, a model can have a monitor. One that is on is shown first. */
async function watchedName({ model, aliasNames }) {
  const names = [...aliasNames, model.id];
  const monitors = await Promise.all(names.map((name) => get(`/v1/models/${name}/drift?limit=1`)));
  return [names, names.find((_, k) => monitors[k].monitor) ?? names[0]];
}

async function liveTraffic(page) {
  const [names, first] = await watchedName(page);
  const [state, controls, view, status] = [h("p.muted"), h("div.stack"), h("div.stack"), h("div")];
  const command = curl(page.path);
  let shownMonitor, shownWindows, chosenTitle;
  const refresh = guarded(status, async () => {
    const path = `/v1/models/${choice.value}`;
    const { items, monitor } = await get(`${path}/drift?limit=${MOST_WINDOWS}`);
    fill(status);
    if (shownMonitor !== (shownMonitor = JSON.stringify([path, monitor]))) {
      const length = LENGTHS[monitor?.every] ?? `${monitor?.every} seconds`;
      state.textContent = monitor
        ? `The rows that callers send are being counted, in windows of ${length}. Each appears when it ends.`
        : "The rows that callers send are not being counted.";
      fill(controls, page.isFull && monitorSwitch(`${path}/monitor`, monitor, refresh));
      command.show(`${path}/drift`);
    }
    if (view.contains(document.activeElement) || shownWindows === (shownWindows = JSON.stringify(items))) return;
    const titleOf = ({ start }) => when(start, "medium");
    purge(view);
    fill(view, items.length > 0 && windowsView(items.reverse(), titleOf, chosenTitle, (t) => (chosenTitle = t)));
  });
  const choice = select(
    names.map((name) => [name, name === page.model.id ? "This model alone" : `The alias ${name}`]),
    first,
    refresh,
  );
  await refresh();
  const top = h("div.spread", h("div", h("h2", "Live traffic"), state), names.length > 1 && field("Follow", choice));
  const element = card(null, null, top, controls, status, view, command);
  (async () => {
    while (!(await pause(REFRESH_MILLISECONDS)) && !page.signal.aborted)
      if (!document.hidden && element.checkVisibility()) await refresh();
  })();
  return element;
}

export const driftPart = (page) => Promise.all([liveTraffic(page), page.isFull && laterTable(page)]);
