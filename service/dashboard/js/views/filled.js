// A filled table: its held-out error, its filled cells and their uncertainty.

import { download, get, jobPath } from "../api.js";
import { bar, comparison } from "../charts/bars.js";
import { heatMap, uncertainty } from "../charts/heatmap.js";
import { h } from "../dom.js";
import { count, counted, duration, exact, figure, percent, shorten } from "../format.js";
import { badge, card, pageHeading, table } from "../ui/blocks.js";
import { action, pager, switcher } from "../ui/controls.js";
import { readingFacts } from "../ui/reading.js";
import { Slot } from "../ui/slot.js";
import { warnings } from "../ui/states.js";
import { errorScore, score, unmeasured } from "./quality.js";

const PAGE = 15;
const COLOURINGS = [
  ["certainty", "How sure"],
  ["values", "Values"],
];

export async function filledTable({ id, result, options }, title, another) {
  const path = jobPath(id, "/result");
  const cells = await get(path, { part: "cells" });
  const actions = h(
    "div.actions",
    another,
    options.std && action("Download error bars", () => download(path, { query: { part: "std" } })),
    options.draws > 0 && action("Download draws", () => download(path, { query: { part: "draws" } })),
    action("Download filled table", () => download(path), { look: "primary" }),
  );
  const categories = result.columns.filter(({ type }) => type === "category");
  const numbers = result.columns.filter(({ type }) => type !== "category");
  const sizes = [
    counted(result.rows, "row"),
    numbers.length > 0 && counted(numbers.length, "numeric column"),
    categories.length > 0 && counted(categories.length, "categorical column"),
    duration(result.seconds),
  ];
  return [
    pageHeading(title, sizes.filter(Boolean).join(" · "), actions),
    warnings(result.warnings),
    h(
      "div.columns.three",
      holes(result),
      numbers.length > 0
        ? errorScore(result.validation, "cells", "filling with column means", "Scaled RMSE")
        : levelScore(result.validation),
      certainty(cells),
    ),
    map(cells),
    numbers.length > 0 &&
      card(
        {
          title: "By column",
          text: "RMSE on given cells that were hidden from the fit, in each column's units. The baseline is the column's mean.",
        },
        paged("Columns", BY_COLUMN, numbers),
      ),
    categories.length > 0 &&
      card(
        {
          title: "By category",
          text: "The share of hidden cells that got the wrong level. The baseline is the column's commonest level.",
        },
        paged("Categories", BY_CATEGORY, categories),
      ),
    result.suspects?.length > 0 &&
      card(
        { title: "Cells that look wrong", text: "They are left as you gave them." },
        paged("Suspect cells", SUSPECTS, result.suspects),
      ),
    card({ title: "How it was read" }, readingFacts(result.read_as, keptColumns(result.read_as))),
  ];
}

function holes({ holes, filled, rows, columns }) {
  const share = holes / (rows * columns.length);
  const mark =
    filled < holes ? badge("warning", `${count(holes - filled)} left empty`) : badge("good", "Complete");
  return score("Holes", mark, count(filled), filled === 1 ? "cell filled" : "cells filled", [
    comparison(
      [
        ["Missing", share],
        ["Given", 1 - share],
      ],
      (part) => percent(part, 1),
      1,
    ),
    h("small.muted", "Shares of the cells in the columns listed below."),
  ]);
}

function levelScore({ error_rate: rmse, baseline_error_rate: baseline, category_count: held }) {
  const scores = { rmse, baseline_rmse: baseline, count: held };
  return errorScore(scores, "cells", "filling with the commonest level", "Share wrong");
}

function certainty(cells) {
  const shares = cells.holes
    .flatMap((holes, row) => holes.map((hole, col) => (hole ? uncertainty(cells, row, col) : null)))
    .filter((share) => share != null);
  if (!shares.length) return unmeasured("Certainty", "No filled cell has an error bar.");
  const sure = shares.filter((share) => share < 0.5).length / shares.length;
  return score("Certainty", null, percent(sure), "of the fills drawn below are fairly sure", [
    comparison(
      [
        ["Fairly sure", sure],
        ["Less sure", 1 - sure],
      ],
      (part) => percent(part, 1),
      1,
    ),
    h("small.muted", "Fairly sure is under half the column's standard deviation, or a level over 50% likely."),
  ]);
}

function map(cells) {
  const chart = heatMap(cells);
  const [rows, columns] = cells.shape;
  const whole = cells.rows.length === rows && cells.columns.length === columns;
  const part = `${count(cells.rows.length)} of ${counted(rows, "row")} and ${count(cells.columns.length)} of ${counted(columns, "column")}`;
  const heading = {
    title: "What was filled",
    text: whole ? "The whole table." : `Showing ${part}: the first that had holes.`,
    aside: switcher("Colour by", COLOURINGS, "certainty", chart.colourBy),
  };
  return card(heading, chart);
}

function errorShare(error, baseline) {
  if (error == null || !baseline) return "–";
  return h(
    "div.share",
    bar(error / baseline, error > baseline ? "against" : "model"),
    percent(error / baseline),
  );
}

const shown = (part) => (part == null ? "–" : percent(part));
const NAME_AND_FILLED = [
  { title: "Column", cell: ({ name }) => h("b", name) },
  { title: "Filled", numeric: true, cell: ({ filled }) => count(filled) },
];

const BY_COLUMN = [
  ...NAME_AND_FILLED,
  { title: "Error", numeric: true, cell: ({ rmse }) => figure(rmse) },
  { title: "Baseline", numeric: true, cell: ({ baseline_rmse }) => figure(baseline_rmse) },
  { title: "Ratio", numeric: true, cell: ({ rmse, baseline_rmse }) => errorShare(rmse, baseline_rmse) },
  { title: "In 90% interval", numeric: true, cell: ({ coverage }) => shown(coverage) },
];

const BY_CATEGORY = [
  ...NAME_AND_FILLED,
  { title: "Wrong", numeric: true, cell: ({ error_rate }) => shown(error_rate) },
  { title: "Baseline", numeric: true, cell: ({ baseline_error_rate }) => shown(baseline_error_rate) },
  { title: "Ratio", numeric: true, cell: (each) => errorShare(each.error_rate, each.baseline_error_rate) },
];

const SUSPECTS = [
  { title: "Row", cell: ({ row, id }) => (id == null ? String(row) : `${row}, id ${id}`) },
  { title: "Column", cell: ({ column }) => column },
  { title: "Given", numeric: true, cell: ({ value }) => h("b", exact(value)) },
  { title: "Expected", numeric: true, cell: ({ expected }) => figure(expected) },
];

function paged(label, columns, rows) {
  const slot = new Slot();
  const show = (offset) =>
    slot.put([
      table(label, columns, rows.slice(offset, offset + PAGE)),
      pager(offset, PAGE, rows.length, show),
    ]);
  show(0);
  return slot.element;
}

function keptColumns({ id_column, text_columns, category_columns = [] }) {
  const left = text_columns.filter((name) => !category_columns.includes(name));
  return [
    ["Id column", id_column],
    ["Categories", shorten(category_columns.join(", "), 300) || null],
    ["Left as text", shorten(left.join(", "), 300) || null],
  ];
}
