// Numbers, times and sentences as the pages show them.

const NOTHING = "–";
const LOCALE = "en-US";
const FIRST_CLOCK_TIME = 1e8;

export function count(value) {
  return value.toLocaleString(LOCALE);
}

export function counted(value, noun) {
  return `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
}

/** A measurement, to `digits` significant digits. A whole part is never rounded away. */
export function figure(value, digits = 3) {
  if (value == null) return NOTHING;
  const size = Math.abs(value);
  if (size === 0) return "0";
  if (size < 1e-4 || size >= 1e9) return value.toExponential(Math.min(digits - 1, 2)).replace(/\.0+e/, "e");
  if (size >= 10 ** (digits - 1)) return count(Math.round(value));
  return value.toPrecision(digits);
}

/** A value that someone gave: as they wrote it, unless it is very long. */
export function exact(value) {
  if (value == null) return NOTHING;
  return String(Math.abs(value) >= 1e7 ? Math.round(value) : Number(value.toPrecision(7)));
}

export function percent(share, decimals = 0) {
  return share == null ? NOTHING : `${(100 * share).toFixed(decimals)}%`;
}

export function duration(seconds) {
  if (seconds < 0.1) return "under 0.1 s";
  return seconds < 90 ? `${seconds.toFixed(1)} s` : `${Math.round(seconds / 60)} min`;
}

/** From RFC 3339 text or epoch milliseconds, in the visitor's time zone. */
export function moment(time) {
  return new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}

/** A rating's or an event's timestamp. One before March 1973 is a position, which gives only an order. */
export function timestampText(seconds) {
  if (seconds == null) return NOTHING;
  return seconds < FIRST_CLOCK_TIME ? `position ${exact(seconds)}` : moment(1000 * seconds);
}

/** The API's messages are clauses. */
export function sentence(text) {
  const capital = /^[a-z]+ /.test(text) ? text[0].toUpperCase() + text.slice(1) : text;
  return /[.!?]$/.test(capital) ? capital : `${capital}.`;
}

export function shorten(text, length) {
  const letters = [...text];
  return letters.length > length ? `${letters.slice(0, Math.max(length - 1, 1)).join("")}…` : text;
}

/** A dataset's counts of ratings and of events, leaving out a kind that it does not use. */
export function contents({ ratings, events }) {
  const parts = [(ratings || !events) && counted(ratings, "rating"), events && counted(events, "event")];
  return parts.filter(Boolean);
}
