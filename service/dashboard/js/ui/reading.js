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
  mtx: "Matrix Market",
};
const SEPARATORS = { ",": "comma", ";": "semicolon", "\t": "tab", " ": "spaces" };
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

const INTEGER_IDS = ["Ids such as 501.0", [["true", "Read as 501"]], "Keep as written"];

/** Further options for each kind of upload, in the form of `CHOICES` and `TEXTS`. */
export const FEATURE_OPTIONS = { choices: { integer_ids: INTEGER_IDS } };
export const INTERACTION_OPTIONS = {
  choices: {
    layout: [
      "Layout",
      [
        ["long", "A row for each rating or event"],
        ["wide", "A grid of users by items"],
      ],
    ],
    skip_missing_ids: ["Rows with a missing id", [["true", "Skip them"]], "Refuse the file"],
    integer_ids: INTEGER_IDS,
  },
  texts: {
    unrated: ["Values that mean unrated", "Such as 0"],
    word_values: ["Numbers for words", "poor:1,good:2"],
  },
};

/** The options that change which columns there are, so that choices among the old ones no longer hold. */
export const LAYOUT_OPTIONS = ["delimiter", "header", "columns", "skip_rows", "encoding", "sheet", "layout"];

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
export function readingOptions(onChange, moreTexts = {}, moreChoices = {}) {
  const report = (name) => (value) => onChange(name, value || undefined);
  const choices = Object.entries({ ...CHOICES, ...moreChoices }).map(
    ([name, [label, options, unset = "Detect"]]) =>
      field(label, select([["", unset], ...options], "", report(name))),
  );
  const texts = Object.entries({ ...TEXTS, ...moreTexts }).map(([name, [label, placeholder]]) =>
    field(
      label,
      h("input.input", { placeholder, onchange: (event) => report(name)(event.target.value.trim()) }),
    ),
  );
  return h("details.disclosure", h("summary", "Reading options"), h("div.fields", choices, texts));
}
