// The pieces that pages are laid out with.

import { h, uniqueId } from "../dom.js";

export function pageHeading(title, text, ...aside) {
  return h("header.heading", h("div", h("h1", title), h("p", text)), aside);
}

export function card({ title, text, aside }, ...content) {
  const id = uniqueId();
  const heading = h("header.heading", h("div", h("h2", { id }, title), text && h("p", text)), aside);
  return h("section.card", { "aria-labelledby": id }, heading, content);
}

/** `tone` is good, warning, bad or plain. */
export function badge(tone, text) {
  return h(`span.badge.${tone}`, text);
}

/** Pairs of a name and a value. Those with no value are left out. */
export function facts(pairs) {
  const given = pairs.filter(([, value]) => value != null && value !== false);
  return h(
    "dl.facts",
    given.map(([name, value]) => h("div", h("dt", name), h("dd", value))),
  );
}

/** Each column is `{title, cell(row), numeric, wide}`. A large table scrolls by itself, and the page does not. */
export function table(label, columns, rows) {
  const align = (column) => ({ class: column.numeric ? "numeric" : column.wide && "wide" });
  return h(
    "div.scroller",
    { role: "group", "aria-label": label, tabindex: 0 },
    h(
      "table",
      h(
        "thead",
        h(
          "tr",
          columns.map((column) => h("th", { scope: "col", ...align(column) }, column.title)),
        ),
      ),
      h(
        "tbody",
        rows.map((row) =>
          h(
            "tr",
            columns.map((column) => h("td", align(column), column.cell(row))),
          ),
        ),
      ),
    ),
  );
}
