// Takes a file by drag and drop, by click or by keyboard.

import { h, s } from "../dom.js";

export function dropzone(title, hint, onFile) {
  const input = h("input.unseen", { type: "file", "aria-label": title });
  input.addEventListener("change", () => {
    const [file] = input.files;
    // Otherwise choosing the same file again, once it is mended, would be no change.
    input.value = "";
    if (file) onFile(file);
  });
  const hover = (over) => zone.classList.toggle("over", over);
  const ondrop = (event) => {
    hover(false);
    const [file] = event.dataTransfer.files;
    if (file) onFile(file);
  };
  const zone = h(
    "label.dropzone",
    { ondragover: () => hover(true), ondragleave: () => hover(false), ondrop },
    input,
    s(
      "svg",
      { viewBox: "0 0 24 24", "aria-hidden": "true" },
      s("path", { d: "M12 15V4M7 9l5-5 5 5M4 15v5h16v-5" }),
    ),
    h("strong", title),
    h("span", "Drop a file here, or ", h("u", "choose one")),
    h("small", hint),
  );
  return zone;
}
