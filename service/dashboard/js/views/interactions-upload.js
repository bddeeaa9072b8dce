// An upload of ratings or of events, with a choice of which column plays which part.

import { call, datasetPath } from "../api.js";
import { h } from "../dom.js";
import { count, counted, exact, timestampText } from "../format.js";
import { table } from "../ui/blocks.js";
import { field, select } from "../ui/controls.js";
import { FORMATS, INTERACTION_OPTIONS } from "../ui/reading.js";
import { upload } from "./upload.js";

const ROWS_SHOWN = 6;
const NONE = "none";
const IDS = [
  { option: "user_column", label: "User column" },
  { option: "item_column", label: "Item column" },
];
const TIME = { option: "timestamp_column", label: "Time column", without: "None" };
const KINDS = {
  ratings: {
    noun: "rating",
    meaning: "Ratings: a pair's latest counts",
    hint: "A user, an item and a rating on each row.",
    roles: [
      ...IDS,
      { option: "value_column", label: "Rating column", without: "None: every row is a 1" },
      TIME,
    ],
  },
  events: {
    noun: "event",
    meaning: "Events: every row counts",
    hint: "A user and an item on each row, and if you have them a type and a time.",
    roles: [
      ...IDS,
      { option: "event_column", label: "Type column", without: "None" },
      TIME,
      { option: "value_column", label: "Quantity column", without: "None" },
    ],
  },
};
const NO_ROLES = Object.fromEntries(KINDS.events.roles.map(({ option }) => [option, undefined]));
const COUNTS = [
  ["merged", "Merged as repeats"],
  ["skipped", "Skipped"],
  ["unrated", "Seen but unrated"],
];
const ANY_TWO_COLUMNS = { user_column: 1, item_column: 2, value_column: NONE, timestamp_column: NONE };
const QUANTITY = /quantity|qty/i;

/**
 * `only` is "ratings" or "events". Without it, the kind is guessed and can be corrected.
 * `target()` names the dataset, and is asked only when the file is stored. `onStored` gets "3 events" or so.
 */
export function interactionsUpload({ only, target, onStored, ...more }) {
  const stored = ({ kind, accepted, merged = 0 }) => counted(accepted - merged, KINDS[kind].noun);
  const kindField = (kind, choose) => {
    const choices = Object.entries(KINDS).map(([name, { meaning }]) => [name, meaning]);
    const onChange = (chosen) => choose({ ...NO_ROLES, kind: chosen });
    return (
      !only && h("div.kind", field("The rows are", select(choices, kind, onChange, { "data-focus": "kind" })))
    );
  };
  return upload({
    ...more,
    title: `Add ${only ?? "ratings or events"}`,
    hint: `${KINDS[only]?.hint ?? "Ratings, orders or clicks: a user and an item on each row."} ${FORMATS}.`,
    read: (file, { kind = only, ...options }) => (kind ? read(kind, file, options) : guess(file, options)),
    storeLabel: (reply) => `Store ${stored(reply)}`,
    async store(file, options, { kind }) {
      const reply = await send(target(), kind, file, options);
      onStored(stored(reply), reply.warnings);
    },
    preview({ kind, read_as, preview }, choose) {
      // Once a column is chosen, the kind is guessed no more.
      const chooseAs = (changes) => choose({ kind, ...changes });
      return [
        kindField(kind, choose),
        read_as.layout === "wide"
          ? gridRows(read_as, chooseAs)
          : roles(kind, read_as.columns, read_as, chooseAs),
        firstRows(kind, read_as, preview),
      ];
    },
    options: only === "events" ? withoutUnrated(INTERACTION_OPTIONS) : INTERACTION_OPTIONS,
    counts: (reply) => COUNTS.map(([name, label]) => [label, reply[name] > 0 && count(reply[name])]),
    // An error does not list the columns, but a dry run with the fewest demands does.
    async rescue(file, reading, chosen, choose) {
      const kind = only ?? chosen.kind ?? "ratings";
      const options = { ...reading, ...ANY_TWO_COLUMNS, event_column: NONE, skip_missing_ids: true };
      const found = await read("events", file, options).catch(() => null);
      const chooseAs = (changes) => choose({ kind, ...changes });
      return [kindField(kind, choose), found && roles(kind, found.read_as.columns, chosen, chooseAs, true)];
    },
  });
}

function withoutUnrated({ choices, texts: { unrated, ...texts } }) {
  return { choices, texts };
}

async function send(dataset, kind, file, options) {
  const query = { ...options, kind: undefined, ...(kind === "events" && { unrated: undefined }) };
  return { ...(await call("POST", datasetPath(dataset, `/${kind}`), { file, query })), kind };
}

function read(kind, file, options) {
  // A dry run touches no dataset, so any name will do.
  return send("preview", kind, file, { ...options, dry_run: true });
}

/** A file holds events if it has types of event, or has no grades. Otherwise it is taken for ratings. */
async function guess(file, options) {
  const asRatings = read("ratings", file, options);
  const ratings = (await asRatings.catch(() => null))?.read_as;
  if (ratings && hasGrades(ratings) && !ratings.ignored_columns.length) return asRatings;
  const events = await read("events", file, options).catch(() => null);
  const isEvents = events && (events.read_as.event_column != null || !hasGrades(ratings ?? events.read_as));
  return isEvents ? events : asRatings;
}

function hasGrades({ layout, value_column: column }) {
  return layout === "wide" || (column != null && !QUANTITY.test(column));
}

function roles(kind, columns, given, choose, undecided = false) {
  const { roles } = KINDS[kind];
  const current = Object.fromEntries(
    roles.map(({ option }) => [option, given[option] ?? (undecided ? "" : NONE)]),
  );
  const control = ({ option, label, without }) => {
    const choices = [
      ...(undecided ? [["", "Choose…"]] : []),
      ...columns.map((name) => [name, name]),
      ...(without ? [[NONE, without]] : []),
    ];
    const onChange = (column) => choose(withRole(roles, current, option, column));
    return field(label, select(choices, current[option], onChange, { "data-focus": option }));
  };
  return h("div.fields", roles.map(control));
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
function withRole(roles, current, option, column) {
  const entries = roles.map((role) => {
    const displaced = role.option !== option && column !== NONE && current[role.option] === column;
    const next = role.option === option ? column : displaced ? current[option] : current[role.option];
    return [role.option, next === "" || (next === NONE && displaced && !role.without) ? undefined : next];
  });
  return Object.fromEntries(entries);
}

function firstRows(kind, readAs, rows) {
  const columns = [
    { title: "User", cell: (row) => row.user },
    { title: "Item", cell: (row) => row.item },
    kind === "events" && { title: "Type", cell: (row) => row.event },
    rows.some(({ value }) => value != null && (value !== 1 || readAs.value_column != null)) && {
      title: kind === "events" ? "Quantity" : "Rating",
      cell: (row) => exact(row.value),
    },
    readAs.timestamp_column != null && { title: "Time", cell: (row) => timestampText(row.timestamp) },
  ];
  return table(`The first ${kind}`, columns.filter(Boolean), rows.slice(0, ROWS_SHOWN));
}
