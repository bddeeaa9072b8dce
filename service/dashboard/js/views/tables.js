// Filling a table: taking the file, and following its job.

import { call, get, jobPath } from "../api.js";
import { h } from "../dom.js";
import { counted, moment, sentence } from "../format.js";
import { go, refresh, tableLink } from "../routes.js";
import { badge, card, pageHeading, table } from "../ui/blocks.js";
import { field, select } from "../ui/controls.js";
import { dropzone } from "../ui/dropzone.js";
import { isOpen, jobProgress } from "../ui/progress.js";
import { FORMATS, readingOptions } from "../ui/reading.js";
import { Slot } from "../ui/slot.js";
import { empty, failure, loading, notice } from "../ui/states.js";
import { filledTable } from "./filled.js";

const RECENT = 8;
const TONES = { succeeded: "good", failed: "bad" };
const TABLE_OPTIONS = { id_column: ["Id column", "Detect"], types: ["Column types", "zip:category"] };
const FILLS = [
  ["numeric", "Numbers"],
  ["all", "Numbers and categories"],
];
const ROUNDINGS = [
  ["", "May get fractions"],
  ["true", "Stay whole"],
];
const DRAWS = [["", "None"], ...["5", "20", "50"].map((draws) => [draws, draws])];

/** The service keeps no file names, so this tab remembers those of its own jobs. */
const filenames = new Map();

export async function tablesPage({ query }, signal) {
  if (query.get("job")) return jobPage(query.get("job"), signal);
  const { jobs } = await get("v1/jobs", { limit: 100 });
  const recent = jobs.filter(({ kind }) => kind === "imputation").slice(0, RECENT);
  return [
    pageHeading("Fill a table", "It comes back in the form that it came in, with only its holes changed."),
    h("section.card", submission(signal)),
    recent.length > 0 && card({ title: "Recent tables" }, recentTables(recent)),
  ];
}

function submission(signal) {
  const query = { std: true, suspects: true };
  const outcome = new Slot();
  const options = readingOptions((name, value) => (query[name] = value), TABLE_OPTIONS);

  async function submit(file) {
    outcome.put(loading());
    try {
      const job = await call("POST", "v1/imputations", { file, query });
      filenames.set(job.id, file.name);
      if (!signal.aborted) go(tableLink(job.id));
    } catch (error) {
      options.open = true;
      outcome.put(failure(error, () => submit(file)));
    }
  }

  const hint = `Numbers and categories, with some cells empty or marked NA. ${FORMATS}.`;
  return [fillOptions(query), dropzone("Add a table with holes", hint, submit), outcome.element, options];
}

function fillOptions(query) {
  const set = (name) => (value) => (query[name] = value.trim() || undefined);
  const bounds = { placeholder: "percent:0:100", onchange: (event) => set("bounds")(event.target.value) };
  return h(
    "div.fields",
    field("Columns to fill", select(FILLS, "numeric", set("fill"))),
    field("Whole numbers", select(ROUNDINGS, "", set("round"))),
    field("Bounds", h("input.input", bounds)),
    field("Draws for multiple imputation", select(DRAWS, "", set("draws"))),
  );
}

function recentTables(jobs) {
  const size = ({ result }) =>
    result ? `${counted(result.rows, "row")}, ${counted(result.filled, "cell")} filled` : "–";
  const columns = [
    {
      title: "Table",
      cell: (job) => h("a", { href: tableLink(job.id) }, filenames.get(job.id) ?? moment(job.created_at)),
    },
    { title: "State", cell: ({ status }) => badge(TONES[status] ?? "plain", status) },
    { title: "Size", cell: size },
  ];
  return table("Recent tables", columns, jobs);
}

async function jobPage(id, signal) {
  const another = h("a.button", { href: tableLink() }, "Fill another");
  const job = await get(jobPath(id)).catch((error) => {
    if (!["job_not_found", "not_found"].includes(error.code)) throw error;
  });
  if (job?.kind !== "imputation") {
    return h("section.card", empty("No such table", "Filled tables are kept for a limited time.", another));
  }
  const title = filenames.get(id) ?? "Table";
  if (job.status === "succeeded") return filledTable(job, title, another);
  const heading = pageHeading(title, `Sent ${moment(job.created_at)}`, another);
  if (isOpen(job)) return [heading, card({ title: "Filling" }, jobProgress(job, signal, { onEnd: refresh }))];
  return [
    heading,
    job.error
      ? notice("bad", `It could not be filled. ${sentence(job.error)}`)
      : notice("plain", "This job was cancelled."),
  ];
}
