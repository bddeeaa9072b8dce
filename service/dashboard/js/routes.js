// Addresses. They live in the fragment, so ids stay out of the server's log, and any page can be linked to.

export const HOME = "#/";

export function datasetLink(name, tab = "overview", query = {}) {
  return withQuery(`#/datasets/${encodeURIComponent(name)}/${tab}`, query);
}

export function tableLink(job) {
  return withQuery("#/tables", job ? { job } : {});
}

export function currentRoute() {
  const [, path, query] = /^#?\/?([^?]*)\??(.*)$/s.exec(location.hash);
  // A dataset's name holds nothing that needs decoding.
  const [section, name, tab] = path.split("/");
  return { section, name, tab: tab || "overview", query: new URLSearchParams(query) };
}

export function go(link) {
  if (location.hash === link) refresh();
  else location.hash = link;
}

/** Draws the current page again from fresh data. */
export function refresh() {
  dispatchEvent(new Event("refresh"));
}

function withQuery(path, query) {
  const text = String(new URLSearchParams(query));
  return text ? `${path}?${text}` : path;
}
