// Giving a rating, on the scale that the dataset seems to use.

import { datasetPath, get } from "../api.js";
import { h } from "../dom.js";
import { exact } from "../format.js";
import { action, form } from "../ui/controls.js";

const SAMPLE = 2000;
const MOST_BUTTONS = 11;
const MOST_PER_PAGE = 100_000;

/** The scale is guessed from a sample of ratings, so the control also takes any other number. */
export async function ratingScale(dataset) {
  const offsets = dataset.ratings > SAMPLE ? [0, Math.floor(dataset.ratings / 2)] : [0];
  const pages = offsets.map((offset) =>
    get(datasetPath(dataset.name, "/ratings"), { limit: SAMPLE, offset }),
  );
  const ratings = (await Promise.all(pages)).flatMap((page) => page.ratings);
  const values = [...new Set(ratings.map(({ value }) => value))].sort((a, b) => a - b);
  const steps = values.length <= MOST_BUTTONS ? values : [];
  return {
    steps,
    range: dataset.value_range ?? (steps.length > 1 ? [steps[0], steps.at(-1)] : null),
    implicit: values.length === 1 || (!values.length && dataset.events > 0),
    timed: ratings.some(({ timestamp }) => timestamp != null),
  };
}

/** All of a user's ratings, by item. */
export async function ratingsOf(name, user) {
  const found = new Map();
  for (let offset = 0; offset != null;) {
    const page = await get(datasetPath(name, "/ratings"), { user, offset, limit: MOST_PER_PAGE });
    for (const rating of page.ratings) found.set(rating.item, rating);
    offset = page.next_offset;
  }
  return found;
}

/** Null for a dataset of events alone, to which a rating would add a scale that it does not have. */
export function rater(scale, title, onRate) {
  if (scale.implicit && !scale.steps.length) return null;
  if (scale.implicit)
    return h(
      "div",
      action("Add to their history", () => onRate(scale.steps[0])),
    );
  const other = h("input.input", {
    type: "number",
    step: "any",
    required: true,
    placeholder: scale.steps.length ? "Other" : "Rating",
    "aria-label": "Any rating",
  });
  const submit = h("button.button", "Rate");
  return h(
    "div.rater",
    { role: "group", "aria-label": `Rate ${title}` },
    scale.steps.length > 0 &&
      h(
        "div.steps",
        scale.steps.map((value) => action(exact(value), () => onRate(value))),
      ),
    form("form", submit, () => onRate(other.valueAsNumber), other, submit),
  );
}
