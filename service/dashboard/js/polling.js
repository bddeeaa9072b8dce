// Polls the service.

/** Calls `check` every so often while the page is in view, until `signal` aborts. */
export async function every(seconds, signal, check) {
  for (;;) {
    await pause(seconds);
    if (signal?.aborted) return;
    // The banner of health.js reports an outage, and the next poll tries again.
    if (!document.hidden) await check().catch(() => {});
  }
}

export function pause(seconds) {
  return new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
}
