// A model's page: how good it is, and then one of its parts at a time.

import { get, getIfThere } from "./api.js";
import { classesPart } from "./clusters.js";
import { comparisonPart } from "./comparison.js";
import { densityPart } from "./density.js";
import { downloadsPart } from "./downloads.js";
import {
  card,
  counted,
  curl,
  deletion,
  fill,
  guarded,
  h,
  heading,
  link,
  loading,
  nats,
  when,
} from "./elements.js";
import { aliasesByModel, modelTitle } from "./names.js";
import { warnings } from "./notes.js";
import { oddRowsPart } from "./odd-rows.js";
import { facts, reportPart, verdict } from "./report.js";
import { whatIfPart } from "./what-if.js";

function partsOf(model) {
  const [odd, downloads] = [
    ["odd-rows", "Odd rows", oddRowsPart],
    ["downloads", "Downloads", downloadsPart],
  ];
  if (model.types)
    return [
      odd,
      ["samples", "Data and samples", comparisonPart],
      ["what-if", "What if", whatIfPart],
      downloads,
      ["report", "Report", reportPart],
    ];
  const classes = model.classes.length
    ? [["classes", model.method === "cluster" ? "Clusters" : "Classes", classesPart]]
    : [];
  return [...classes, ["density", "Density", densityPart], odd, downloads];
}

/** Each part has its own address, is built when it is first opened, and then keeps its state. */
function tabs(page, first) {
  const parts = partsOf(page.model).map(([name, title, build]) => {
    const panel = h("div.stack.part", loading());
    const tab = link(`models/${page.model.id}/${name}`, title);
    let built;
    const load = guarded(panel, async () => (built ||= (fill(panel, await build(page)), true)));
    function open() {
      for (const part of parts)
        [part.panel.hidden, part.tab.ariaCurrent] = part.tab === tab ? [false, "page"] : [true, null];
      dispatchEvent(new Event("resize")); // plots that were hidden have missed any change of width
      load();
    }
    tab.onclick = (event) => {
      if (event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      history.replaceState(null, "", tab.href);
      open();
    };
    return { name, tab, panel, open };
  });
  (parts.find(({ name }) => name === first) ?? parts[0]).open();
  return [
    h(
      "nav.tabs",
      { ariaLabel: "Parts of the model" },
      parts.map(({ tab }) => tab),
    ),
    parts.map(({ panel }) => panel),
  ];
}

function score(model, path) {
  const { held_out_log_likelihood: value, standard_error: error } = model.score;
  const entries = [
    ["Held-out log-likelihood", [nats(value), h("small", ` ± ${nats(error)}`)]],
    ["Method", model.method],
    model.classes.length > 0 && [model.method === "cluster" ? "Clusters" : "Classes", model.classes.length],
  ];
  return card(null, null, facts(entries.filter(Boolean)), curl(path));
}

export async function modelPage(name, signal, part) {
  const model = await get(`/v1/models/${name}`);
  const path = `/v1/models/${model.id}`;
  const [aliases, dataset, report] = await Promise.all([
    aliasesByModel(),
    model.dataset_id && getIfThere(`/v1/datasets/${model.dataset_id}`),
    model.types && get(`${path}/report`),
  ]);
  const size = `${counted(model.rows, "row")} · ${counted(model.columns.length, "column")} · ${when(model.created_at)}`;
  // The verdict's card names the ids.
  const notes = model.warnings.filter(({ code }) => code !== "id-columns");
  return [
    heading(modelTitle(model, aliases, dataset), [
      dataset && [link(`datasets/${dataset.id}`, dataset.name ?? "Its dataset"), " · "],
      size,
    ]),
    report ? verdict(model, report) : score(model, path),
    warnings(notes),
    tabs({ model, path, dataset, report, signal }, part),
    deletion("model", model.id),
  ];
}
