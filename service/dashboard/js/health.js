// A banner for what affects every page: no worker, no Redis, or no service.

import { get } from "./api.js";
import { fill, h } from "./dom.js";
import { sentence } from "./format.js";
import { every } from "./polling.js";
import { notice } from "./ui/states.js";

const banner = document.getElementById("health");

export function watchHealth() {
  checkHealth();
  every(5, null, checkHealth);
}

export async function checkHealth() {
  const notices = await get("readyz").then(
    ({ warnings }) => warnings.map((warning) => notice("warning", withCommands(sentence(warning)))),
    (error) => [notice("bad", sentence(error.message))],
  );
  // A screen reader would announce the same words again if they were replaced.
  if (banner.textContent !== notices.map((one) => one.textContent).join("")) fill(banner, notices);
}

function withCommands(text) {
  return text.split("`").map((part, at) => (at % 2 ? h("code", part) : part));
}
