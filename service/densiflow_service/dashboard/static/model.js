// A model's page: how good it is, and then one of its parts at a time.

import { get, getIfThere, hasFullAccess } from "./api.js";
import { classesPart } from "./clusters.js";
import { comparisonPart } from "./comparison.js";
import { densityPart } from "./density.js";
import { downloadsPart } from "./downloads.js";
import { driftPart } from "./drift.js";
import { card, curl, deletion, fill, guarded, h, heading, link, loading } from "./elements.js";
import { findingsPart } from "./findings.js";
import { groupsPart } from "./groups.js";
import { aliasesByModel, datasetIfVisible, datasetName, modelTitle } from "./names.js";
import { warnings } from "./notes.js";
import { oddRowsPart } from "./odd-rows.js";
import { facts, reportPart, verdict } from "./report.js";
import { rulesPart } from "./rules.js";
import { tagList } from "./tags.js";
import { whatIfPart } from "./what-if.js";
import { counted, nats, when } from "./wording.js";

/** The wrong cells and the odd rows are those of a dataset, which a query key may not see. */
function partsOf({ model, isFull }) {
  const [isTyped, isClustered] = [Boolean(model.types), model.method === "cluster"];
  const odd = isFull && ["odd-rows", "Odd rows", oddRowsPart];
  const downloads = ["downloads", "Downloads", downloadsPart];
  const drift = ["drift", "Drift", driftPart];
  const classes = model.classes.length > 0 && ["classes", isClustered ? "Clusters" : "Classes", classesPart];
  const parts = isTyped
    ? [
        isFull && ["check", "Cells to check", findingsPart],
        odd,
        ["rules", "Rules", rulesPart],
        ["groups", "Groups", groupsPart],
        ["samples", "Data and samples", comparisonPart],
        ["what-if", "What if", whatIfPart],
        drift,
        downloads,
        ["report", "Report", reportPart],
      ]
    : [classes, ["density", "Density", densityPart], odd, drift, downloads];
  return parts.filter(Boolean);
}

/** Each part has its own address, is built when it is first opened, and then keeps its state. */
function tabs(page, first) {
  const parts = partsOf(page).map(([name, title, build]) => {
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

/** The column of weights. An older record lacks it, but its job may still have it. */
async function weightsOf({ weights, job_id: jobId }) {
  return weights ?? (await getIfThere(`/v1/jobs/${jobId}`))?.request.weights;
}

export async function modelPage(name, signal, part) {
  const model = await get(`/v1/models/${name}`);
  const path = `/v1/models/${model.id}`;
  const isFull = await hasFullAccess();
  const [aliases, dataset, report] = await Promise.all([
    aliasesByModel(),
    datasetIfVisible(model.dataset_id),
    model.types && get(`${path}/report`),
  ]);
  const weights = dataset && (await weightsOf(model));
  const size = `${counted(model.rows, "row")} · ${counted(model.columns.length, "column")} · ${when(model.created_at)}`;
  const aliasNames = aliases.get(model.id)?.map(({ name }) => name) ?? [];
  // The verdict's card names the ids and the groups.
  const notes = model.warnings.filter(({ code }) => !["id-columns", "groups-found"].includes(code));
  return [
    heading(modelTitle(model, aliases, dataset), [
      dataset && [link(`datasets/${dataset.id}`, dataset.name ? datasetName(dataset) : "Its dataset"), " · "],
      size,
      aliasNames.map((name) => [" · ", link(`aliases/${name}`, `History of ${name}`)]),
      tagList(model),
    ]),
    report ? verdict(model, report) : score(model, path),
    warnings(notes),
    tabs({ model, path, aliasNames, dataset, weights, report, isFull, signal }, part),
    isFull && deletion("model", model.id),
  ];
}
