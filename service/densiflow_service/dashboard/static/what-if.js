// Set some columns of a typed model, and see the rest. One draw of samples answers for them all.

import { ask } from "./api.js";
import { button, card, chip, curl, fill, guarded, h, loading, select } from "./elements.js";
import { modelled } from "./names.js";
import { warnings } from "./notes.js";
import { FAINT, MODEL, legend, purge } from "./plots.js";
import { drawAll, histogram, position, sharesChart } from "./shares.js";
import { listed, number, percent, readable } from "./wording.js";

const [DRAWS, COLUMNS_AT_ONCE, MOST_CHIPS] = [2000, 12, 12];
const [WORTH_SAYING, LEAST_CELLS] = [0.02, 20]; // a share of blanks; known cells for a chart

function labelCondition(name, { labels = [], label_count: count }) {
  if (count <= MOST_CHIPS) {
    const chips = labels.map((label, k) => chip(String(label), k === 0));
    const value = () => {
      const chosen = labels.filter((_, k) => chips[k].input.checked);
      return chosen.length ? chosen : undefined;
    };
    return {
      controls: [
        h("span.muted", "is"),
        h("div.chips", { role: "group", ariaLabel: `Labels of ${name}` }, chips),
      ],
      value,
    };
  }
  const known = h(
    "datalist",
    { id: `labels-${Math.random()}` },
    labels.map((label) => new Option(label)),
  );
  const input = h("input", { type: "text", value: labels[0] ?? "", ariaLabel: `Value of ${name}` });
  input.setAttribute("list", known.id);
  return {
    controls: [h("span.muted", "is"), input, known],
    value: () => (input.value ? [input.value] : undefined),
  };
}

function rangeCondition(name, kind, [middle, high]) {
  const dated = kind.type === "datetime" || kind.form === "text";
  const type = dated ? (/^\d{4}-\d\d-\d\d$/.test(middle) ? "date" : "text") : "number";
  const box = (value, label) =>
    h("input", { type, value, step: kind.type === "integer" ? 1 : "any", ariaLabel: `${label} of ${name}` });
  const [first, second] = [box(middle, "Value"), box(high, "Upper end")];
  const rest = h("span.check", h("span.muted", "and"), second);
  const relation = select([
    ["is", "is"],
    ["from", dated ? "is from" : "is at least"],
    ["to", dated ? "is up to" : "is at most"],
    ["between", "is between"],
  ]);
  relation.ariaLabel = `Condition on ${name}`;
  function value() {
    rest.hidden = relation.value !== "between";
    const [a, b] = [first, second].map((input) =>
      input.value === "" ? null : dated ? input.value : Number(input.value),
    );
    const isEmpty = a === null && (b === null || rest.hidden);
    return isEmpty ? undefined : { is: a, from: [a, null], to: [null, a], between: [a, b] }[relation.value];
  }
  return { controls: [relation, first, rest], value };
}

function quantiles(cells, kind, levels) {
  const sorted = cells.map((cell) => [position(cell, kind), cell]).sort((a, b) => a[0] - b[0]);
  return levels.map((level) => sorted[Math.floor(level * sorted.length)]?.[1]);
}

function summary(kind, cells, found) {
  if (kind.type === "category") {
    const best = found.samples.indexOf(Math.max(...found.samples));
    return ["Likeliest ", h("strong", String(found.values[best]))];
  }
  if (kind.type === "angle") return `Within a period of ${number(kind.period)}`;
  const ends = quantiles(cells, kind, [0.05, 0.5, 0.95]);
  const [low, median, high] = ends.map((value) => readable(value, kind, ends[2] - ends[0]));
  const masses = (kind.point_masses ?? []).map((mass) => [
    mass,
    cells.filter((cell) => cell === mass).length / cells.length,
  ]);
  const [mass, share] = masses.sort((a, b) => b[1] - a[1])[0] ?? [];
  const exactly = share > 0.05 && h("span.muted", ` · ${percent(share)} are ${number(mass)}`);
  return [
    "Median ",
    h("strong", median),
    exactly,
    h("span.muted.interval", low === high ? "Nearly always" : `90%: ${low} to ${high}`),
  ];
}

