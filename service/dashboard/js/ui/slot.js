// A part of the page whose content comes from the service.

import { ApiError } from "../api.js";
import { fill, h } from "../dom.js";
import { failure, loading } from "./states.js";

export class Slot {
  #turn = 0;

  constructor(element = h("div.stack")) {
    this.element = element;
    element.tabIndex = -1;
  }

  /** Shows what `build` resolves to. The old content stays until then, and a later call wins. */
  async show(build) {
    const turn = ++this.#turn;
    if (!this.element.querySelector(":scope > :not(noscript)")) fill(this.element, loading());
    this.element.ariaBusy = "true";
    let content;
    try {
      content = await build();
    } catch (error) {
      if (!(error instanceof ApiError)) console.error(error);
      content = failure(error, () => this.show(build));
    }
    if (turn === this.#turn) this.put(content);
  }

  /** Replaces the content. Focus passes to the new control with the same `data-focus`, or else stays here. */
  put(content) {
    this.#turn++;
    const focused = this.element.contains(document.activeElement) ? document.activeElement : null;
    fill(this.element, content);
    this.element.ariaBusy = null;
    if (!focused) return;
    const heirs = [...this.element.querySelectorAll("[data-focus]:not(:disabled)")];
    const heir = focused.isConnected
      ? focused
      : heirs.find((one) => one.dataset.focus === focused.dataset.focus);
    (heir ?? this.element).focus({ preventScroll: true });
  }
}
