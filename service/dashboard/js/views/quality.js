// Turns held-out scores into plain verdicts.

import { bar, comparison } from "../charts/bars.js";
import { h } from "../dom.js";
import { count, counted, figure, percent } from "../format.js";
import { datasetLink } from "../routes.js";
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

export function scores(model, dataset) {
  const { validation } = model;
  if (lacksValues(model)) return h("div.columns", rankingScore(validation), reachScore(validation, dataset));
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
  const title = validation.protocol in PROTOCOLS ? "Next item" : "Ranking";
  const { ndcg, popularity_ndcg: popular, recent_ndcg: recent, repeat_ndcg: repeats } = validation;
  if (ndcg == null || popular == null)
    return unmeasured(title, "There was too little to hold out, so this fit did not score its suggestions.");
  const baselines = [
    ["Popularity", popular, "the most popular items"],
    ["Trending", recent, "what is popular lately"],
    ["Repeats", repeats, "each user's own repeats"],
  ].filter(([, value]) => value != null);
  const [, best, rival] = baselines.reduce((one, other) => (other[1] > one[1] ? other : one));
  const gain = ndcg === best ? 0 : ndcg / best - 1;
  const headline = best
    ? [`${(ndcg / best).toFixed(2)}×`, `the score of ${rival}`]
    : [figure(ndcg), "where the most popular items score 0"];
  const where = PROTOCOLS[validation.protocol] ?? "on a random part that was held out";
  const lists = validation.questions ? `, in ${counted(validation.questions, "list")}` : "";
  const carried = validation.carried_over ? " Carried over from an earlier fit." : "";
  return score(title, verdict(gain, RANKING_TIE), ...headline, [
    comparison([["Model", ndcg], ...baselines.map(([name, value]) => [name, value])], figure),
    h("small.muted", `NDCG of the top 10 ${where}${lists}. Higher is better.${carried}`),
  ]);
}

function reachScore({ catalog_coverage: reach }, { name }) {
  const why = "The data has no values, as with clicks or purchases, so only the lists are judged. ";
  const more = h(
    "small.muted",
    why,
    h("a", { href: datasetLink(name, "session") }, "Click through a session"),
    " to see them.",
  );
  if (reach == null) return score("Reach", badge("plain", "Not measured"), "–", "", more);
  return score("Reach", null, percent(reach), "of the items were in some list", [bar(reach), more]);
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
