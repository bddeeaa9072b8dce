// One user: their ratings and events beside their suggestions.

import { call, datasetPath, get } from "../api.js";
import { h } from "../dom.js";
import { counted, exact } from "../format.js";
import { datasetLink, go } from "../routes.js";
import { card } from "../ui/blocks.js";
import { action, pager, switcher } from "../ui/controls.js";
import { featuresOf, named, titleOf } from "../ui/names.js";
import { picker } from "../ui/picker.js";
import { Slot } from "../ui/slot.js";
import { empty, notice } from "../ui/states.js";
import { eventsOfUser } from "./events.js";
import { rater, ratingScale, ratingsOf } from "./rater.js";
import { suggestions } from "./suggestions.js";

const PAGE = 10;

export async function usersTab(dataset, query) {
  const { name } = dataset;
  const userAt = async (offset) =>
    (await get(datasetPath(name, "/users"), { order: "id", limit: 1, offset })).users[0]?.id;
  const [scale, user] = await Promise.all([ratingScale(dataset), query.get("user") || userAt(0)]);
  if (user == null) return h("section.card", empty("No users", "All the data has been deleted."));
  const visit = (id) => go(datasetLink(name, "users", { user: id }));
  const anyone = async () => visit((await userAt(Math.floor(Math.random() * dataset.users))) ?? user);

  const status = new Slot(h("div.toast", { role: "status" }));
  const rate = (item, features) =>
    rater(scale, titleOf(item, features), (value) => store(item, features, value));
  const own = dataset.ratings > 0 ? ratingsCard(name, user, scale, rate) : null;
  const suggested = suggestions(name, user, scale, rate);
  const reload = () => Promise.all([own?.reload(), suggested.reload()]);

  async function store(item, features, value) {
    const path = datasetPath(name, "/ratings");
    const write = (rating) => call("POST", path, { json: { ratings: [{ user, item, ...rating }] } });
    const before = (await ratingsOf(name, user)).get(item);
    await write({ value, timestamp: scale.timed ? Math.floor(Date.now() / 1000) : undefined });
    const undo = async () => {
      if (before) await write({ value: before.value, timestamp: before.timestamp ?? undefined });
      else await call("DELETE", path, { query: { user, item } });
      status.put(null);
      await reload();
    };
    const title = titleOf(item, features);
    const text = scale.implicit ? `Added ${title}.` : `Stored ${exact(value)} for ${title}.`;
    status.put(
      notice(
        "good",
        text,
        action("Undo", undo),
        action("Close", () => status.put(null), { look: "quiet" }),
      ),
    );
    await reload();
  }

  const [features, events] = await Promise.all([
    featuresOf(name, user, "users"),
    dataset.events > 0 && eventsOfUser(name, user),
    reload(),
  ]);
  return [
    h(
      "div.toolbar",
      h("h2.subject", h("span.muted", "User "), named(user, features)),
      picker({
        dataset: name,
        side: "users",
        label: "Find a user",
        offerNew: true,
        onPick: ({ id }) => visit(id),
      }),
      action("Random user", anyone, { "data-focus": "random" }),
    ),
    h("div.columns.uneven", h("div.stack", own?.element, events), suggested.element),
    status.element,
  ];
}

function ratingsCard(name, user, scale, rate) {
  const list = new Slot();
  const chosen = new Slot(h("div.chosen"));
  let order = scale.implicit && scale.timed ? "time" : "value";

  const show = (offset) =>
    list.show(async () => {
      const query = { user, order, offset, limit: PAGE, details: true };
      const { ratings, total } = await get(datasetPath(name, "/ratings"), query);
      if (!total) return empty("Nothing yet", "Add a few items, and the suggestions become their own.");
      const row = ({ item, value, features }) =>
        h(
          "li.row",
          named(item, features, datasetLink(name, "items", { item })),
          !scale.implicit && h("b.value", exact(value)),
        );
      return [
        h("ul.rows", { "aria-label": "Ratings" }, ratings.map(row)),
        pager(offset, PAGE, total, show) ??
          h("div.pager", h("span", counted(total, scale.implicit ? "item" : "rating"))),
      ];
    });

  const onPick = ({ id, features }) => chosen.put([named(id, features), rate(id, features)]);
  const orders = [
    ["value", "Highest"],
    ["time", "Newest"],
  ];
  const onOrder = (next) => {
    order = next;
    show(0);
  };
  const element = card(
    {
      title: scale.implicit ? "Their history" : "Their ratings",
      aside: scale.timed && !scale.implicit && switcher("Order of ratings", orders, order, onOrder),
    },
    picker({
      dataset: name,
      side: "items",
      label: `Find an item to ${scale.implicit ? "add" : "rate"}`,
      onPick,
    }),
    chosen.element,
    list.element,
  );
  const reload = () => {
    // The rater is about to go, and the keyboard would lose its place with it.
    if (chosen.element.contains(document.activeElement)) list.element.focus({ preventScroll: true });
    chosen.put(null);
    return show(0);
  };
  return { element, reload };
}
