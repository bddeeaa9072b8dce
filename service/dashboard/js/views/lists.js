// Tries rules on any of the four lists, and shows the request that gives the result.

import { call, datasetPath, get } from "../api.js";
import { h } from "../dom.js";
import { count, figure } from "../format.js";
import { datasetLink, jsonIn, remember } from "../routes.js";
import { badge, card } from "../ui/blocks.js";
import { chips } from "../ui/chips.js";
import { action, field, select, switcher } from "../ui/controls.js";
import { movement } from "../ui/movement.js";
import { named, titleOf } from "../ui/names.js";
import { Slot } from "../ui/slot.js";
import { empty, warnings } from "../ui/states.js";
import { WINDOWS, typeChoices } from "./events.js";
import { ruleEditor } from "./rules.js";

const SHOWN = 10;
/** How far down the plain list an item's earlier place is looked for. */
const PLAIN_DEPTH = 100;
const LISTS = {
  recommendations: { label: "For a user", text: "What they are likely to take next. For a home page." },
  popular: { label: "Popular", text: "By count, up to the newest event. It needs no model." },
  related: { label: "Related", text: "Taken with or after these items. For a product page or a cart." },
  similar: { label: "Similar", text: "Most like this item. For a product page." },
};
const RULE_NAMES = {
  pin: "pinned",
  boost: "boost",
  max_per: "cap",
  diversity: "diversity",
  explore: "explore",
};

export async function listsTab(dataset, query) {
  const { name } = dataset;
  const path = (rest) => datasetPath(name, rest);
  const [{ items: top }, { users }, catalogue] = await Promise.all([
    get(path("/items"), { limit: 1 }),
    get(path("/users"), { limit: 1, order: "id" }),
    get(path("/features/items"), { limit: 200 }),
  ]);
  if (!top.length) return h("section.card", empty("No items yet", "Add ratings or events under Data."));

  const saved = jsonIn(
    query,
    "try",
    ({ list, users, items }) => Object.hasOwn(LISTS, list) && [users, items].every(Array.isArray),
  );
  const state = saved ?? {
    list: dataset.model == null ? "popular" : "recommendations",
    users: users.map(({ id }) => id),
    items: [top[0].id],
    window: dataset.events ? "7d" : "all",
    event: "",
  };
  const subject = new Slot();
  const result = new Slot();
  const rules = ruleEditor(name, catalogue, state.rules, (next) => set({ rules: next }));

  function set(changes) {
    Object.assign(state, changes);
    remember(datasetLink(name, "lists", { try: JSON.stringify(state) }));
    return result.show(drawResult);
  }

  function drawSubject() {
    const ids = (side, label, several) =>
      chips({
        dataset: name,
        side,
        label,
        several,
        ids: state[side],
        onChange: (next) => set({ [side]: next }),
      }).element;
    const choice = (key, label, choices) =>
      field(
        label,
        select(choices, state[key], (value) => set({ [key]: value })),
      );
    const controls = {
      recommendations: () => ids("users", "Find a user", false),
      popular: () =>
        h(
          "div.fields",
          choice("window", "Period", WINDOWS),
          dataset.events > 0 && choice("event", "Type", typeChoices(dataset)),
        ),
      related: () => ids("items", "Add an item to the cart", true),
      similar: () => ids("items", "Find an item", false),
    };
    subject.put([h("p.muted", LISTS[state.list].text), controls[state.list]()]);
  }

  async function drawResult() {
    const { list } = state;
    if (list !== "popular" && dataset.model == null)
      return empty("No model yet", "Only the popular list works before the first fit.");
    const about = subjectOf(state);
    if (!about) return empty("No item yet", "Find one above.");
    const ruled = rules.request();
    const ask = (more) => call("POST", path(`/${list}`), { json: { ...about, ...more } });
    const [reply, plain] = await Promise.all([
      ask({ ...ruled, k: SHOWN, details: true }),
      // A service may allow only shorter lists, and then earlier places are not shown.
      Object.keys(ruled).length > 0 && ask({ k: PLAIN_DEPTH }).catch(() => null),
    ]);
    const places = plain && plain.items.map(({ item }) => item);
    const row = (entry, at) => entryRow(entry, at, places && movement(places.indexOf(entry.item), at));
    return [
      warnings(reply.warnings),
      reply.items.length
        ? h("ol.rows", { "aria-label": "The list" }, reply.items.map(row))
        : empty(
            "Nothing to list",
            places?.length ? "No item passes these rules." : "Try another choice above.",
          ),
      places && h("small.muted", "Up and down are against the same list with no rules."),
      requestText(path(`/${list}`), { ...about, k: SHOWN, ...ruled }),
    ];
  }

  function entryRow({ item, features, score, count: taken, moved_by: movers }, at, moved) {
    const quick = (label, rule) =>
      action(label, () => rules.add(rule, item), {
        look: "quiet",
        "aria-label": `${label} ${titleOf(item, features)}`,
        "data-focus": `${rule} ${at}`,
      });
    return h(
      "li.row.entry",
      h("span.place", `${at + 1}.`),
      named(item, features, datasetLink(name, "items", { item })),
      h(
        "span.marks",
        (movers ?? []).map((rule) => badge("warning", RULE_NAMES[rule] ?? rule)),
        moved,
      ),
      h(
        "span.value.muted",
        { title: taken == null ? "Score" : "Count" },
        taken == null ? figure(score, 2) : count(taken),
      ),
      h("span", quick("Pin", "pin"), quick("Hide", "exclude")),
    );
  }

  function onList(list) {
    set({ list, items: list === "similar" ? state.items.slice(0, 1) : state.items });
    drawSubject();
  }

  drawSubject();
  await result.show(drawResult);
  const choices = Object.entries(LISTS).map(([list, { label }]) => [list, label]);
  return h(
    "div.columns.uneven.reversed",
    card(
      { title: "List", aside: switcher("Kind of list", choices, state.list, onList) },
      subject.element,
      result.element,
    ),
    card(
      { title: "Rules", text: "They hold for this request only.", aside: action("Clear", rules.clear) },
      rules.element,
    ),
  );
}

/** The fields that say whose or what list it is, or null while an item is lacking. */
function subjectOf({ list, users: [user], items, window, event }) {
  if (list === "recommendations") return { user };
  if (list === "popular") return { window, event: event || undefined };
  if (!items.length) return null;
  return list === "related" ? { items } : { item: items[0] };
}

function requestText(path, body) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const command = `curl ${quoted(new URL(path, document.baseURI).href)} \\\n  -d ${quoted(JSON.stringify(body))}`;
  return h("div.field", h("h3", "The same from your code"), h("pre", { "aria-label": "Request" }, command));
}