export async function whatIfPart(page) {
  const { model, path } = page;
  const [names, conditions, usual] = [modelled(model), new Map(), new Map()];
  const [rows, status, chance, tiles, command] = [
    h("div.stack"),
    h("div"),
    h("p", { role: "status" }),
    h("div.tiles.charts"),
    curl(path),
  ];
  let count = COLUMNS_AT_ONCE;

  async function sample(request) {
    const found = await ask(page, "sample", request);
    const known = (j) => found.points.map((point) => point[j]).filter((cell) => cell !== null);
    return { ...found, cells: new Map(found.columns.map((name, j) => [name, known(j)])) };
  }
  const requestFor = (columns, given) => ({ count: DRAWS, seed: 0, columns, given });

  async function learnUsual(columns) {
    const unknown = columns.filter((name) => !usual.has(name));
    if (unknown.length) for (const entry of (await sample(requestFor(unknown))).cells) usual.set(...entry);
  }

  async function chanceOf(given) {
    // One exact value has no share of the rows to speak of.
    if (!Object.keys(given).length || !Object.values(given).every(Array.isArray)) return null;
    const { probability } = await ask(page, "probability", { box: given });
    return [
      h("strong", probability < 0.005 ? "Under 1%" : `About ${percent(probability)}`),
      " of rows are like this.",
    ];
  }

  function tile(name, cells) {
    const kind = model.types[name];
    const [blank, usualBlank] = [cells, usual.get(name)].map(({ length }) => 1 - length / DRAWS);
    const blanks =
      Math.max(blank, usualBlank) >= WORTH_SAYING &&
      h("p.muted", `Blank in ${percent(blank)} of these rows, and ${percent(usualBlank)} of all.`);
    if (Math.min(cells.length, usual.get(name).length) < LEAST_CELLS)
      return h("div.chart", h("h3", name), h("p", "Nearly always blank"), blanks);
    const shares = histogram(kind, usual.get(name), cells);
    const chart = sharesChart(name, kind, shares, FAINT, ["all rows", "these rows"]);
    return h("div.chart", h("h3", name), h("p", summary(kind, cells, shares)), chart, blanks);
  }

  /** The last answer goes at once, so that it is never seen under other conditions. */
  function clear() {
    answer.style.minHeight = `${answer.offsetHeight}px`; // or the page would jump
    purge(tiles);
    fill(tiles);
    fill(chance);
    fill(status, loading("Working it out…"));
  }

  const load = guarded(status, async (isOutdated) => {
    const values = [...conditions].map(([name, { value }]) => [name, value()]);
    const given = Object.fromEntries(values.filter(([, value]) => value !== undefined));
    const free = names.filter((name) => !Object.hasOwn(given, name));
    const columns = free.slice(0, count);
    more.hidden = free.length <= count;
    command.show(`${path}/sample`, requestFor(columns, given));
    const [found, share] = await Promise.all([
      columns.length > 0 && sample(requestFor(columns, given)),
      chanceOf(given),
      learnUsual(columns),
    ]);
    if (isOutdated()) return;
    const unset = values.filter(([, value]) => value === undefined).map(([name]) => name);
    fill(
      status,
      unset.length > 0 && h("p.notice", `Nothing is chosen for ${listed(unset)}, so it may be anything.`),
      found
        ? warnings(found.warnings)
        : h("p.empty", "Every column is set. Remove a condition to see that column."),
    );
    fill(chance, share);
    fill(
      tiles,
      columns.map((name) => tile(name, found.cells.get(name))),
    );
    answer.style.minHeight = "";
    await drawAll(tiles);
  });
  const answer = h("div.stack", status, tiles);
  function update() {
    clear();
    load();
  }

  async function add(name) {
    await learnUsual([name]);
    if (conditions.has(name)) return conditions.get(name).row;
    const kind = model.types[name];
    const condition =
      kind.type === "category"
        ? labelCondition(name, kind)
        : rangeCondition(name, kind, quantiles(usual.get(name), kind, [0.5, 0.9]));
    const remove = button(
      "Remove",
      () => (conditions.delete(name), row.remove(), picker.focus(), update()),
      ".quiet",
    );
    remove.ariaLabel = `Remove the condition on ${name}`;
    const row = h("div.condition", { oninput: update }, h("strong", name), condition.controls, remove);
    conditions.set(name, { ...condition, row });
    picker.value = names.find((other) => !conditions.has(other)) ?? name;
    rows.append(row);
    update();
    return row;
  }

  const picker = Object.assign(select(names), { ariaLabel: "Column to set" });
  const addChosen = guarded(status, async () => (await add(picker.value)).querySelector("input").focus());
  const more = button("More columns", () => ((count += COLUMNS_AT_ONCE), update()));
  const example = names.length > 1 && (names.find((name) => model.types[name].label_count > 1) ?? names[0]);
  await (example ? add(example) : update());
  return [
    card(
      "What if",
      "Set some columns, and see what the model expects of the rest.",
      rows,
      h("div.row", picker, button("Add a condition", addChosen)),
    ),
    card(
      "Then",
      `From ${number(DRAWS)} samples, so small differences are noise.`,
      h("div.spread", legend([FAINT, "All rows"], [MODEL, "These rows"]), chance),
      answer,
      h("div.row", more),
      command,
    ),
  ];
}
