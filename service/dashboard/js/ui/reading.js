// Shows how a file was read, and takes corrections to that.

import { h } from "../dom.js";
import { count } from "../format.js";
import { facts } from "./blocks.js";
import { field, select } from "./controls.js";

export const FORMATS = "CSV and other delimited text, Excel, Parquet or JSON";

const FORMAT_NAMES = {
  csv: "Delimited text",
  json: "JSON",
  jsonl: "JSON Lines",
  parquet: "Parquet",
  xlsx: "Excel",
};
const SEPARATORS = { ",": "comma", ";": "semicolon", "\t": "tab", " ": "spaces" };
const DETECT = ["", "Detect"];
const CHOICES = {
  delimiter: [
    "Separator",
    [
      [",", "Comma"],
      [";", "Semicolon"],
      ["tab", "Tab"],
      ["space", "Spaces"],
      ["|", "|"],
      ["::", "::"],
    ],
  ],
  header: [
    "First row",
    [
      ["true", "Names the columns"],
      ["false", "Is data"],
    ],
  ],
  decimal: [
    "Decimal mark",
    [
      [".", "Point"],
      [",", "Comma"],
    ],
  ],
  date_format: [
    "Dates",
    [
      ["dmy", "Day first"],
      ["mdy", "Month first"],
      ["ymd", "Year first"],
      ["epoch", "Epoch"],
      ["spreadsheet", "Spreadsheet days"],
    ],
  ],
};
const TEXTS = {
  missing: ["Missing-value marks", "-200,n.d."],
  columns: ["Column names", "id,title,year"],
  skip_rows: ["Lines above the table", "Detect"],
  encoding: ["Encoding", "Detect"],
  sheet: ["Excel sheet", "The first"],
};

/** The options that change which columns there are, so that choices among the old ones no longer hold. */
export const LAYOUT_OPTIONS = ["delimiter", "header", "columns", "skip_rows", "encoding", "sheet"];

export function readingFacts(readAs, more = []) {
  const marks = readAs.missing?.filter(Boolean).join("  ");
  return facts([
    ["Rows", count(readAs.rows)],
    ["Format", FORMAT_NAMES[readAs.format] ?? readAs.format],
    ["Sheet", readAs.sheet],
    ["Separator", SEPARATORS[readAs.delimiter] ?? readAs.delimiter],
    ["Encoding", readAs.encoding],
    ["First row", readAs.header ? "names the columns" : "is data"],
    ["Decimal mark", readAs.decimal === "," && "comma"],
    ["Read as missing", marks || null],
    ...more,
  ]);
}

/** Calls `onChange(option, value)`, with undefined for an option left to the service. */
export function readingOptions(onChange, moreTexts = {}) {
  const report = (name) => (value) => onChange(name, value || undefined);
  const choices = Object.entries(CHOICES).map(([name, [label, options]]) =>
    field(label, select([DETECT, ...options], "", report(name))),
  );
  const texts = Object.entries({ ...TEXTS, ...moreTexts }).map(([name, [label, placeholder]]) =>
    field(
      label,
      h("input.input", { placeholder, onchange: (event) => report(name)(event.target.value.trim()) }),
    ),
  );
  return h("details.disclosure", h("summary", "Reading options"), h("div.fields", choices, texts));
}
