// A few chosen users or items, under the search box that adds to them.

import { h } from "../dom.js";
import { featuresOf, titleOf } from "./names.js";
import { picker } from "./picker.js";
import { Slot } from "./slot.js";

/** Calls `onChange(ids)`. Unless there may be `several`, a new choice replaces the old. */
export function chips({ dataset, side, label, ids, onChange, several = true }) {
  const chosen = new Slot(h("div.chips"));

  async function chip(id) {
    const title = titleOf(id, await featuresOf(dataset, id, side));
    const onclick = () => change(ids.filter((other) => other !== id));
    return h(
      "button.chip",
      { type: "button", onclick, "aria-label": `Remove ${title}` },
      h("span.clipped", title),
      h("span", "×"),
    );
  }

  const draw = () => (ids.length ? chosen.show(() => Promise.all(ids.map(chip))) : chosen.put(null));

  function change(next) {
    ids = next;
    draw();
    return onChange(ids);
  }

  const add = (id) => change(several ? [...new Set([...ids, id])] : [id]);
  draw();
  const search = picker({ dataset, side, label, onPick: ({ id }) => add(id) });
  return { element: h("div.stack.tight", search, chosen.element), add };
}
