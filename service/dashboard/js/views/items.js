// One item, and those that are like it or go with it.

import { datasetPath, get } from "../api.js";
import { bar } from "../charts/bars.js";
import { h } from "../dom.js";
import { count } from "../format.js";
import { datasetLink, go } from "../routes.js";
import { card } from "../ui/blocks.js";
import { featuresOf, named } from "../ui/names.js";
import { picker } from "../ui/picker.js";
import { empty, notice, warnings } from "../ui/states.js";

const SHOWN = 10;

export async function itemsTab(dataset, query) {
  const { name } = dataset;
  const { items: popular } = await get(datasetPath(name, "/items"), { limit: SHOWN, details: true });
  const item = query.get("item") || popular[0]?.id;
  if (item == null) return h("section.card", empty("No items", "All the data has been deleted."));
  const [similar, related, features] = await Promise.all([
    get(datasetPath(name, "/similar"), { item, k: SHOWN, details: true }),
    get(datasetPath(name, "/related"), { item, k: SHOWN, details: true }),
    featuresOf(name, item),
  ]);
  const link = (id) => datasetLink(name, "items", { item: id });
  const neighbour = ({ item, score, features }) =>
    h(
      "li.row.scored",
      named(item, features, link(item)),
      bar(Math.abs(score), score < 0 ? "against" : "model"),
      h("b.value", score.toFixed(2)),
    );
  const companion = ({ item, features }) => h("li.row", named(item, features, link(item)));
  const favourite = ({ id, ratings, events, features }) =>
    h("li.row", named(id, features, link(id)), h("span.muted", count(dataset.ratings ? ratings : events)));
  return [
    h(
      "div.toolbar",
      h("h2.subject", h("span.muted", "Item "), named(item, features)),
      picker({ dataset: name, side: "items", label: "Find an item", onPick: ({ id }) => go(link(id)) }),
    ),
    h(
      "div.columns.three",
      card(
        {
          title: "Similar items",
          text: "1 is the most alike, and 0 unrelated.",
        },
        warnings(similar.warnings),
        similar.item_basis === "features" &&
          notice("plain", "This item has no history yet, so these rest on its features."),
        similar.items.length
          ? h("ol.rows", { "aria-label": "Similar items" }, similar.items.map(neighbour))
          : empty(
              "No neighbours",
              "The serving model does not know this item. If it is new, the next fit will.",
            ),
      ),
      card(
        { title: "Related items", text: "Taken with it, or after it." },
        warnings(related.warnings),
        h("ol.rows", { "aria-label": "Related items" }, related.items.map(companion)),
      ),
      card(
        dataset.ratings
          ? { title: "Most rated", text: "With their numbers of ratings." }
          : { title: "Most popular", text: "With their numbers of events." },
        h("ol.rows", popular.map(favourite)),
      ),
    ),
  ];
}
