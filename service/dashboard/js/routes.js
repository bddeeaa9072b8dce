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

/** Puts a page's state in its address, for a bookmark or a reload, and draws nothing. */
export function remember(link) {
  // A slow reply may come after the visitor has gone on to another page.
  if (link.split("?")[0] === location.hash.split("?")[0]) history.replaceState(null, "", link);
}

/** The value of a query's field that holds JSON, if it is there and `fits`. */
export function jsonIn(query, name, fits) {
  try {
    const value = JSON.parse(query.get(name));
    return value != null && fits(value) ? value : null;
  } catch {
    return null;
  }
}

/** Draws the current page again from fresh data. */
export function refresh() {
  dispatchEvent(new Event("refresh"));
}

function withQuery(path, query) {
  const text = String(new URLSearchParams(query));
  return text ? `${path}?${text}` : path;
}
