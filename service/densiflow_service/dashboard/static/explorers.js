// The parts of a numeric density's page that have sliders.

import { ask } from "./api.js";
import { curveRequest, modelCurve } from "./cloud.js";
import { button, card, curl, field, fill, guarded, h, loading, pause, select } from "./elements.js";
import { warnings } from "./notes.js";
import {
  DATA,
  DENSITY_AXIS,
  FAINT,
  MODEL,
  axis,
  bars,
  contours,
  curve,
  densityAlong,
  dots,
  draw,
  line,
  plotArea,
  scaledAxis,
} from "./plots.js";
import { evenly, quantile, sharesBetween, sortedNumbers } from "./scales.js";
import { atSpread, number } from "./wording.js";

const FRAMES = 40;
const NOTCHES = 200;

function conditionSlider(name, scale, start, oninput) {
  const [low, high] = [scale.low, scale.high].map(scale.place);
  const on = h("input", { type: "checkbox", oninput });
  const slider = h("input", { type: "range", min: 0, max: NOTCHES, ariaLabel: `Value of ${name}` });
  slider.value = (NOTCHES * (scale.place(start) - low)) / (high - low);
  const unit = 10 ** (Math.floor(Math.log10(scale.spread)) - 2);
  function value() {
    const exact = scale.value(low + (slider.value / NOTCHES) * (high - low));
    const rounded = Number((Math.round(exact / unit) * unit).toPrecision(15));
    return Math.min(scale.high, Math.max(scale.low, rounded));
  }
  const output = h("output", atSpread(value(), scale.spread));
  slider.oninput = () => {
    on.checked = true;
    slider.ariaValueText = output.value = atSpread(value(), scale.spread);
    oninput();
  };
  return { name, on, value, element: h("div.slider", h("label.check", on, name), slider, output) };
}

export function conditioning(page, { rows, scales }) {
  const { model, path } = page;
  const [area, status, summary, command] = [
    plotArea("The conditional density"),
    h("div"),
    h("p.answer"),
    curl(path),
  ];
  const overall = new Map();
  const update = guarded(status, async (isOutdated) => {
    const column = target.value;
    const scale = scales.get(column);
    for (const slider of sliders) slider.element.hidden = slider.name === column;
    const values = sliders
      .filter(({ name, on }) => on.checked && name !== column)
      .map(({ name, value }) => [name, value()]);
    const given = Object.fromEntries(category?.value ? [...values, [model.by, category.value]] : values);
    const request = { column, given, probabilities: [0.05, 0.5, 0.95] };
    command.show(`${path}/quantile`, request);
    area.classList.add("stale"); // and it stays hidden if the conditions are refused
    fill(summary, "\u00a0");
    fill(status);
    if (!overall.has(column)) overall.set(column, await modelCurve(page, curveRequest(column, scale), scale));
    const [conditional, found] = await Promise.all([
      modelCurve(page, curveRequest(column, scale, given), scale),
      ask(page, "quantile", request),
    ]);
    if (isOutdated()) return;
    const spread = found.values[2] - found.values[0];
    const [low, median, high] = found.values.map((value) => h("strong", atSpread(value, spread)));
    const filled = { fill: "tozeroy", fillcolor: "rgba(27, 147, 173, 0.15)" };
    await draw(
      area,
      [curve(overall.get(column), FAINT), curve(conditional, MODEL, filled)],
      scaledAxis(column, scale),
      DENSITY_AXIS,
    );
    area.classList.remove("stale");
    fill(summary, "Median ", median, ", with 90% between ", low, " and ", high, ".");
    fill(status, warnings(conditional.warnings));
  });
  const sliders = model.columns.map((name, j) => {
    const median = quantile(sortedNumbers(rows.map(({ point }) => point[j])), 0.5);
    return conditionSlider(name, scales.get(name), median, update);
  });
  sliders[0].on.checked = true;
  const target = select(model.columns, model.columns.at(-1), update);
  const category = model.by && select([["", "Any"], ...model.classes], "", update);
  update();
  const choices = h("div.row", field("Show", target), category && field(model.by, category));
  const controls = h(
    "div.stack.sliders",
    choices,
    h("h3", "Given"),
    sliders.map(({ element }) => element),
    summary,
    status,
  );
  const note = "One column, given values of others. The grey curve is its density with nothing given.";
  return card("What if", note, h("div.tiles", controls, area), command);
}

