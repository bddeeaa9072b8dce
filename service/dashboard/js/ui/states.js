// What stands in for content: while it loads, when there is none, and when something went wrong.

import { h } from "../dom.js";
import { sentence } from "../format.js";

export function loading() {
  return h("div.skeleton", { role: "status", "aria-label": "Loading" }, h("i"), h("i"), h("i"));
}

export function empty(title, text, ...actions) {
  return h("div.empty", h("h3", title), h("p", text), actions.length > 0 && h("div.actions", actions));
}

/** `tone` is good, warning, bad or plain. */
export function notice(tone, text, ...actions) {
  return h(`div.notice.${tone}`, { role: tone === "bad" && "alert" }, h("p", text), actions);
}

export function warnings(texts = []) {
  return texts.map((text) => notice("warning", sentence(text)));
}

export function failure(error, retry) {
  const again = retry && h("button.button", { type: "button", onclick: retry }, "Try again");
  return notice("bad", sentence(error.message), again);
}
