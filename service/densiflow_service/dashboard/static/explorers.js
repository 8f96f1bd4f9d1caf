// The parts of a numeric density's page that have sliders.

import { post } from "./api.js";
import { button, card, curl, field, fill, guarded, h, number, pause, select } from "./elements.js";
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
  dots,
  draw,
  plotArea,
  span,
} from "./plots.js";

const FRAMES = 40;

function conditionSlider(name, [low, high], start, oninput) {
  const on = h("input", { type: "checkbox", oninput });
  const slider = h("input", { type: "range", min: 0, max: 200, ariaLabel: `Value of ${name}` });
  slider.value = (200 * (start - low)) / (high - low);
  const digits = Math.min(15, 4 + Math.max(0, Math.round(Math.log10(Math.abs(high + low) / (high - low)))));
  const value = () =>
    Math.min(high, Math.max(low, Number((low + (slider.value / 200) * (high - low)).toPrecision(digits))));
  const output = h("output", number(value(), digits));
  slider.oninput = () => {
    on.checked = true;
    slider.ariaValueText = output.value = number(value(), digits);
    oninput();
  };
  return { name, on, value, element: h("div.slider", h("label.check", on, name), slider, output) };
}

export function conditioning({ model, path, rows }) {
  const [area, status, summary, command] = [
    plotArea("The conditional density"),
    h("div"),
    h("p"),
    curl(path),
  ];
  const overall = new Map();
  const update = guarded(status, async () => {
    const column = target.value;
    for (const slider of sliders) slider.element.hidden = slider.name === column;
    const values = sliders
      .filter(({ name, on }) => on.checked && name !== column)
      .map(({ name, value }) => [name, value()]);
    const given = Object.fromEntries(category?.value ? [...values, [model.by, category.value]] : values);
    const request = { columns: [column], size: 200, given };
    command.show(`${path}/grid`, request);
    if (!overall.has(column)) overall.set(column, await post(`${path}/grid`, { ...request, given: {} }));
    const [grid, found] = await Promise.all([
      post(`${path}/grid`, request),
      post(`${path}/quantile`, { column, given, probabilities: [0.05, 0.5, 0.95] }),
    ]);
    const [low, median, high] = found.values.map((value) => number(value));
    fill(
      summary,
      "Median ",
      h("strong", median),
      ", with 90% between ",
      h("strong", low),
      " and ",
      h("strong", high),
      ".",
    );
    fill(status, warnings(grid.warnings));
    const filled = { fill: "tozeroy", fillcolor: "rgba(27, 147, 173, 0.15)" };
    await draw(
      area,
      [curve(overall.get(column), FAINT), curve(grid, MODEL, filled)],
      axis(column, span(grid.axes[0])),
      DENSITY_AXIS,
    );
  });
  const sliders = model.columns.map((name, j) => {
    const [low, high] = model.ranges[name];
    const median = rows.map((row) => row[j]).sort((a, b) => a - b)[rows.length >> 1] ?? (low + high) / 2;
    return conditionSlider(name, [low, high], median, update);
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

const BELL = Array.from({ length: 81 }, (_, k) => k / 10 - 4);

/** As in Tabak and Turner's figure 4.2. Its `choose` changes the columns. */
export function replay({ model, path, shown }) {
  const [cloud, density] = [
    plotArea("The points after these maps"),
    plotArea("The density after these maps"),
  ];
  const [status, output, command] = [h("div"), h("output"), curl(path)];
  const slider = h("input", { type: "range", min: 0, max: FRAMES, ariaLabel: "Maps applied" });
  slider.value = FRAMES;
  let [columns, points, playing] = [model.columns.slice(0, 2), shown, false];

  const update = guarded(status, async () => {
    const steps = Math.ceil(model.steps * (slider.value / FRAMES) ** 3); // the first maps do the most
    if (!points.length) points = (await post(`${path}/sample`, { count: 1000, seed: 0 })).points;
    const request = { columns, size: columns.length > 1 ? (model.columns.length > 2 ? 30 : 80) : 200, steps };
    command.show(`${path}/grid`, request);
    const [grid, found] = await Promise.all([
      post(`${path}/grid`, request),
      post(`${path}/transform`, { points, steps }),
    ]);
    const moved = found.points.map((point) => columns.map((name) => point[model.columns.indexOf(name)]));
    const [inner, outer] = [
      columns.map((name) => axis(`${name}, mapped`, [-4, 4])),
      columns.map((name, k) => axis(name, span(grid.axes[k]))),
    ];
    slider.ariaValueText = output.value = `${number(steps)} of ${number(model.steps)}`;
    fill(status);
    if (columns.length > 1) {
      const square = [
        { ...inner[0], constrain: "domain" },
        { ...inner[1], scaleanchor: "x", constrain: "domain" },
      ];
      await draw(cloud, [dots(moved, DATA)], ...square, { shapes: [1, 2, 3].map(circle) });
      await draw(density, [contours(grid)], ...outer);
    } else {
      const bell = {
        axes: [BELL],
        density: BELL.map((z) => Math.exp((-z * z) / 2) / Math.sqrt(2 * Math.PI)),
      };
      await draw(cloud, [bars(moved.flat(), [-4, 4]), curve(bell, FAINT)], inner[0], DENSITY_AXIS);
      await draw(density, [curve(grid)], outer[0], DENSITY_AXIS);
    }
  });
  const play = button("Play", async () => {
    if (!(playing = !playing)) return;
    play.textContent = "Pause";
    for (let frame = slider.value % FRAMES; frame <= FRAMES && playing && play.isConnected; frame++) {
      slider.value = frame;
      await Promise.all([update(), pause(130)]);
    }
    [playing, play.textContent] = [false, "Play"];
  });
  slider.oninput = () => ((playing = false), update());
  update();
  const plots = h(
    "div.tiles",
    h("div", h("h3", "The points turn Gaussian"), cloud),
    h("div", h("h3", "while the density sharpens"), density),
  );
  const element = card(
    "Replay the flow",
    "Each small map moves the data a little toward a standard normal.",
    h("div.slider", play, slider, output),
    status,
    plots,
    command,
  );
  return Object.assign(element, { choose: (chosen) => ((columns = chosen), update()) });
}
