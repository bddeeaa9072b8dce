// What a dataset holds, and how to add to it.

import { call, datasetPath, download, get } from "../api.js";
import { h } from "../dom.js";
import { contents, counted } from "../format.js";
import { HOME, datasetLink, go, refresh } from "../routes.js";
import { card } from "../ui/blocks.js";
import { action, ask, attempt } from "../ui/controls.js";
import { notice, warnings } from "../ui/states.js";
import { featuresUpload, schemaTable } from "./features-upload.js";
import { interactionsUpload } from "./interactions-upload.js";

const KINDS = {
  ratings: {
    title: "Ratings",
    text: "A new rating counts at once. For a repeated pair the last one wins, or a file's latest.",
  },
  events: {
    title: "Events",
    text: "Views, purchases, plays and the like. Each counts at once, and all are kept.",
  },
};
const SIDES = {
  items: {
    title: "Item features",
    none: "Optional. They give items their titles here, and help with items that have little history.",
  },
  users: { title: "User features", none: "Optional. They help with users who have little or no history." },
};

/** The receipt of an upload, which outlives the redrawing that follows it. */
let receipt = null;

export async function dataTab(dataset) {
  const stored = (what, cautions) => {
    receipt = { text: `Stored ${what}.`, cautions };
    refresh();
    scrollTo(0, 0);
  };
  const fit = h("a.button", { href: datasetLink(dataset.name) }, "Go on to fit");
  const done = receipt && [notice("good", receipt.text, fit), warnings(receipt.cautions)];
  receipt = null;
  const kinds = dataset.events > dataset.ratings ? ["events", "ratings"] : ["ratings", "events"];
  return [
    done,
    kinds.map((kind) =>
      card(
        { ...KINDS[kind], aside: dataset[kind] > 0 && exporter(dataset, `/${kind}`) },
        interactionsUpload({ only: kind, target: () => dataset.name, onStored: stored }),
      ),
    ),
    await Promise.all(Object.keys(SIDES).map((side) => features(dataset, side, stored))),
    settings(dataset),
  ];
}

async function features(dataset, side, stored) {
  const [path, size] = [`/features/${side}`, dataset.features[side]];
  const schema = size && (await get(datasetPath(dataset.name, path), { limit: 1 })).schema;
  return card(
    {
      title: SIDES[side].title,
      text: size ? `${counted(size.rows, "row")}, ${counted(size.columns, "column")}` : SIDES[side].none,
      aside: size && exporter(dataset, path),
    },
    schema && schemaTable(schema),
    featuresUpload(dataset, side, ({ read_as }) => stored(`${counted(read_as.rows, "row")} of features`)),
  );
}

function exporter(dataset, path) {
  return action("Export CSV", () => download(datasetPath(dataset.name, path), { accept: "text/csv" }));
}

function settings(dataset) {
  const path = datasetPath(dataset.name);
  const autoFit = h("input", { type: "checkbox", checked: dataset.auto_fit });
  autoFit.addEventListener("change", () =>
    attempt(autoFit, async () => {
      try {
        dataset = await call("PUT", path, { json: { auto_fit: autoFit.checked } });
      } finally {
        autoFit.checked = dataset.auto_fit;
      }
    }),
  );
  const remove = async () => {
    const loss = `Its ${contents(dataset).join(", ")}, its features and its models go for good.`;
    if (!(await ask(`Delete ${dataset.name}?`, loss, "Delete", "danger"))) return;
    await call("DELETE", path);
    go(HOME);
  };
  return card(
    { title: "Settings", aside: action("Delete dataset", remove, { look: "danger" }) },
    h("label.check", autoFit, "Refit by itself once enough has changed"),
  );
}
