// A model's singular values.

import { s } from "../dom.js";
import { figure } from "../format.js";
import { linearScale, plot, responsive } from "./frame.js";

const WIDEST_BAR = 36;

export function spectrum(values) {
  const positions = values.map((_, at) => at + 1);
  return responsive("div.chart", (width) => {
    const stride = [1, 2, 5, 10, 20, 50].find((step) => values.length / step <= width / 45) ?? 100;
    const axes = {
      width,
      label: `${values.length} singular values, from ${figure(values[0])} down to ${figure(values.at(-1))}.`,
      xScale: { ticks: positions.filter((at) => at % stride === 0), at: (at) => (at - 0.5) / values.length },
      yScale: linearScale(0, values[0], 6),
      xTitle: "Factor",
      yTitle: "Singular value",
    };
    return plot(axes, (x, y) => {
      const size = Math.min(0.72 * (x(2) - x(1)), WIDEST_BAR);
      return values.map((value, at) => {
        const box = { x: x(at + 1) - size / 2, y: y(value), width: size, height: y(0) - y(value), rx: 2 };
        return s("rect.bar.model", box, s("title", `Factor ${at + 1}: ${figure(value)}`));
      });
    });
  });
}
