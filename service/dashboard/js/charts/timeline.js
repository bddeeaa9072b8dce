// Events over time, as a stack of their types for each interval.

import { h, s } from "../dom.js";
import { count, shorten } from "../format.js";
import { legend, linearScale, plot, responsive } from "./frame.js";

const COLOURS = 5;
const TICK_WIDTH = 90;
const HOUR = { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const DAY = { month: "short", day: "numeric" };
/** For each unit of the API's intervals, its name and how a tick shows it. */
const UNITS = {
  m: ["minute", { hour: "2-digit", minute: "2-digit", hourCycle: "h23" }],
  h: ["hour", HOUR],
  d: ["day", DAY],
  w: ["week", DAY],
  mo: ["month", { year: "numeric", month: "short" }],
  y: ["year", { year: "numeric" }],
};

/** A dataset's types of event, the commonest first, each with the `look` that it has in every chart. */
export function typesOf({ event_types: types }) {
  return Object.entries(types)
    .sort(([, one], [, other]) => other.count - one.count)
    .map(([name, type], at) => ({ name, ...type, look: at < COLOURS ? `type-${at}` : "other" }));
}

export function timeline({ interval, starts, counts }, types) {
  const [, many, unit] = /^(\d+)(\D+)$/.exec(interval);
  const [noun, tickFormat] = UNITS[unit];
  const per = many === "1" ? noun : `${many} ${noun}s`;
  const date = (at, format) => new Date(starts[at]).toLocaleString("en-US", { ...format, timeZone: "UTC" });
  const day = (at) => date(at, { dateStyle: "medium" });
  const series = stacks(new Map(Object.entries(counts)), types);
  const totals = starts.map((_, at) => series.reduce((sum, { values }) => sum + values[at], 0));
  const span = [...new Set([day(0), day(starts.length - 1)])].join(" to ");

  const chart = responsive("div.chart", (width) => {
    const stride = Math.ceil(starts.length / Math.max((width - 60) / TICK_WIDTH, 1));
    const highest = Math.max(...totals);
    const axes = {
      width,
      label: `Events per ${per}, ${span}. The busiest had ${count(highest)}.`,
      xScale: {
        ticks: [...starts.keys()].filter((at) => at % stride === Math.floor(stride / 2)),
        at: (at) => (at + 0.5) / starts.length,
      },
      yScale: linearScale(0, Math.max(highest, 4)),
      xText: (at) => date(at, tickFormat),
      xTitle: `${span}, UTC`,
      yTitle: `Events per ${per}`,
    };
    return plot(axes, (x, y) => {
      const size = Math.min(0.8 * (x(1) - x(0)), 48);
      return starts.map((_, at) => {
        const present = series.filter(({ values }) => values[at] > 0);
        const parts = present.map(({ name, values }) => `${name}: ${count(values[at])}`);
        let below = 0;
        const piece = ({ look, values }) => {
          const [from, to] = [y(below), y((below += values[at]))];
          return s(`rect.bar.${look}`, { x: x(at) - size / 2, width: size, y: to, height: from - to });
        };
        const when = "mh".includes(unit) ? date(at, HOUR) : day(at);
        return s("g", s("title", [when, ...parts].join("\n")), present.map(piece));
      });
    });
  });
  return h("div", chart, legend(series.map(({ look, name }) => [`cell.${look}`, shorten(name, 30)])));
}

/** A series for each type that has a colour, and one for all the others. */
function stacks(counts, types) {
  const own = types.filter(({ name, look }) => look !== "other" && counts.has(name));
  const series = own.map(({ name, look }) => ({ name, look, values: counts.get(name) }));
  const rest = [...counts].filter(([name]) => !own.some((type) => type.name === name));
  if (!rest.length) return series;
  const values = rest[0][1].map((_, at) => rest.reduce((sum, [, each]) => sum + each[at], 0));
  return [...series, { name: "Other types", look: "other", values }];
}
