// How a list's items have moved since it was last shown.

import { badge } from "./blocks.js";

/** Returns a function that takes each version of a list, and gives a badge for each entry that has moved. */
export function movements() {
  let before = null;
  return (entries) => {
    const places = before;
    before = entries.map(({ item }) => item);
    return before.map((item, at) => places && movement(places.indexOf(item), at));
  };
}

export function movement(was, now) {
  if (was < 0) return badge("good", "new");
  return was !== now && badge("plain", was > now ? `up ${was - now}` : `down ${now - was}`);
}
