// Asks for the service's key, and keeps it for as long as the tab is open.

import { h } from "./dom.js";
import { field } from "./ui/controls.js";

const STORED_AS = "rankfill.key";

let key = stored((storage) => storage.getItem(STORED_AS));
let asking = null;

export function currentKey() {
  return key;
}

export function forgetKey() {
  stored((storage) => storage.removeItem(STORED_AS));
  location.reload();
}

/** Resolves once there is a key to try. Requests that are refused together share one prompt. */
export function askForKey() {
  asking ??= new Promise((resolve) => {
    const input = h("input.input", { type: "password", required: true, autocomplete: "current-password" });
    const submit = (event) => {
      event.preventDefault();
      key = input.value.trim();
      stored((storage) => storage.setItem(STORED_AS, key));
      asking = null;
      dialog.remove();
      dispatchEvent(new Event("keychange"));
      resolve();
    };
    const dialog = h(
      "dialog.dialog",
      // Nothing behind it works without a key, so it cannot be dismissed. Reopening it takes a moment, in
      // which typing is lost, so Escape is stopped before it closes anything.
      {
        "aria-label": "Enter the key",
        onkeydown: (event) => event.key === "Escape" && event.preventDefault(),
        onclose: () => dialog.showModal(),
      },
      h(
        "form",
        { onsubmit: submit },
        h("h2", "This service needs a key"),
        h("p", "Enter its RANKFILL_API_KEY, or its read key to look without changing anything."),
        field("Key", input),
        key != null && h("p.refusal", { role: "alert" }, "That key was not accepted."),
        h("p", "The key is kept in this tab only, until you close it."),
        h("div.actions", h("button.button.primary", "Continue")),
      ),
    );
    document.body.append(dialog);
    dialog.showModal();
  });
  return asking;
}

function stored(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null; // Storage is blocked, so the key lasts only as long as the page.
  }
}
