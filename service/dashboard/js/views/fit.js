// Starting a fit, and watching it.

import { call, datasetPath } from "../api.js";
import { errorCurve } from "../charts/curve.js";
import { h } from "../dom.js";
import FIT_OPTIONS from "../fit-options.js"; // The API writes this module from the solver's options.
import { sentence } from "../format.js";
import { refresh } from "../routes.js";
import { card } from "../ui/blocks.js";
import { field, form, select } from "../ui/controls.js";
import { jobProgress } from "../ui/progress.js";
import { notice } from "../ui/states.js";

export function fitForm(dataset, label) {
  const inputs = FIT_OPTIONS.map(({ choices, min, step }) =>
    choices
      ? select(choices, choices[0][0])
      : h("input.input", { type: "number", placeholder: "auto", min, step }),
  );
  const start = select(
    [
      ["warm", "Warm"],
      ["cold", "Cold"],
    ],
    "warm",
  );
  const button = h("button.button.primary", { "data-focus": "fit" }, label);

  async function submit() {
    const json = { warm_start: start.value === "warm" };
    FIT_OPTIONS.forEach(({ name, choices }, at) => {
      if (inputs[at].value !== "") json[name] = choices ? inputs[at].value : inputs[at].valueAsNumber;
    });
    await call("POST", datasetPath(dataset.name, "/jobs"), { json });
    refresh();
    scrollTo(0, 0);
  }

  const options = h(
    "div.fields.card",
    { hidden: true },
    // The options are those of the values' fit, which events alone do not have.
    dataset.ratings > 0 && FIT_OPTIONS.map((option, at) => field(option.label, inputs[at], option.hint)),
    dataset.model != null && field("Start", start, "Warm builds on the serving model"),
  );
  const onclick = () => {
    options.hidden = !options.hidden;
    toggle.ariaExpanded = String(!options.hidden);
  };
  const toggle = h("button.button", { type: "button", "aria-expanded": "false", onclick }, "Options");
  // A field that is out of sight cannot say why it is refused.
  options.addEventListener("invalid", () => options.hidden && onclick(), true);
  return form(
    "form.launch",
    button,
    submit,
    h("div.actions", options.hasChildNodes() && toggle, button),
    options,
  );
}

export function runningFit(job, signal) {
  const curve = errorCurve();
  const onStep = ({ history }) => curve.update(history ?? []);
  return card(
    {
      title: job.automatic ? "Refitting on new data" : "Fitting",
      text: "It goes on if you leave this page.",
    },
    jobProgress(job, signal, { onStep, onEnd: refresh }),
    curve,
  );
}

/** Says so when the newest fit left no model. */
export function lastOutcome(job) {
  if (job?.status === "failed") return notice("bad", `The last fit failed. ${sentence(job.error)}`);
  return job?.status === "cancelled" && notice("plain", "The last fit was cancelled, and changed nothing.");
}
