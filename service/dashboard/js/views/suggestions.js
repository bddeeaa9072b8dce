// A user's suggestions, how they moved since they were last shown, and what drove each.

import { datasetPath, get } from "../api.js";
import { bar, errorAxis, errorBar } from "../charts/bars.js";
import { linearScale } from "../charts/frame.js";
import { h } from "../dom.js";
import { exact, figure } from "../format.js";
import { datasetLink } from "../routes.js";
import { card } from "../ui/blocks.js";
import { switcher } from "../ui/controls.js";
import { movements } from "../ui/movement.js";
import { named, titleOf } from "../ui/names.js";
import { Slot } from "../ui/slot.js";
import { empty, notice, warnings } from "../ui/states.js";
import { ratingsOf } from "./rater.js";

const SHOWN = 10;
const ORDERS = [
  ["relevance", "Best match"],
  ["value", "Highest rating"],
];
const BASES = {
  none: "Nothing is known of this user, so these suit most people.",
  features: "This user has no history, so these rest on their features.",
};

/** `rate(item, features)` makes the control that rates an item, if the data has ratings. */
export function suggestions(name, user, scale, rate) {
  const list = new Slot();
  let order = "relevance";
  let moves = movements();

  async function build() {
    const query = { user, order, k: SHOWN, details: true };
    const { items, user_basis, warnings: cautions } = await get(datasetPath(name, "/recommendations"), query);
    const moved = moves(items);
    if (!items.length) return empty("Nothing left to suggest", "This user has seen every item.");
    const axis = scale.implicit ? null : axisFor(items, scale.range);
    const caption = items.some(({ low }) => low != null)
      ? "Predicted rating, 90% interval"
      : "Predicted rating";
    const row = (entry, at) => suggestion(entry, at, moved[at], axis);
    return [
      warnings(cautions),
      BASES[user_basis] && notice("plain", BASES[user_basis]),
      h(
        "div",
        axis &&
          h("div.suggestion.scale", { "aria-hidden": "true" }, h("span.caption", caption), errorAxis(axis)),
        h("ol.rows", { "aria-label": "Suggestions" }, items.map(row)),
      ),
    ];
  }

  function suggestion(entry, at, moved, axis) {
    const { item, features } = entry;
    const why = new Slot();
    const ontoggle = (event) => event.target.open && why.show(() => reasons(name, user, item, scale));
    const summary = h(
      "summary.suggestion",
      { "data-focus": `suggestion ${at}` },
      h("span.place", `${at + 1}.`),
      h("span.titled", named(item, features), moved),
      axis && [errorBar(entry, axis), h("b.value", figure(entry.value))],
    );
    const similar = h("a", { href: datasetLink(name, "items", { item }) }, "See similar items");
    const rater = rate(item, features);
    const heading = rater && !scale.implicit && h("h3", "Rate it as this user");
    const panel = h("div.panel", why.element, h("header.heading", heading, similar), rater);
    return h(
      "li",
      { class: moved && "moved" },
      h("details", { name: "suggestion", ontoggle }, summary, panel),
    );
  }

  const reload = () => list.show(build);
  const onOrder = (next) => {
    [order, moves] = [next, movements()];
    reload();
  };
  const heading = {
    title: "Suggestions",
    text: scale.implicit ? "Open one to see why." : "Open one to see why, or to rate it.",
    aside: !scale.implicit && switcher("Order of suggestions", ORDERS, order, onOrder),
  };
  return { element: card(heading, list.element), reload };
}

/** The rating scale, widened to round numbers if an interval reaches beyond it. */
function axisFor(items, range) {
  const ends = items.flatMap(({ value, low, high }) => [low ?? value, high ?? value]);
  const [low, high] = [Math.min(...ends, ...(range ?? [])), Math.max(...ends, ...(range ?? []))];
  if (range && low === range[0] && high === range[1]) return range;
  const { ticks } = linearScale(low, high, 8);
  return [ticks[0], ticks.at(-1)];
}

async function reasons(name, user, item, scale) {
  const { ratings } = await get(datasetPath(name, "/explanations"), { user, item, details: true });
  const strongest = Math.max(...ratings.map(({ weight }) => Math.abs(weight)));
  if (!(strongest > 0)) return h("p.muted", "Nothing in their history bears on this suggestion.");
  // An item that the user has only events on comes with a value of 1, which is no rating.
  const unsure = !scale.implicit && ratings.some(({ value }) => value === 1);
  const rated = unsure && (await ratingsOf(name, user));
  const isRated = (item) => !scale.implicit && (!rated || rated.has(item));
  const row = ({ item, value, weight, features }) =>
    h(
      "li",
      h("span.clipped", titleOf(item, features)),
      h("span.muted", isRated(item) && `rated ${exact(value)}`),
      bar(Math.abs(weight) / strongest, weight < 0 ? "against" : "model"),
      h("span.numeric", `${weight < 0 ? "−" : "+"}${figure(Math.abs(weight), 2)}`),
    );
  return h(
    "div",
    h("h3", "What in their history pulls most for it"),
    h("ul.reasons", { "aria-label": "Reasons" }, ratings.map(row)),
  );
}
