// The list of datasets, and where a new one starts.

import { get } from "../api.js";
import { h } from "../dom.js";
import { count, counted } from "../format.js";
import { datasetLink, go, tableLink } from "../routes.js";
import { badge, card, facts, pageHeading } from "../ui/blocks.js";
import { field, pager } from "../ui/controls.js";
import { Slot } from "../ui/slot.js";
import { interactionsUpload } from "./interactions-upload.js";

const PAGE = 12;

export async function homePage() {
  const fetchPage = (offset) => get("v1/datasets", { limit: PAGE, offset });
  const first = await fetchPage(0);
  if (!first.total) {
    return [
      pageHeading(
        "Start with your data",
        "Who rated, bought or looked at what. rankfill suggests what comes next.",
      ),
      h("section.card", newDataset()),
      otherWays(),
    ];
  }
  const list = new Slot();
  const tiles = ({ datasets, total }, offset) => [
    h("div.columns.tiles", datasets.map(tile)),
    pager(offset, PAGE, total, (to) => list.show(async () => tiles(await fetchPage(to), to))),
  ];
  list.put(tiles(first, 0));
  return [
    pageHeading("Datasets", counted(first.total, "dataset")),
    list.element,
    card({ title: "New dataset" }, newDataset()),
  ];
}

function tile({ name, users, items, ratings, events, model }) {
  return h(
    "a.card.tile",
    { href: datasetLink(name) },
    h(
      "header.heading",
      h("h2", name),
      model == null ? badge("plain", "No model") : badge("good", `Model ${model}`),
    ),
    facts([
      ["Ratings", (ratings > 0 || !events) && count(ratings)],
      ["Events", events > 0 && count(events)],
      ["Users", count(users)],
      ["Items", count(items)],
    ]),
  );
}

function newDataset() {
  const name = h("input.input", { required: true, maxlength: 128, pattern: "[A-Za-z0-9][A-Za-z0-9._\\-]*" });
  return interactionsUpload({
    extra: field("Dataset name", name, "Letters, digits, . _ and -. If it exists, the rows are added to it."),
    onFile: async (file) => (name.value = await freeName(file.name)),
    target: () => name.value,
    onStored: () => go(datasetLink(name.value)),
  });
}

/** A name after the file's, which no dataset has yet: two files called ratings.csv must not be mixed unasked. */
async function freeName(filename) {
  const stem = filename
    .split(".")[0]
    .replace(/[^A-Za-z0-9_-]+/g, "-")
    .replace(/^[_-]+|-+$/g, "");
  const base = stem.slice(0, 100) || "data";
  const taken = new Set();
  for (let offset = 0; offset != null;) {
    const page = await get("v1/datasets", { limit: 1000, offset });
    for (const { name } of page.datasets) taken.add(name);
    offset = page.next_offset;
  }
  let name = base;
  for (let number = 2; taken.has(name); number++) name = `${base}-${number}`;
  return name;
}

function otherWays() {
  return h(
    "div.columns",
    card(
      { title: "No file at hand?" },
      h(
        "p.muted",
        "Run ",
        h("code", "rankfill demo"),
        " in a terminal for generated film ratings, or ",
        h("code", "rankfill demo --shop"),
        " for an invented shop. Then reload.",
      ),
    ),
    card(
      { title: "A table with holes instead?" },
      h(
        "p.muted",
        "For measurements in rows and columns, ",
        h("a", { href: tableLink() }, "fill a table"),
        ".",
      ),
    ),
  );
}
