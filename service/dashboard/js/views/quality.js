// Turns held-out scores into plain verdicts.

import { comparison } from "../charts/bars.js";
import { h } from "../dom.js";
import { count, figure, percent } from "../format.js";
import { badge } from "../ui/blocks.js";

const LEVEL = 0.9;
const ERROR_TIE = 0.01;
const RANKING_TIE = 0.05;
const COVERAGE_SLACK = 0.02;
const SWAMPED = 1.25;

/** Events or clicks, which have no error. A model of release 0.1.0 shows that by a baseline of 0. */
export function lacksValues({ has_values: hasValues, validation }) {
  return hasValues === false || validation.baseline_rmse === 0;
}

export function scores(model) {
  const { validation } = model;
  if (lacksValues(model)) {
    const why = "The data has no values, as with clicks or purchases, so only the ranking can be judged.";
    return h("div.columns", rankingScore(validation), unmeasured("Prediction error", why));
  }
  return h(
    "div.columns.three",
    errorScore(validation, "ratings", "user and item averages"),
    rankingScore(validation),
    coverageScore(validation),
  );
}

export function errorScore(validation, entries, rival, measure = "RMSE") {
  const { rmse, baseline_rmse: baseline, robust_rmse: robust, count: held } = validation;
  const title = "Prediction error";
  if (rmse == null || !baseline)
    return unmeasured(title, `There were too few ${entries} to hold out, or they do not vary.`);
  const gain = 1 - rmse / baseline;
  const size = gain >= 0.995 ? "Over 99%" : percent(Math.abs(gain), Math.abs(gain) < 0.1 ? 1 : 0);
  return score(title, verdict(gain, ERROR_TIE), `${size} ${gain < 0 ? "higher" : "lower"}`, `than ${rival}`, [
    comparison(
      [
        ["Model", rmse],
        ["Baseline", baseline],
      ],
      figure,
    ),
    h("small.muted", `${measure} on ${count(held)} held-out ${entries}. Lower is better.`),
    robust != null &&
      rmse > SWAMPED * robust &&
      h("small.muted", `A few gross errors make up much of it. Without them it is ${figure(robust)}.`),
  ]);
}

const PROTOCOLS = {
  replay: "on the newest part of the log, replayed in order",
  "leave-last-out": "on the last thing that each user took",
};

function rankingScore(validation) {
  const title = "Ranking";
  const { ndcg, popularity_ndcg: popular, recent_ndcg: recent, repeat_ndcg: repeats } = validation;
  if (ndcg == null || popular == null) return unmeasured(title, "This fit did not score its suggestions.");
  const baselines = [
    ["Popularity", popular, "the most-rated items"],
    ["Trending", recent, "what is popular lately"],
    ["Repeats", repeats, "each user's own repeats"],
  ].filter(([, value]) => value != null);
  const [, best, rival] = baselines.reduce((one, other) => (other[1] > one[1] ? other : one));
  const gain = ndcg === best ? 0 : ndcg / best - 1;
  const headline = best
    ? [`${(ndcg / best).toFixed(2)}×`, `the score of ${rival}`]
    : [figure(ndcg), "where the most-rated items score 0"];
  const where = PROTOCOLS[validation.protocol] ?? "on held-out ratings";
  const carried = validation.carried_over ? " Carried over from an earlier fit." : "";
  return score(title, verdict(gain, RANKING_TIE), ...headline, [
    comparison([["Model", ndcg], ...baselines.map(([name, value]) => [name, value])], figure),
    h("small.muted", `NDCG of the top 10 ${where}. Higher is better.${carried}`),
  ]);
}

const GROUPS = { light_users: "Light users", heavy_users: "Heavy users" };

function coverageScore({ coverage, coverage_by_group: groups, count: held }) {
  const title = "Error bars";
  if (coverage == null)
    return unmeasured(title, "This fit has no error bars, or too little held out to check them.");
  // Few held-out ratings miss the level by chance alone: allow two standard errors on top.
  const allowed = COVERAGE_SLACK + 2 * Math.sqrt((LEVEL * (1 - LEVEL)) / held);
  const off = coverage < LEVEL ? badge("warning", "Too narrow") : badge("plain", "Cautious");
  const mark = Math.abs(coverage - LEVEL) <= allowed ? badge("good", "On target") : off;
  return score(title, mark, percent(coverage), "of held-out ratings fall inside", [
    comparison(
      [
        ["Model", coverage],
        ...Object.entries(groups ?? {}).map(([name, share]) => [GROUPS[name], share]),
        ["Target", LEVEL],
      ],
      (share) => percent(share, 1),
      1,
    ),
    h("small.muted", "Coverage of the 90% intervals. Near 90% is best."),
  ]);
}

function verdict(gain, tie) {
  if (Math.abs(gain) < tie) return badge("plain", "About the same");
  return gain > 0 ? badge("good", "Better") : badge("bad", "Worse");
}

export function score(title, mark, headline, meaning, detail) {
  return h(
    "section.card.score",
    { "aria-label": title },
    h("header.heading", h("h2", title), mark),
    h("p.headline", h("strong", headline), " ", h("span", meaning)),
    detail,
  );
}

export function unmeasured(title, why) {
  return score(title, badge("plain", "Not measured"), "–", "", h("small.muted", why));
}
