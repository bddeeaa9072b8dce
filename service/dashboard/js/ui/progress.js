// Follows a job while it is queued or running.

import { call, get, jobPath } from "../api.js";
import { h } from "../dom.js";
import { percent } from "../format.js";
import { checkHealth } from "../health.js";
import { pause } from "../polling.js";
import { stageName } from "../stages.js";
import { action } from "./controls.js";

const LOOK_SECONDS = 0.25;

export function isOpen(job) {
  return job.status === "queued" || job.status === "running";
}

/** A progress bar with a cancel button. It calls `onStep(job)` at each poll, and `onEnd(job)` once. */
export function jobProgress(first, signal, { onStep, onEnd }) {
  const stage = h("strong", { role: "status" });
  const detail = h("span.muted");
  const bar = h("progress", { max: 1, "aria-label": "Progress" });
  const cancel = action("Cancel", () => call("POST", jobPath(first.id, "/cancel")), { "data-focus": "fit" });

  function show(job) {
    const queued = job.status === "queued";
    const waiting = job.warnings.length ? "Waiting for a worker" : "Waiting in the queue";
    const text = queued ? waiting : stageName(job.progress.stage);
    if (stage.textContent !== text) stage.textContent = text;
    const step = job.progress.iteration ? `step ${job.progress.iteration} · ` : "";
    detail.textContent = queued ? "" : step + percent(job.progress.fraction);
    bar.value = job.progress.fraction;
    onStep?.(job);
  }

  async function follow() {
    let job = first;
    let warned = false;
    while (!signal.aborted) {
      if (warned !== job.warnings.length > 0) checkHealth();
      warned = job.warnings.length > 0;
      if (!isOpen(job)) return onEnd(job);
      show(job);
      try {
        job = await get(jobPath(job.id), { wait: warned ? 1 : LOOK_SECONDS });
      } catch (error) {
        if (error.code === "job_not_found") return signal.aborted || onEnd(job);
        await pause(2); // The job outlives a restart of the service, so keep polling.
      }
    }
  }

  follow();
  return h("div.progress", h("div", h("p", stage, detail), bar), cancel);
}
