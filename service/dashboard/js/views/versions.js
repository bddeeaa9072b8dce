// A dataset's models, side by side, and rolling back to one.

import { call, datasetPath, download, get } from "../api.js";
import { fill, h } from "../dom.js";
import { count, duration, figure, moment, percent } from "../format.js";
import { datasetLink, refresh } from "../routes.js";
import { badge, card, table } from "../ui/blocks.js";
import { action, ask, field, select } from "../ui/controls.js";
import { empty, warnings } from "../ui/states.js";
import { lacksValues } from "./quality.js";

/** Makes a figure of the values' fit null for a model that has no values. */
const ofValues = (of) => (model) => (lacksValues(model) ? null : of(model));
const rmse = ofValues((model) => model.validation.rmse);
const rank = ofValues((model) => model.rank);
const gain = (model) => (rmse(model) == null ? null : 1 - rmse(model) / model.validation.baseline_rmse);
const tenths = (share) => percent(share, 1);
const whole = (value) => (value == null ? "–" : count(value));

/** `better` is the sign of a change for the better, where there is one. */
const MEASURES = [
  {
    title: "Held-out RMSE",
    of: rmse,
    show: (value) => figure(value, 4),
    better: -1,
  },
  {
    title: "Baseline RMSE",
    of: ofValues((model) => model.validation.baseline_rmse),
    show: (value) => figure(value, 4),
  },
  { title: "Gain over the baseline", of: gain, show: tenths, better: 1 },
  { title: "NDCG@10", of: (model) => model.validation.ndcg, show: figure, better: 1 },
  { title: "NDCG@10 of popularity", of: (model) => model.validation.popularity_ndcg, show: figure },
  { title: "Reach", of: (model) => model.validation.catalog_coverage, show: tenths },
  { title: "Interval coverage", of: ofValues((model) => model.validation.coverage), show: tenths },
  { title: "Rank", of: rank, show: whole },
  { title: "Ratings", of: (model) => model.ratings || null, show: whole },
  { title: "Events", of: (model) => model.events || null, show: whole },
  { title: "Outliers", of: ofValues((model) => model.outliers), show: whole },
];

export async function versionsTab(dataset) {
  const { models } = await get(datasetPath(dataset.name, "/models"));
  const fit = h("a.button", { href: datasetLink(dataset.name) }, "Go to the overview");
  return [
    card(
      { title: "Versions", text: "Each fit makes one. The newest are kept." },
      table("Versions", columns(dataset, !models.every(lacksValues)), models),
    ),
    models.length > 1
      ? compare(models)
      : h("section.card", empty("Nothing to compare yet", "Fit again to get a second version.", fit)),
  ];
}

function columns({ name, model: serving }, withValues) {
  const path = (version, rest) => datasetPath(name, `/models/${version}/${rest}`);
  async function activate(version) {
    const effect =
      "It serves until the next fit succeeds. What was written since it was fitted still counts.";
    if (!(await ask(`Serve model ${version}?`, effect, "Serve it"))) return;
    await call("POST", path(version, "activate"));
    refresh();
  }
  const state = ({ version, active }) => {
    const label = version < serving ? "Roll back" : "Serve";
    return active
      ? badge("good", "Serving")
      : action(label, () => activate(version), { "aria-label": `${label}: model ${version}` });
  };
  const factors = ({ version }) =>
    action("Factors", () => download(path(version, "factors")), {
      look: "quiet",
      "aria-label": `Factors of model ${version}`,
    });
  return [
    { title: "Model", cell: ({ version }) => h("b", version) },
    { title: "State", cell: state },
    withValues && { title: "RMSE", numeric: true, cell: (model) => figure(rmse(model), 4) },
    { title: "NDCG@10", numeric: true, cell: (model) => figure(model.validation.ndcg) },
    { title: "Fitted", cell: (model) => moment(model.created_at) },
    withValues && { title: "Method", cell: (model) => model.method },
    withValues && { title: "Rank", numeric: true, cell: (model) => whole(rank(model)) },
    { title: "Took", numeric: true, cell: (model) => duration(model.seconds) },
    withValues && { title: "Download", numeric: true, cell: factors },
  ].filter(Boolean);
}

function compare(models) {
  const pair = [models[1], models[0]];
  const result = h("div.stack");
  const draw = () => {
    const [from, to] = pair;
    const side = (model) => ({
      title: `Model ${model.version}`,
      numeric: true,
      cell: ({ of, show }) => show(of(model)),
    });
    const columns = [
      { title: "Measure", cell: ({ title }) => title },
      side(from),
      side(to),
      { title: "Change", numeric: true, cell: (measure) => change(measure, from, to) },
    ];
    const cautions = [...new Set(pair)].flatMap((model) =>
      model.warnings.map((text) => `Model ${model.version}: ${text}`),
    );
    const measured = MEASURES.filter(({ of }) => pair.some((model) => of(model) != null));
    fill(result, table("Comparison", columns, measured), warnings(cautions));
  };
  const chooser = (label, at) => {
    const onChange = (index) => {
      pair[at] = models[index];
      draw();
    };
    return field(
      label,
      select(
        models.map((model, index) => [index, `Model ${model.version}`]),
        1 - at,
        onChange,
      ),
    );
  };
  draw();
  return card(
    {
      title: "Compare",
      text: "Each is scored on data held out from its own fit, so a small change may be chance.",
    },
    h("div.fields", chooser("From", 0), chooser("To", 1)),
    result,
  );
}

function change({ of, show, better }, from, to) {
  if (of(from) == null || of(to) == null) return "–";
  if (show(of(from)) === show(of(to))) return h("span.muted", "same");
  const step = of(to) - of(from);
  const size =
    show === tenths
      ? `${(100 * Math.abs(step)).toFixed(1)} points`
      : show === whole
        ? count(Math.abs(step))
        : figure(Math.abs(step), 2);
  const text = `${step < 0 ? "−" : "+"}${size}`;
  if (!better) return text;
  return step * better > 0 ? badge("good", `${text}, better`) : badge("bad", `${text}, worse`);
}
