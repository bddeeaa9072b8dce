// Shows a user or an item by its title, when its features hold one.

import { datasetPath, get } from "../api.js";
import { h } from "../dom.js";

const TITLE_COLUMNS = [/^title$/i, /^name$/i, /title$/i, /name$/i];
const FEATURES_SHOWN = 3;

export async function featuresOf(dataset, id, side = "items") {
  return (await get(datasetPath(dataset, `/features/${side}`), { id })).features[0]?.features;
}

export function titleOf(id, features) {
  const column = titleColumn(features);
  return column ? String(features[column]) : id;
}

/** The title, above the id and the first few features. */
export function named(id, features, href) {
  const column = titleColumn(features);
  const others = Object.entries(features ?? {}).filter(([name, value]) => name !== column && value != null);
  const details = others
    .slice(0, FEATURES_SHOWN)
    .map(([, value]) => featureText(value).replaceAll("|", ", "));
  const title = titleOf(id, features);
  const line = [...details, ...(column ? [`id ${id}`] : [])].join(" · ");
  return h("span.named", h(href ? "a" : "span", { href, title }, title), line !== "" && h("small", line));
}

export function featureText(value) {
  return Array.isArray(value) ? value.join(", ") : String(value ?? "");
}

function titleColumn(features) {
  const given = Object.keys(features ?? {}).filter((name) => features[name] != null && features[name] !== "");
  return TITLE_COLUMNS.map((pattern) => given.find((name) => pattern.test(name))).find(Boolean);
}
