// What the charts share: scales, axes, a legend, and redrawing at the real width so that text keeps its size.

import { fill, h, s } from "../dom.js";
import { exact } from "../format.js";

const HEIGHT = 230;
const MARGIN = { top: 28, right: 12, bottom: 40, left: 48 };
const COMPACT = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 6 });

/** An element that holds `draw(width)`. Its `redraw()` is for when the data has changed. */
export function responsive(selector, draw) {
  const element = h(selector);
  let width = 0;
  element.redraw = () => width > 0 && fill(element, draw(width));
  new ResizeObserver(([{ contentRect }]) => {
    if (Math.floor(contentRect.width) === width) return;
    width = Math.floor(contentRect.width);
    // Drawing changes the height, which a ResizeObserver may not do in its own callback.
    requestAnimationFrame(element.redraw);
  }).observe(element);
  return element;
}

/** Round ticks that span the values, and the share of the axis at which a value lies. */
export function linearScale(low, high, steps = 4) {
  const rough = (high - low || Math.abs(high) || 1) / steps;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough * 0.999);
  const first = Math.floor(low / step);
  const last = Math.max(Math.ceil(high / step), first + 1);
  const ticks = Array.from({ length: last - first + 1 }, (_, at) => (first + at) * step);
  return { ticks, at: (value) => (value / step - first) / (last - first) };
}

export function logScale(low, high) {
  const step = Math.ceil(Math.log10(high / low) / 4);
  const first = step * Math.floor(Math.log10(low) / step);
  const last = step * Math.ceil(Math.log10(high) / step);
  const ticks = Array.from({ length: (last - first) / step + 1 }, (_, at) => 10 ** (first + at * step));
  return { ticks, at: (value) => (Math.max(Math.log10(value), first) - first) / (last - first) };
}

/** Draws the axes around `marks(x, y)`, where x and y turn values into pixels. */
export function plot({ width, label, xScale, yScale, xTitle, yTitle, xText = tickText }, marks) {
  const [left, right, bottom] = [MARGIN.left, width - MARGIN.right, HEIGHT - MARGIN.bottom];
  const x = (value) => left + xScale.at(value) * (right - left);
  const y = (value) => bottom - yScale.at(value) * (bottom - MARGIN.top);
  return s(
    "svg",
    { width, height: HEIGHT, role: "img", "aria-label": label },
    yScale.ticks.map((tick) => [
      s("line.grid", { x1: left, x2: right, y1: y(tick), y2: y(tick) }),
      s("text.end", { x: left - 8, y: y(tick) + 4 }, tickText(tick)),
    ]),
    xScale.ticks.map((tick) => s("text.middle", { x: x(tick), y: bottom + 17 }, xText(tick))),
    s("text", { x: 0, y: 10 }, yTitle),
    s("text.middle", { x: (left + right) / 2, y: HEIGHT - 4 }, xTitle),
    marks(x, y),
  );
}

/** Pairs of a swatch's classes and its meaning. */
export function legend(entries) {
  return h(
    "ul.legend",
    entries.map(([look, text]) => h("li", h(`i.${look}`), text)),
  );
}

export function tickText(value) {
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-3 || size >= 1e15)) return Number(value.toPrecision(3)).toExponential();
  return size >= 1000 ? COMPACT.format(value) : exact(value);
}
