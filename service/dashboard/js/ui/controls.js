// Buttons, fields and dialogs.

import { h, uniqueId } from "../dom.js";
import { count, sentence } from "../format.js";

/** A button that waits for its work, ignores presses meanwhile, and reports a failure. */
export function action(label, work, { look = "", ...attributes } = {}) {
  const button = h("button", { type: "button", class: `button ${look}`, ...attributes }, label);
  button.addEventListener("click", () => attempt(button, work));
  return button;
}

/** A form whose `button` behaves like an action. */
export function form(selector, button, work, ...content) {
  const onsubmit = (event) => {
    event.preventDefault();
    attempt(button, work);
  };
  return h(selector, { onsubmit }, content);
}

export async function attempt(control, work) {
  // Disabling it would throw the keyboard's focus away.
  if (control.ariaBusy) return;
  control.ariaBusy = "true";
  try {
    await work();
  } catch (error) {
    ask("That did not work", sentence(error.message));
  } finally {
    control.ariaBusy = null;
  }
}

export function field(label, control, hint) {
  control.id ||= uniqueId();
  const note = hint && h("small", { id: uniqueId() }, hint);
  if (note) control.setAttribute("aria-describedby", note.id);
  return h("div.field", h("label", { for: control.id }, label), control, note);
}

/** `choices` are pairs of a value and its label. */
export function select(choices, chosen, onChange, attributes = {}) {
  return h(
    "select.input",
    { onchange: (event) => onChange?.(event.target.value), ...attributes },
    choices.map(([value, label]) => h("option", { value, selected: value === chosen }, label)),
  );
}

/** A few choices side by side. */
export function switcher(label, choices, chosen, onChange) {
  const name = uniqueId();
  const option = ([value, text]) => {
    const radio = { type: "radio", name, checked: value === chosen, onchange: () => onChange(value) };
    return h("label", h("input", radio), h("span", text));
  };
  return h("div.switcher", { role: "radiogroup", "aria-label": label }, choices.map(option));
}

export function pager(offset, size, total, onPage) {
  if (total <= size) return null;
  const step = (label, to, disabled) =>
    action(label, () => onPage(to), { look: "quiet", disabled, "data-focus": label });
  return h(
    "div.pager",
    h("span", `${count(offset + 1)}–${count(Math.min(offset + size, total))} of ${count(total)}`),
    step("Previous", Math.max(offset - size, 0), offset === 0),
    step("Next", offset + size, offset + size >= total),
  );
}

/** Resolves to whether the visitor confirmed. Without `agree`, it is only a notice. */
export function ask(title, text, agree, look = "primary") {
  return new Promise((resolve) => {
    const onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    };
    const answer = (label, value, style = "") =>
      h("button", { type: "button", class: `button ${style}`, onclick: () => dialog.close(value) }, label);
    const answers = [answer(agree ? "Cancel" : "Close", "no"), agree && answer(agree, "yes", look)];
    const dialog = h(
      "dialog.dialog",
      { role: "alertdialog", "aria-label": title, onclose },
      h("div", h("h2", title), h("p", text), h("div.actions", answers)),
    );
    document.body.append(dialog);
    dialog.showModal();
  });
}
