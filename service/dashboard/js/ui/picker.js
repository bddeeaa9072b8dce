// A search box over a dataset's users or items.

import { datasetPath, get } from "../api.js";
import { fill, h, uniqueId } from "../dom.js";
import { contents, sentence } from "../format.js";
import { named } from "./names.js";

const SHOWN = 8;
const LONGEST_SEARCH = 200;
const TYPING_PAUSE_MS = 120;

/** Calls `onPick({id, features})`. With `offerNew`, text that is no known id can be picked as one. */
export function picker({ dataset, side, label, onPick, offerNew = false }) {
  const list = h("ul.options", { id: uniqueId(), role: "listbox", "aria-label": label, hidden: true });
  const input = h("input.input", {
    type: "search",
    role: "combobox",
    placeholder: label,
    autocomplete: "off",
    maxlength: LONGEST_SEARCH,
    "aria-label": label,
    "aria-controls": list.id,
    "aria-expanded": "false",
    "aria-autocomplete": "list",
    "data-focus": label,
  });
  let entries = [];
  let active = 0;
  let turn = 0;
  let timer;

  async function search() {
    clearTimeout(timer);
    const mine = ++turn;
    const text = input.value;
    let found = [];
    let nothing = "Nothing matches.";
    try {
      const page = await get(datasetPath(dataset, `/${side}`), { search: text, limit: SHOWN, details: true });
      found = page[side];
      if (offerNew && text && found[0]?.id !== text) found.push({ id: text });
    } catch (error) {
      nothing = sentence(error.message);
    }
    if (mine !== turn) return false;
    entries = found;
    fill(list, entries.map(option), !entries.length && h("li.muted", { role: "presentation" }, nothing));
    list.hidden = false;
    input.ariaExpanded = "true";
    highlight(0);
    return true;
  }

  function option(entry) {
    return h(
      "li",
      { id: uniqueId(), role: "option", onclick: () => pick(entry) },
      named(entry.id, entry.features),
      h("small", entry.ratings == null ? "start as new" : contents(entry).join(" · ")),
    );
  }

  function highlight(at) {
    if (!entries.length) return input.removeAttribute("aria-activedescendant");
    active = (at + entries.length) % entries.length;
    [...list.children].forEach((one, index) => (one.ariaSelected = String(index === active)));
    input.setAttribute("aria-activedescendant", list.children[active].id);
  }

  function close() {
    turn++;
    clearTimeout(timer);
    list.hidden = true;
    input.ariaExpanded = "false";
    input.removeAttribute("aria-activedescendant");
  }

  function pick(entry) {
    close();
    input.value = "";
    onPick(entry);
  }

  input.addEventListener("input", () => {
    entries = []; // They match the previous text, so Enter must not pick one of them.
    clearTimeout(timer);
    timer = setTimeout(search, TYPING_PAUSE_MS);
  });
  input.addEventListener("keydown", async (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) {
      event.preventDefault();
      if (list.hidden) search();
      else highlight(active + step);
    } else if (event.key === "Enter" && (input.value || !list.hidden)) {
      const current = (entries.length > 0 && !list.hidden) || (await search());
      if (current && entries.length) pick(entries[active]);
    } else if (event.key === "Escape") close();
  });
  input.addEventListener("click", search);
  input.addEventListener("blur", close);
  // Pressing an option must not take the focus, which would close the list before the click lands.
  list.addEventListener("mousedown", (event) => event.preventDefault());
  return h("div.picker", input, list);
}
