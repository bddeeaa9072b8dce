// A dataset's first page: the fit in progress, and how good the serving model is.

import { datasetPath, get, jobPath } from "../api.js";
import { errorCurve } from "../charts/curve.js";
import { spectrum } from "../charts/spectrum.js";
import { h } from "../dom.js";
import { contents, count, duration, moment } from "../format.js";
import { every } from "../polling.js";
import { datasetLink, refresh } from "../routes.js";
import { card, facts } from "../ui/blocks.js";
import { isOpen } from "../ui/progress.js";
import { empty, warnings } from "../ui/states.js";
import { timelineCard } from "./events.js";
import { fitForm, lastOutcome, runningFit } from "./fit.js";
import { lacksValues, scores } from "./quality.js";

const STOPS = {
  converged: "it converged",
  validation: "held-out error stopped falling",
  max_iterations: "it ran out of steps",
  stalled: "it stalled",
};

export async function overviewTab(dataset, query, signal) {
  const recentJobs = async () => (await get("v1/jobs", { dataset: dataset.name, limit: 10 })).jobs;
  // Jobs come first: a fit is then either seen open, and followed, or its model is among those read next.
  const jobs = await recentJobs();
  const { models } = await get(datasetPath(dataset.name, "/models"));
  const model = models.find(({ active }) => active);
  const open = jobs.find(({ status }) => status === "running") ?? jobs.findLast(isOpen);
  if (!open) {
    // A fit may also be started by auto_fit, or by someone else.
    every(3, signal, async () => (await recentJobs())[0]?.id !== jobs[0]?.id && !signal.aborted && refresh());
  }
  // A fit that ended since the dataset was read leaves the heading a version behind.
  if ((model?.version ?? null) !== dataset.model && !signal.aborted) refresh();
  const fit = open ? runningFit(open, signal) : lastOutcome(jobs[0]);
  if (!model) return [fit, !open && firstFit(dataset)];
  const fitted = `Fitted ${moment(model.created_at)} on ${contents(model).join(" and ")}`;
  return [
    fit,
    h(
      "div.toolbar",
      h("h2.subject", h("span.named", h("span", `Model ${model.version}`), h("small", fitted))),
      !open && fitForm(dataset, "Fit again"),
    ),
    warnings(model.warnings),
    scores(model, dataset),
    !lacksValues(model) && (await charts(model)),
    dataset.events > 0 && (await timelineCard(dataset)),
    summary(model),
  ];
}

function firstFit(dataset) {
  const data = (label) => h("a", { href: datasetLink(dataset.name, "data") }, label);
  if (!dataset.ratings && !dataset.events)
    return h(
      "section.card",
      empty("No data yet", ["To fit a model, ", data("add ratings or events"), " first."]),
    );
  const advice = dataset.features.items
    ? []
    : [" To see titles in place of ids, ", data("add item features"), "."];
  return h(
    "section.card.invitation",
    empty("Ready to fit", ["The settings are chosen for you, and checked on data that is held out.", advice]),
    fitForm(dataset, "Fit a model"),
  );
}

async function charts(model) {
  // Jobs are kept for a shorter time than models.
  const job = await get(jobPath(model.job)).catch(() => null);
  const curve = errorCurve(model);
  curve.update(job?.history ?? []);
  return h(
    "div.columns",
    card(
      { title: "How the error fell", text: "The held-out line is on ratings that the fit had not seen." },
      curve.hidden ? empty("No steps to show", "This fit's steps are not on record.") : curve,
    ),
    card(
      { title: "Spectrum", text: "How much each hidden factor explains. Short bars add little." },
      model.spectrum[0] > 0
        ? spectrum(model.spectrum)
        : empty("No factors", "Averages explain these ratings alone."),
    ),
  );
}

function summary(model) {
  const ofValues = [
    ["Method", model.method],
    ["Rank", model.rank],
    ["Scale", model.transform === "log" ? "logarithmic" : "linear"],
    ["Steps", model.iterations],
    ["Outliers", count(model.outliers)],
    ["Stopped because", STOPS[model.stop_reason] ?? model.stop_reason],
  ];
  return h(
    "section.card",
    { "aria-label": "About the fit" },
    facts([
      ...(lacksValues(model) ? [] : ofValues),
      ["Start", model.warm_started ? "warm" : "cold"],
      ["Took", duration(model.seconds)],
    ]),
  );
}
