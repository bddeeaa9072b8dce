// A fit's error, step by step. Each stage is a search of its own, so it has its own stretch of line.

import { fill, h, s } from "../dom.js";
import { figure } from "../format.js";
import { isOnLogScale, stageName } from "../stages.js";
import { legend, linearScale, logScale, plot, responsive } from "./frame.js";

const SERIES = [
  { key: "train_rmse", look: "other", name: "Training" },
  { key: "validation_rmse", look: "model", name: "Held out" },
];
const LOG_FROM_RATIO = 50;
const MOST_DOTS = 40;
const NUMBER_WIDTH = 9;

/**
 * Returns an element with `update(history)`, which is hidden until a step has an error.
 * A fit may try both the values and their logarithms, whose errors share no axis. Only the steps on the
 * `model`'s scale are drawn. With no model yet, it is that of the latest step, whose errors the legend gives.
 */
export function errorCurve(model = null) {
  let logged = model?.transform === "log";
  const baseline = logged ? null : model?.validation.baseline_rmse;
  let lines = [];
  let stages = [];
  const measure = () => (logged ? "RMSE of the logarithms" : "RMSE");
  const chart = responsive(
    "div.chart",
    (width) => lines.length > 0 && draw(width, lines, stages, baseline, measure()),
  );
  const key = h("div");
  const element = h("div", chart, key);
  element.update = (history) => {
    const measured = history.filter((step) => step.train_rmse != null);
    if (!model) logged = isOnLogScale(measured.at(-1)?.stage ?? "");
    const steps = measured.filter(({ stage }) => isOnLogScale(stage) === logged);
    element.hidden = !steps.length;
    stages = stagesOf(steps);
    lines = SERIES.map((series) => ({
      ...series,
      points: steps
        .filter((step) => step[series.key] != null)
        .map((step) => [step.iteration, step[series.key]]),
    })).filter(({ points }) => points.length);
    const entries = lines
      .map(({ look, name, points }) => [
        `stroke.${look}`,
        model ? name : `${name} ${figure(points.at(-1)[1], 4)}`,
      ])
      .reverse();
    fill(key, legend(baseline == null ? entries : [...entries, ["stroke.dashed", "Baseline"]]));
    const names = stages.map(({ name }) => h("li", stageName(name)));
    if (names.length > 1) key.append(h("ol.stages", { "aria-label": "Stages" }, names));
    chart.redraw();
  };
  return element;
}

function stagesOf(history) {
  const stages = [];
  for (const { stage, iteration } of history) {
    if (stages.at(-1)?.name === stage) stages.at(-1).last = iteration;
    else stages.push({ name: stage, first: iteration, last: iteration });
  }
  return stages;
}

function draw(width, lines, stages, baseline, measure) {
  const points = lines.flatMap((line) => line.points);
  const errors = [...points.map(([, error]) => error), ...(baseline == null ? [] : [baseline])];
  const high = Math.max(...errors);
  const least = Math.min(...errors.filter((error) => error > 0));
  const logarithmic = high / least > LOG_FROM_RATIO;
  const before = stages[0].first - 1;
  const lastStep = Math.max(stages.at(-1).last, before + 5);
  const summary = lines.map(
    ({ name, points }) => `${name} from ${figure(points[0][1])} to ${figure(points.at(-1)[1])}`,
  );
  const axes = {
    width,
    label: `Error by step. ${summary.join(". ")}.`,
    xScale: linearScale(before, lastStep, width < 400 ? 5 : 8),
    yScale: logarithmic ? logScale(least, high) : linearScale(Math.min(...errors), high, 7),
    xTitle: "Step",
    yTitle: measure,
  };
  const [bottom, top] = [axes.yScale.ticks[0], axes.yScale.ticks.at(-1)];
  const [left, right] = [axes.xScale.ticks[0], axes.xScale.ticks.at(-1)];
  const band = (x, y, { first, last }, at) => {
    const [from, to] = [x(first - 0.5), x(Math.min(last + 0.5, right))];
    return [
      at % 2 === 1 && s("rect.band", { x: from, width: to - from, y: y(top), height: y(bottom) - y(top) }),
      to - from >= NUMBER_WIDTH && s("text.middle", { x: (from + to) / 2, y: y(top) - 4 }, String(at + 1)),
    ];
  };
  const stretch = (x, y, { look, name, points }, { first, last }) => {
    const own = points.filter(([step]) => first <= step && step <= last);
    const dot = ([step, error]) =>
      s(
        `circle.dot.${look}`,
        { cx: x(step), cy: y(error), r: 3 },
        s("title", `${name}, step ${step}: ${figure(error, 4)}`),
      );
    const path = own.map(([step, error]) => `${x(step)},${y(error)}`).join(" ");
    return [
      own.length > 1 && s(`polyline.line.${look}`, { points: path }),
      (lastStep - before > MOST_DOTS ? own.slice(-1) : own).map(dot),
    ];
  };
  return plot(axes, (x, y) => [
    stages.length > 1 && stages.map((stage, at) => band(x, y, stage, at)),
    baseline != null && s("line.dashed", { x1: x(left), x2: x(right), y1: y(baseline), y2: y(baseline) }),
    lines.map((line) => stages.map((stage) => stretch(x, y, line, stage))),
  ]);
}
