// A filled table, cell by cell. Cells of one colour are one path, which keeps 30,000 of them quick.

import { fill, h, s } from "../dom.js";
import { exact, figure, percent, shorten } from "../format.js";
import { legend, responsive } from "./frame.js";

const LABEL_WIDTH = 64;
const LETTER_WIDTH = 6.6;
const NUMBERS_FROM_WIDTH = 54;
const MOVES = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

const isLevel = (value) => typeof value === "string";
const binOf = (value, edges) => edges.filter((edge) => value >= edge).length;

/** Both are measured in the standard deviations of a column's given values, so that columns compare. */
const COLOURINGS = {
  certainty: {
    look(cells, row, col) {
      if (!cells.holes[row][col]) return "given";
      const share = uncertainty(cells, row, col);
      return share == null ? "uncertainty-unknown" : `uncertainty-${binOf(share, [0.25, 0.5, 0.75])}`;
    },
    note: "A filled cell's standard deviation, as a share of its column's, or the chance that its level is wrong:",
    key: [
      ["uncertainty-0", "under 25%, sure"],
      ["uncertainty-1", "25–50%"],
      ["uncertainty-2", "50–75%"],
      ["uncertainty-3", "over 75%, a guess"],
    ],
    rest: [
      ["given", "given"],
      ["uncertainty-unknown", "no error bar"],
    ],
  },
  values: {
    look(cells, row, col) {
      if (isLevel(cells.values[row][col])) return "given";
      const score = (cells.values[row][col] - cells.column_mean[col]) / (cells.column_std[col] || Infinity);
      return `level-${binOf(score, [-1.5, -0.5, 0.5, 1.5])}`;
    },
    note: "Standard deviations from the column's mean:",
    key: [
      ["level-0", "below −1.5"],
      ["level-1", "to −0.5"],
      ["level-2", "near the mean"],
      ["level-3", "to 1.5"],
      ["level-4", "above 1.5"],
    ],
    rest: [
      ["given", "a category"],
      ["filled", "filled"],
    ],
  },
};

/** A filled number's standard deviation as a share of its column's, a level's chance of being wrong, or null. */
export function uncertainty(cells, row, col) {
  if (isLevel(cells.values[row][col])) return 1 - cells.probability[row][col];
  const std = cells.std[row][col];
  return std && std / cells.column_std[col];
}

/** `cells` is the API's view of a filled table. Returns an element with `colourBy(name)`. */
export function heatMap(cells) {
  let colouring = COLOURINGS.certainty;
  let cursor = null;
  let size;
  const outline = s("rect.cursor", { visibility: "hidden" });
  const readout = h("p.readout", { role: "status" }, "Point at a cell, or use the arrow keys, to read it.");
  const key = h("div");
  const suspects = new Set(cells.suspects.map(String));

  function point(row, col) {
    if (cells.values[row]?.[col] === undefined) return;
    cursor = [row, col];
    const box = { x: LABEL_WIDTH + col * size.width, y: row * size.height, ...size, visibility: "visible" };
    for (const [name, value] of Object.entries(box)) outline.setAttribute(name, value);
    const suspect = suspects.has(String(cursor)) ? "; it looks wrong" : "";
    fill(
      readout,
      h("b", `${rowName(cells, row)}, ${cells.columns[col]}: `),
      describe(cells, row, col),
      suspect,
    );
  }

  const map = responsive("div.heatmap", (width) => {
    const across = Math.min(Math.max(Math.floor((width - LABEL_WIDTH) / cells.columns.length), 6), 140);
    size = { width: across, height: across >= NUMBERS_FROM_WIDTH ? 24 : Math.min(Math.max(across, 8), 16) };
    const { body, looks } = drawBody(cells, size, colouring);
    const onPointer = (event) => {
      const { left, top } = body.getBoundingClientRect();
      point(
        Math.floor((event.clientY - top) / size.height),
        Math.floor((event.clientX - left - LABEL_WIDTH) / across),
      );
    };
    body.addEventListener("pointermove", onPointer);
    body.addEventListener("pointerdown", onPointer);
    body.append(outline);
    if (cursor) point(...cursor);
    const rest = [...colouring.rest, ["unfilled", "left empty"], ["suspect", "given, but looks wrong"]];
    const entries = [...colouring.key, ...rest.filter(([look]) => looks.has(look))];
    fill(
      key,
      h("small.muted", colouring.note),
      legend(entries.map(([look, text]) => [`cell.${look}`, text])),
    );
    return [drawHeader(cells, size), body];
  });
  Object.assign(map, {
    tabIndex: 0,
    role: "application",
    ariaLabel: "Heat map; the arrow keys move between cells",
  });
  map.addEventListener("keydown", (event) => {
    const move = MOVES[event.key];
    if (!move || !size) return;
    event.preventDefault();
    point(...(cursor ? [cursor[0] + move[0], cursor[1] + move[1]] : [0, 0]));
    outline.scrollIntoView({ block: "nearest", inline: "nearest" });
  });

  const element = h("div.stack.tight", key, map, readout);
  element.colourBy = (name) => {
    colouring = COLOURINGS[name];
    map.redraw();
  };
  return element;
}

