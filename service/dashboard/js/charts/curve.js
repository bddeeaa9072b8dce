// A fit's error, step by step. Each stage is a search of its own, so it has its own stretch of line.

import { fill, h, s } from "../dom.js";
import { figure } from "../format.js";
import { stageName } from "../stages.js";
import { legend, linearScale, logScale, plot, responsive } from "./frame.js";

const SERIES = [
  { key: "train_rmse", look: "other", name: "Training" },
  { key: "validation_rmse", look: "model", name: "Held out" },
];
const LOG_FROM_RATIO = 50;
const MOST_DOTS = 40;

/** Returns an element with `update(history)`. While it is `live`, its legend gives the latest errors. */
export function errorCurve({ baseline = null, live = false }) {
  let lines = [];
  let stages = [];
  const chart = responsive("div.chart", (width) =>
    lines.length ? draw(width, lines, stages, baseline) : h("p.muted", "The error appears after the first step."),
  );
  const key = h("div");
  const element = h("div", chart, key);
  element.update = (history) => {
    stages = stagesOf(history.filter((step) => step.train_rmse != null));
    lines = SERIES.map((series) => ({
      ...series,
      points: history
        .filter((step) => step[series.key] != null)
        .map((step) => [step.iteration, step[series.key]]),
    })).filter(({ points }) => points.length);
    const entries = lines
      .map(({ look, name, points }) => [
        `stroke.${look}`,
        live ? `${name} ${figure(points.at(-1)[1], 4)}` : name,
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

function draw(width, lines, stages, baseline) {
  const points = lines.flatMap((line) => line.points);
  const errors = [...points.map(([, error]) => error), ...(baseline == null ? [] : [baseline])];
  const high = Math.max(...errors);
  const least = Math.min(...errors.filter((error) => error > 0));
  const logarithmic = high / least > LOG_FROM_RATIO;
  const lastStep = Math.max(...points.map(([step]) => step), 5);
  const summary = lines.map(
    ({ name, points }) => `${name} from ${figure(points[0][1])} to ${figure(points.at(-1)[1])}`,
  );
  const axes = {
    width,
    label: `Error by step. ${summary.join(". ")}.`,
    xScale: linearScale(0, lastStep, 5),
    yScale: logarithmic ? logScale(least, high) : linearScale(Math.min(...errors), high, 7),
    xTitle: "Step",
    yTitle: logarithmic ? "RMSE, log scale" : "RMSE",
  };
  const [bottom, top] = [axes.yScale.ticks[0], axes.yScale.ticks.at(-1)];
  return plot(axes, (x, y) => [
    stages.length > 1 &&
      stages.map(({ first }, at) => [
        s("line.grid", { x1: x(first - 0.5), x2: x(first - 0.5), y1: y(bottom), y2: y(top) }),
        s("text", { x: x(first - 0.5) + 3, y: y(top) + 12 }, String(at + 1)),
      ]),
    baseline != null &&
      s("line.dashed", { x1: x(0), x2: x(axes.xScale.ticks.at(-1)), y1: y(baseline), y2: y(baseline) }),
    lines.map(({ look, name, points }) => [
      stages
        .map(({ first, last }) => points.filter(([step]) => first <= step && step <= last))
        .filter((stretch) => stretch.length)
        .map((stretch) =>
          s(`polyline.line.${look}`, {
            points: stretch.map(([step, error]) => `${x(step)},${y(error)}`).join(" "),
          }),
        ),
      (points.length > MOST_DOTS ? points.slice(-1) : points).map(([step, error]) =>
        s(
          `circle.dot.${look}`,
          { cx: x(step), cy: y(error), r: 3 },
          s("title", `${name}, step ${step}: ${figure(error, 4)}`),
        ),
      ),
    ]),
  ]);
}
