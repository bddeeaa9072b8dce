// A dataset's events: over time, by type, and one by one.

import { datasetPath, get } from "../api.js";
import { bar } from "../charts/bars.js";
import { timeline, typesOf } from "../charts/timeline.js";
import { h } from "../dom.js";
import { count, counted, exact, timestampText } from "../format.js";
import { datasetLink } from "../routes.js";
import { card, table } from "../ui/blocks.js";
import { pager, select, switcher } from "../ui/controls.js";
import { named } from "../ui/names.js";
import { Slot } from "../ui/slot.js";
import { empty, warnings } from "../ui/states.js";

const PAGE = 10;
const TYPES_SHOWN = 20;

export const WINDOWS = [
  ["24h", "24 hours"],
  ["7d", "7 days"],
  ["30d", "30 days"],
  ["all", "All time"],
];

export async function eventsTab(dataset) {
  if (!dataset.events) {
    const add = h("a.button", { href: datasetLink(dataset.name, "data") }, "Add events");
    return h("section.card", empty("No events yet", "Views, purchases and the like show here.", add));
  }
  const [overTime, newest] = await Promise.all([timelineCard(dataset), newestCard(dataset)]);
  return [overTime, typesCard(dataset), newest];
}

export async function timelineCard(dataset) {
  const chart = new Slot();
  const show = (window) =>
    chart.show(async () => {
      const reply = await get(datasetPath(dataset.name, "/events/timeline"), { window });
      windows.hidden = !reply.interval;
      if (!reply.interval)
        return empty(
          "No dates",
          "These events have an order but no dates, so they cannot be drawn over time.",
        );
      const missing = [
        reply.undated && `${counted(reply.undated, "event")} with no date`,
        reply.stray && `${counted(reply.stray, "event")} dated far from the rest`,
      ].filter(Boolean);
      return [
        warnings(reply.warnings),
        timeline(reply, typesOf(dataset)),
        missing.length > 0 && h("small.muted", `Not drawn: ${missing.join(", and ")}.`),
      ];
    });
  const windows = switcher("Period", WINDOWS, "all", show);
  await show("all");
  return card({ title: "Events over time", text: "Up to the newest event.", aside: windows }, chart.element);
}

function typesCard(dataset) {
  const types = typesOf(dataset);
  const columns = [
    { title: "Type", cell: ({ name }) => named(name) },
    { title: "Share", wide: true, cell: (type) => bar(type.count / dataset.events, type.look) },
    { title: "Events", numeric: true, cell: (type) => count(type.count) },
    { title: "Weight", numeric: true, cell: ({ weight }) => exact(weight) },
  ];
  const hidden = types.length - TYPES_SHOWN;
  return card(
    { title: "By type", text: "A weight says how much a type shows that the user wants the item." },
    table("Types of event", columns, types.slice(0, TYPES_SHOWN)),
    hidden > 0 && h("p.muted", `And ${counted(hidden, "rarer type")}.`),
  );
}

async function newestCard(dataset) {
  const { name } = dataset;
  const columns = (events) =>
    [
      { title: "Item", cell: (event) => itemOf(name, event) },
      { title: "Type", cell: ({ event }) => named(event) },
      { title: "User", cell: ({ user }) => named(user, null, datasetLink(name, "users", { user })) },
      events.some(({ timestamp }) => timestamp != null) && {
        title: "Time",
        cell: ({ timestamp }) => timestampText(timestamp),
      },
      events.some(({ value }) => value != null) && {
        title: "Quantity",
        numeric: true,
        cell: ({ value }) => exact(value),
      },
    ].filter(Boolean);
  const list = pagedEvents(name, (events) => table("Newest events", columns(events), events));
  const onType = (event) => list.show({ event: event || undefined });
  const ofType = select(typeChoices(dataset), "", onType, { "aria-label": "Type of event" });
  await list.show({});
  return card({ title: "Newest events", aside: h("div.narrow", ofType) }, list.element);
}

export function typeChoices(dataset) {
  return [["", "Every type"], ...typesOf(dataset).map(({ name }) => [name, name])];
}

export async function eventsOfUser(name, user) {
  const row = (entry) =>
    h(
      "li.row",
      itemOf(name, entry),
      h(
        "span.named.event",
        h("span", entry.event),
        entry.timestamp != null && h("small", timestampText(entry.timestamp)),
      ),
    );
  const list = pagedEvents(name, (events) => h("ul.rows", { "aria-label": "Events" }, events.map(row)));
  await list.show({ user });
  const replay = h("a.button", { href: datasetLink(name, "session", { user }) }, "Replay");
  return card({ title: "Their events", text: "The newest first.", aside: replay }, list.element);
}

function itemOf(name, { item, features }) {
  return named(item, features, datasetLink(name, "items", { item }));
}

/** `show(conditions)` opens the first page of the events that match, as `draw(events)` lays them out. */
function pagedEvents(name, draw) {
  const list = new Slot();
  const show = (conditions, offset = 0) =>
    list.show(async () => {
      const query = { ...conditions, offset, limit: PAGE, details: true };
      const { events, total } = await get(datasetPath(name, "/events"), query);
      if (!total) return h("p.muted", "There are none.");
      return [draw(events), pager(offset, PAGE, total, (to) => show(conditions, to))];
    });
  return { element: list.element, show };
}