function rowName(cells, row) {
  return `Row ${cells.rows[row]}${cells.ids ? ` (id ${cells.ids[row]})` : ""}`;
}

function describe(cells, row, col) {
  const [value, std] = [cells.values[row][col], cells.std[row][col]];
  if (value == null) return "left empty";
  if (!cells.holes[row][col]) return `${isLevel(value) ? value : exact(value)}, as given`;
  if (isLevel(value)) return `filled with ${value}, ${percent(cells.probability[row][col])} likely`;
  return `filled with ${figure(value, 4)}${std == null ? "" : ` ± ${figure(std, 2)} (one standard deviation)`}`;
}

function drawHeader(cells, { width }) {
  const upright = width >= NUMBERS_FROM_WIDTH;
  const longest = Math.min(Math.max(...cells.columns.map((name) => name.length)), 12);
  const height = upright ? 24 : 12 + longest * LETTER_WIDTH;
  const stride = Math.ceil(14 / width);
  const label = (name, col) => {
    const x = LABEL_WIDTH + (col + 0.5) * width;
    const text = [shorten(name, upright ? Math.floor(width / LETTER_WIDTH) - 1 : longest), s("title", name)];
    if (upright) return s("text.middle", { x, y: 16 }, text);
    return (
      col % stride === 0 && s("text", { transform: `translate(${x + 4} ${height - 5}) rotate(-90)` }, text)
    );
  };
  const box = { width: LABEL_WIDTH + width * cells.columns.length, height, "aria-hidden": "true" };
  return s("svg.names", box, cells.columns.map(label));
}

function cellText(value, hole, width) {
  if (isLevel(value)) return shorten(value, Math.floor((width - 12) / LETTER_WIDTH));
  return hole || exact(value).length > 7 ? figure(value) : exact(value);
}

function drawBody(cells, { width, height }, colouring) {
  const paths = new Map();
  const add = (look, path) => paths.set(look, (paths.get(look) ?? "") + path);
  const corner = (row, col) => [LABEL_WIDTH + col * width, row * height];
  const box = (row, col) => `M${corner(row, col)}h${width - 1}v${height - 1}h${1 - width}z`;
  const texts = [];
  const marks = [];
  cells.values.forEach((values, row) => {
    values.forEach((value, col) => {
      const [x, y] = corner(row, col);
      const hole = cells.holes[row][col];
      const look = value == null ? "unfilled" : colouring.look(cells, row, col);
      add(look, box(row, col));
      if (value == null) return;
      if (hole && colouring === COLOURINGS.values) marks.push(`M${x + 1},${y + 1}h4l-4,4z`);
      if (width < NUMBERS_FROM_WIDTH) return;
      const text = cellText(value, hole, width);
      texts.push(s(`text.end.on-${look}`, { x: x + width - 8, y: y + 16, "font-weight": hole && 600 }, text));
    });
    if (row % Math.ceil(16 / height) === 0) {
      const name = shorten(String(cells.ids?.[row] ?? cells.rows[row]), 8);
      texts.push(s("text.end", { x: LABEL_WIDTH - 8, y: row * height + Math.max(height / 2 + 4, 10) }, name));
    }
  });
  for (const mark of marks) add("filled", mark);
  for (const [row, col] of cells.suspects) add("suspect", box(row, col));
  const body = s(
    "svg",
    {
      width: LABEL_WIDTH + width * cells.columns.length,
      height: height * cells.rows.length,
      "aria-hidden": "true",
    },
    [...paths].map(([look, d]) => s(`path.cell.${look}`, { d })),
    texts,
  );
  return { body, looks: new Set(paths.keys()) };
}
