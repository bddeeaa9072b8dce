// The steps of any upload: take a file, show how the service reads it, take corrections, and only then store.

import { fill, h } from "../dom.js";
import { dropzone } from "../ui/dropzone.js";
import { action, form } from "../ui/controls.js";
import { LAYOUT_OPTIONS, readingFacts, readingOptions } from "../ui/reading.js";
import { Slot } from "../ui/slot.js";
import { failure, warnings } from "../ui/states.js";

/**
 * What differs between kinds of file comes in `kind`:
 * - `read(file, options)` is the dry run, and `store(file, options, reply)` the write that it showed;
 * - `preview(reply, choose)` shows a dry run, and `choose(options)` corrects its columns;
 * - `counts(reply)` lists what became of its rows, and `options` are its own reading options;
 * - `rescue(file, reading, chosen, choose)` offers corrections after a refusal;
 * - `title` and `hint` label the drop zone, and `storeLabel(reply)` the button;
 * - optionally, `extra` is a field beside that button, and `onFile(file)` prepares it.
 */
export function upload(kind) {
  const slot = new Slot();
  const start = () =>
    slot.put(dropzone(kind.title, kind.hint, (file) => slot.put(review(file, kind, start))));
  start();
  return slot.element;
}

function review(file, kind, restart) {
  const reading = {};
  let columns = {};
  let shown = null;
  let turn = 0;
  const options = () => ({ ...reading, ...columns });
  const result = new Slot();
  const store = h("button.button.primary");

  function choose(changes) {
    columns = { ...columns, ...changes };
    read();
  }

  function read() {
    const mine = ++turn;
    const settle = (reply) => {
      if (mine !== turn) return;
      shown = reply;
      store.disabled = !reply;
      fill(store, reply ? kind.storeLabel(reply) : "Store");
    };
    settle(null);
    result.show(async () => {
      try {
        const [reply] = await Promise.all([kind.read(file, options()), mine === 1 && kind.onFile?.(file)]);
        settle(reply);
        return [
          readingFacts(reply.read_as, kind.counts(reply)),
          warnings(reply.read_as.warnings),
          warnings(reply.warnings),
          kind.preview(reply, choose),
        ];
      } catch (error) {
        more.open = true;
        return [failure(error), await kind.rescue(file, reading, columns, choose).catch(() => null)];
      }
    });
  }

  function set(name, value) {
    reading[name] = value;
    if (LAYOUT_OPTIONS.includes(name)) columns = { kind: columns.kind };
    read();
  }

  const more = readingOptions(set, kind.options.texts, kind.options.choices);
  read();
  return [
    h(
      "header.heading.file",
      h("div", h("h3", file.name), h("p", "Nothing is stored yet. Check how it was read.")),
    ),
    result.element,
    more,
    form(
      "form.commit",
      store,
      () => shown && kind.store(file, options(), shown),
      kind.extra,
      h("div.actions", action("Discard", restart), store),
    ),
  ];
}
