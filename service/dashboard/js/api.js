// Calls the public API. Paths are relative, so the dashboard also works under a proxy's prefix.

import { h } from "./dom.js";
import { askForKey, currentKey } from "./key.js";

export class ApiError extends Error {
  constructor(code, detail) {
    super(detail);
    this.code = code;
  }
}

export function datasetPath(name, rest = "") {
  return `v1/datasets/${encodeURIComponent(name)}${rest}`;
}

export function jobPath(id, rest = "") {
  return `v1/jobs/${encodeURIComponent(id)}${rest}`;
}

export function get(path, query) {
  return call("GET", path, { query });
}

/** Returns the reply's JSON. `json` or `file` is the body. */
export async function call(method, path, { query, json, file } = {}) {
  let body = json && JSON.stringify(json);
  if (file) {
    body = new FormData();
    body.append("file", file);
  }
  const reply = await send(method, path, query, body, json ? { "Content-Type": "application/json" } : {});
  return reply.status === 204 ? null : reply.json();
}

/** A plain link could not carry the key, so the file is fetched and then handed to the browser. */
export async function download(path, { query, accept = "*/*" } = {}) {
  const reply = await send("GET", path, query, undefined, { Accept: accept });
  const name = /filename="(.+)"/.exec(reply.headers.get("Content-Disposition"))?.[1] ?? "";
  const url = URL.createObjectURL(await reply.blob());
  h("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}

/** A header holds bytes, and the service compares them with the key's UTF-8. */
function authorization() {
  const key = currentKey();
  return key ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(key))}` } : {};
}

async function send(method, path, query = {}, body, headers) {
  const given = String(new URLSearchParams(Object.entries(query).filter(([, value]) => value != null)));
  for (;;) {
    const key = currentKey();
    const request = { method, body, headers: { ...headers, ...authorization() }, cache: "no-store" };
    const reply = await fetch(given ? `${path}?${given}` : path, request).catch(() => {
      throw new ApiError("unreachable", "the service does not answer; check that it is running");
    });
    if (reply.ok) return reply;
    if (reply.status !== 401) {
      // A proxy's error page is no JSON.
      const problem = await reply.json().catch(() => ({}));
      throw new ApiError(problem.code, problem.detail ?? `the service answered with status ${reply.status}`);
    }
    if (key === currentKey()) await askForKey();
  }
}