function circle(radius) {
  return {
    type: "circle",
    x0: -radius,
    y0: -radius,
    x1: radius,
    y1: radius,
    line: { color: FAINT, width: 1, dash: "dot" },
  };
}

function drawMoved(area, columns, moved, names) {
  const [across, up] = columns.map((name) => axis(`${name}, mapped`, [-4, 4]));
  if (up) {
    const square = [
      { ...across, constrain: "domain" },
      { ...up, scaleanchor: "x", constrain: "domain" },
    ];
    return draw(area, [dots(moved, DATA, 3.5, names)], ...square, { shapes: [1, 2, 3].map(circle) });
  }
  const [edges, scores] = [evenly(-4, 4, 40), evenly(-4, 4, 80)];
  const histogram = densityAlong({ place: (score) => score }, edges, sharesBetween(edges, moved.flat()));
  const bell = scores.map((z) => Math.exp((-z * z) / 2) / Math.sqrt(2 * Math.PI));
  return draw(area, [bars(histogram), line(scores, bell, FAINT)], across, DENSITY_AXIS);
}

/** As in Tabak and Turner's figure 4.2. Its `choose` changes the columns. */
export function replay(page, { rows, scales }) {
  const { model, path } = page;
  const [cloud, density] = [
    plotArea("The points after these maps"),
    plotArea("The density after these maps"),
  ];
  const [status, output, command] = [h("div"), h("output"), curl(path)];
  const slider = h("input", { type: "range", min: 0, max: FRAMES, ariaLabel: "Maps applied" });
  slider.value = FRAMES;
  let columns = model.columns.slice(0, 2);
  let playing = false;

  const update = guarded(status, async () => {
    const steps = Math.ceil(model.steps * (slider.value / FRAMES) ** 3); // the first maps do the most
    const shown = columns;
    const ranges = shown.map((name) => scales.get(name).range.map(scales.get(name).value));
    const request = { columns: shown, size: [200, 80][model.columns.length - 1] ?? 32, ranges, steps };
    const [across, up] = shown.map((name, k) => axis(name, ranges[k]));
    command.show(`${path}/grid`, request);
    if (!density.children.length) await draw(density, [], across, up ?? DENSITY_AXIS);
    const found = await ask(page, "transform", { points: rows.map(({ point }) => point), steps });
    const moved = found.points.map((point) => shown.map((name) => point[model.columns.indexOf(name)]));
    await drawMoved(
      cloud,
      shown,
      moved,
      rows.map(({ name }) => [name]),
    );
    slider.ariaValueText = output.value = `${number(steps)} of ${number(model.steps)}`;
    if (model.columns.length > 2) fill(status, loading("Working out the density…"));
    const grid = await ask(page, "grid", request);
    await draw(density, [up ? contours(grid) : line(grid.axes[0], grid.density)], across, up ?? DENSITY_AXIS);
    fill(status);
  });
  const play = button("Play", async () => {
    playing = !playing;
    if (!playing) return;
    play.textContent = "Pause";
    for (let frame = slider.value % FRAMES; frame <= FRAMES && playing && play.isConnected; frame++) {
      slider.value = frame;
      await Promise.all([update(), pause(130)]);
    }
    playing = false;
    play.textContent = "Play";
  });
  slider.oninput = () => {
    playing = false;
    update();
  };
  update();
  const plots = h(
    "div.tiles",
    h("div", h("h3", "The points turn Gaussian"), cloud),
    h("div", h("h3", "while the density sharpens"), density),
  );
  const note = "Each small map moves the data a little toward a standard normal.";
  const element = card(
    "Replay the flow",
    note,
    h("div.slider", play, slider, output),
    plots,
    status,
    command,
  );
  element.choose = (chosen) => {
    columns = chosen;
    update();
  };
  return element;
}
