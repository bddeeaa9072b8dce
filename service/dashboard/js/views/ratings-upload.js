// An upload of ratings, with a choice of which column plays which part.

import { call, datasetPath } from "../api.js";
import { h } from "../dom.js";
import { count, counted, exact, moment } from "../format.js";
import { table } from "../ui/blocks.js";
import { field, select } from "../ui/controls.js";
import { FORMATS, RATING_OPTIONS } from "../ui/reading.js";
import { upload } from "./upload.js";

const ROWS_SHOWN = 6;
const NONE = "none";
const ROLES = [
  { option: "user_column", label: "User column" },
  { option: "item_column", label: "Item column" },
  { option: "value_column", label: "Rating column", without: "None: every row is a 1" },
  { option: "timestamp_column", label: "Time column", without: "None" },
];
const COUNTS = [
  ["merged", "Merged as repeats"],
  ["skipped", "Skipped"],
  ["unrated", "Seen but unrated"],
];
const ANY_TWO_COLUMNS = { user_column: 1, item_column: 2, value_column: NONE, timestamp_column: NONE };

/** `target()` names the dataset, and is asked only when the file is stored. */
export function ratingsUpload({ target, onStored, ...more }) {
  return upload({
    ...more,
    title: "Add ratings",
    hint: `A user, an item and a rating on each row. ${FORMATS}.`,
    read,
    storeLabel: (reply) => `Store ${counted(reply.accepted - reply.merged, "rating")}`,
    store: (file, query) => call("POST", datasetPath(target(), "/ratings"), { file, query }).then(onStored),
    preview: ({ read_as, preview }, choose) => [
      read_as.layout === "wide" ? gridRows(read_as, choose) : roles(read_as.columns, read_as, choose),
      firstRows(read_as, preview),
    ],
    options: RATING_OPTIONS,
    counts: (reply) => COUNTS.map(([name, label]) => [label, reply[name] > 0 && count(reply[name])]),
    // An error does not list the columns, but a dry run with the fewest demands does.
    async rescue(file, reading, chosen, choose) {
      const { read_as } = await read(file, { ...reading, ...ANY_TWO_COLUMNS });
      return roles(read_as.columns, chosen, choose, true);
    },
  });
}

function read(file, options) {
  // A dry run touches no dataset, so any name will do.
  return call("POST", datasetPath("preview", "/ratings"), { file, query: { ...options, dry_run: true } });
}

function roles(columns, given, choose, undecided = false) {
  const current = Object.fromEntries(
    ROLES.map(({ option }) => [option, given[option] ?? (undecided ? "" : NONE)]),
  );
  const control = ({ option, label, without }) => {
    const choices = [
      ...(undecided ? [["", "Choose…"]] : []),
      ...columns.map((name) => [name, name]),
      ...(without ? [[NONE, without]] : []),
    ];
    const onChange = (column) => choose(withRole(current, option, column));
    return field(label, select(choices, current[option], onChange, { "data-focus": option }));
  };
  return h("div.fields", ROLES.map(control));
}

/** In a grid, the one choice is whether the rows are users or items. */
function gridRows(readAs, choose) {
  const ids = readAs.user_column ?? readAs.item_column ?? NONE;
  const sides = [
    ["user_column", "A user"],
    ["item_column", "An item"],
  ];
  const onChange = (option) =>
    choose({ layout: "wide", user_column: undefined, item_column: undefined, [option]: ids });
  const chosen = readAs.rows_are === "items" ? "item_column" : "user_column";
  return h("div.fields", field("Each row is", select(sides, chosen, onChange, { "data-focus": "rows_are" })));
}

/** A column has one role, so choosing one that is in use swaps the two roles. */
function withRole(current, option, column) {
  const entries = ROLES.map((role) => {
    const displaced = role.option !== option && column !== NONE && current[role.option] === column;
    const next = role.option === option ? column : displaced ? current[option] : current[role.option];
    return [role.option, next === "" || (next === NONE && displaced && !role.without) ? undefined : next];
  });
  return Object.fromEntries(entries);
}

function firstRows(readAs, rows) {
  const columns = [
    { title: "User", cell: (row) => row.user },
    { title: "Item", cell: (row) => row.item },
    { title: "Rating", cell: (row) => exact(row.value) },
  ];
  if (readAs.timestamp_column != null) {
    columns.push({ title: "Time", cell: (row) => row.timestamp != null && moment(1000 * row.timestamp) });
  }
  return table("The first ratings", columns, rows.slice(0, ROWS_SHOWN));
}
