// What each stage of a job is called on the page.

const STAGES = {
  preparing: "Preparing",
  checking: "Checking for an exact fit",
  screening: "Screening for wrong values",
  selecting: "Choosing the rank and settings",
  "selecting from a second start": "Choosing again from a second start",
  validating: "Scoring on held-out cells",
  refitting: "Refitting",
  ranking: "Learning to rank",
  finishing: "Fitting on all the ratings",
  fitting: "Fitting",
  filling: "Filling the holes",
  drawing: "Drawing random completions",
};

const LOG_SCALE = ", log scale";

export function stageName(stage) {
  if (isOnLogScale(stage)) return stageName(stage.slice(0, -LOG_SCALE.length)) + LOG_SCALE;
  return STAGES[stage] ?? (stage ? stage[0].toUpperCase() + stage.slice(1) : "Working");
}

/** Whether the stage fits the values' logarithms, so that its errors are in other units. */
export function isOnLogScale(stage) {
  return stage.endsWith(LOG_SCALE);
}
