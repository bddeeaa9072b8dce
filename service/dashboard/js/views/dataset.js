// A dataset's heading and tabs, around the tab that is open.

import { datasetPath, get } from "../api.js";
import { h } from "../dom.js";
import { contents, counted } from "../format.js";
import { HOME, datasetLink } from "../routes.js";
import { badge, pageHeading } from "../ui/blocks.js";
import { empty } from "../ui/states.js";
import { dataTab } from "./data.js";
import { eventsTab } from "./events.js";
import { itemsTab } from "./items.js";
import { listsTab } from "./lists.js";
import { outliersTab } from "./outliers.js";
import { overviewTab } from "./overview.js";
import { sessionTab } from "./session.js";
import { usersTab } from "./users.js";
import { versionsTab } from "./versions.js";

/** A tab with `needs` is offered only when the dataset has some of those. */
const TABS = [
  { id: "overview", label: "Overview", view: overviewTab },
  { id: "data", label: "Data", view: dataTab },
  { id: "events", label: "Events", view: eventsTab, needs: "events" },
  { id: "session", label: "Session", view: sessionTab, needsModel: true },
  { id: "lists", label: "Lists", view: listsTab },
  { id: "users", label: "Users", view: usersTab, needsModel: true },
  { id: "items", label: "Items", view: itemsTab, needsModel: true },
  { id: "outliers", label: "Outliers", view: outliersTab, needsModel: true, needs: "ratings" },
  { id: "versions", label: "Versions", view: versionsTab, needsModel: true },
];

export async function datasetPage({ name, tab, query }, signal) {
  let dataset;
  try {
    dataset = await get(datasetPath(name));
  } catch (error) {
    if (!["dataset_not_found", "invalid_request", "not_found"].includes(error.code)) throw error;
    const home = h("a.button", { href: HOME }, "See all datasets");
    return h("section.card", empty("No such dataset", "It may have been deleted.", home));
  }
  const open = TABS.find(({ id }) => id === tab) ?? TABS[0];
  const offered = TABS.filter((one) => one === open || !one.needs || dataset[one.needs] > 0);
  const link = ({ id, label }) =>
    h(
      "a",
      { href: datasetLink(name, id), "aria-current": id === open.id && "page", "data-focus": `tab ${id}` },
      label,
    );
  const sizes = [...contents(dataset), counted(dataset.users, "user"), counted(dataset.items, "item")];
  const unfitted = dataset.model == null;
  return [
    h(
      "div",
      pageHeading(
        name,
        sizes.join(" · "),
        unfitted ? badge("plain", "No model") : badge("good", `Serving model ${dataset.model}`),
      ),
      h("nav.tabs", { "aria-label": "Dataset" }, offered.map(link)),
    ),
    open.needsModel && unfitted ? noModel(name) : await open.view(dataset, query, signal),
  ];
}

function noModel(name) {
  const fit = h("a.button.primary", { href: datasetLink(name) }, "Go to the overview");
  return h("section.card", empty("No model yet", "This page fills in once the data has been fitted.", fit));
}
