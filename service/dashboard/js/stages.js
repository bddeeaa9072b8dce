// What each stage of a job is called on the page.

const STAGES = {
  preparing: "Preparing",
  checking: "Checking for an exact fit",
  screening: "Screening for wrong values",
  selecting: "Choosing the rank and settings",
  validating: "Scoring on held-out cells",
  refitting: "Refitting",
  ranking: "Learning to rank",
  finishing: "Fitting on all the ratings",
  fitting: "Fitting",
  filling: "Filling the holes",
};

export function stageName(stage) {
  return STAGES[stage] ?? (stage ? stage[0].toUpperCase() + stage.slice(1) : "Working");
}
