// Charts that are one text line high. They are laid out in percentages, so they need no redrawing.

import { h, s } from "../dom.js";
import { figure, percent } from "../format.js";
import { tickText } from "./frame.js";

const place = (share) => percent(Math.min(Math.max(share || 0, 0), 1), 2);

/** A bar that starts at zero. `look` is model, other or against. */
export function bar(share, look = "model") {
  return s(
    "svg.meter",
    { height: 8, "aria-hidden": "true" },
    s("rect.track", { width: "100%", height: 8, rx: 2 }),
    s(`rect.bar.${look}`, { width: place(share), height: 8, rx: 2 }),
  );
}

/** A figure above the one that it is measured against, on one scale from zero. */
export function comparison(rows, format, top = Math.max(...rows.map(([, value]) => value))) {
  return h(
    "div.comparison",
    rows.map(([name, value], at) => [
      h("span", name),
      bar(value / top, at ? "other" : "model"),
      h("b", format(value)),
    ]),
  );
}

/** A prediction and its interval, on an axis from `from` to `to`. */
export function errorBar({ value, low, high }, [from, to]) {
  const x = (at) => place((at - from) / (to - from));
  const label = `Predicted ${figure(value)}${low == null ? "" : `, likely ${figure(low)} to ${figure(high)}`}`;
  return s(
    "svg.meter",
    { height: 14, role: "img", "aria-label": label },
    s("title", label),
    s("line.grid", { x1: 0, x2: "100%", y1: 7, y2: 7 }),
    low != null && s("line.interval", { x1: x(low), x2: x(high), y1: 7, y2: 7 }),
    s("circle.dot.model", { cx: x(value), cy: 7, r: 4.5 }),
  );
}

/** The axis above a column of error bars. */
export function errorAxis([from, to]) {
  return h("span.axis", h("span", tickText(from)), h("span", tickText(to)));
}
