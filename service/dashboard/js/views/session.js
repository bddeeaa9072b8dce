// A visitor's session, click by click, beside the list that it earns. Nothing is stored.

import { call, datasetPath, get } from "../api.js";
import { typesOf } from "../charts/timeline.js";
import { h } from "../dom.js";
import { datasetLink, jsonIn, remember } from "../routes.js";
import { card } from "../ui/blocks.js";
import { action, field, select } from "../ui/controls.js";
import { movements } from "../ui/movement.js";
import { featuresOf, named, titleOf } from "../ui/names.js";
import { picker } from "../ui/picker.js";
import { Slot } from "../ui/slot.js";
import { empty, warnings } from "../ui/states.js";

const SHOWN = 10;
const REPLAYED = 12;

export async function sessionTab(dataset, query) {
  const { name } = dataset;
  const trail = new Slot();
  const list = new Slot();
  const moves = movements();
  /** Each is `{item, event, features}`, oldest first. The list follows the first `reached` of them. */
  let steps = await firstSteps(name, query);
  let reached = steps.length;

  const types = typesOf(dataset).map((type) => [type.name, type.name]);
  const type = select(types, types[0]?.[0]);

  function change(next, upTo = next.length) {
    [steps, reached] = [next, upTo];
    const pairs = steps.map(({ item, event }) => [item, event]);
    remember(datasetLink(name, "session", steps.length ? { events: JSON.stringify(pairs) } : {}));
    trail.put(drawTrail());
    return list.show(drawList);
  }

  /** From an earlier step, the session goes on from there. */
  const take = (item, features) =>
    change([...steps.slice(0, reached), { item, features, event: type.value || null }]);

  function drawTrail() {
    if (!steps.length) return empty("A new visitor", "Click an item in the list, or find one above.");
    const row = ({ item, event, features }, at) =>
      h(
        "li.row",
        { class: at >= reached && "ahead" },
        choice(
          () => change(steps, at + 1),
          { "aria-current": at + 1 === reached && "step", "data-focus": `step ${at}` },
          [h("span.place", `${at + 1}.`), named(item, features), event && h("span.muted.clipped", event)],
        ),
        action("×", () => change(steps.toSpliced(at, 1), at < reached ? reached - 1 : reached), {
          look: "quiet",
          "aria-label": `Remove step ${at + 1}: ${titleOf(item, features)}`,
        }),
      );
    const move = (label, to, disabled) =>
      action(label, () => change(steps, to), { look: "quiet", disabled, "data-focus": label });
    return [
      h(
        "div.pager",
        h("span", `Step ${reached} of ${steps.length}`),
        move("Back", reached - 1, reached === 0),
        move("Forward", reached + 1, reached === steps.length),
      ),
      h("ol.rows", { "aria-label": "Session" }, steps.map(row)),
    ];
  }

  async function drawList() {
    const events = steps.slice(0, reached).map(({ item, event }) => ({ item, event }));
    const json = { events, k: SHOWN, details: true };
    const reply = await call("POST", datasetPath(name, "/recommendations"), { json });
    const moved = moves(reply.items);
    const row = ({ item, features }, at) =>
      h(
        "li.row",
        { class: moved[at] && "moved" },
        choice(() => take(item, features), { "data-focus": `item ${at}` }, [
          h("span.place", `${at + 1}.`),
          named(item, features),
          moved[at],
        ]),
      );
    return [
      warnings(reply.warnings),
      reply.items.length
        ? h("ol.rows", { "aria-label": "Suggestions" }, reply.items.map(row))
        : empty("Nothing left to suggest", "This visitor has seen every item."),
    ];
  }

  await change(steps);
  const replay = async ({ id }) => change(await stepsOfUser(name, id));
  return [
    h(
      "div.toolbar",
      h("h2.subject", h("span.named", h("span", "A visitor"), h("small", "Nothing here is stored."))),
      dataset.events > 0 && picker({ dataset: name, side: "users", label: "Replay a user", onPick: replay }),
      action("Start again", () => change([])),
    ),
    h(
      "div.columns.uneven.session",
      card(
        { title: "Their session", text: "Click a step to see the list as it was then." },
        picker({
          dataset: name,
          side: "items",
          label: "Find an item",
          onPick: ({ id, features }) => take(id, features),
        }),
        trail.element,
      ),
      card(
        {
          title: "Suggested next",
          text: "Click one, as the visitor would.",
          aside: types.length > 1 && h("div.narrow", field("A click is", type)),
        },
        list.element,
      ),
    ),
  ];
}

function choice(onclick, attributes, content) {
  return h("button.choice", { type: "button", onclick, ...attributes }, content);
}

/** From the address: a user to replay, or pairs of an item and a type. */
async function firstSteps(name, query) {
  if (query.get("user")) return stepsOfUser(name, query.get("user"));
  const pairs = jsonIn(query, "events", (given) => given.every(([item]) => item && typeof item === "string"));
  const step = async ([item, event]) => ({ item, event, features: await featuresOf(name, item) });
  return Promise.all((pairs ?? []).map(step));
}

async function stepsOfUser(name, user) {
  const { events } = await get(datasetPath(name, "/events"), { user, limit: REPLAYED, details: true });
  return events.reverse();
}
