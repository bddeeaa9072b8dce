// An upload of users' or items' features, with a choice of the id column and of each column's type.

import { call, datasetPath } from "../api.js";
import { h } from "../dom.js";
import { count, counted, shorten } from "../format.js";
import { badge, table } from "../ui/blocks.js";
import { action, field, select } from "../ui/controls.js";
import { featureText } from "../ui/names.js";
import { FEATURE_OPTIONS } from "../ui/reading.js";
import { upload } from "./upload.js";

const COLUMNS_SHOWN = 100;
const TYPES = ["number", "date", "category", "tags", "text"].map((type) => [type, type]);
const HINTS = {
  items: "An item's id on each row, then its title, genres, year or anything else.",
  users: "A user's id on each row, then their age, country or anything else.",
};

export function featuresUpload(dataset, side, onStored) {
  const path = datasetPath(dataset.name, `/features/${side}`);
  const method = select(
    [
      ["POST", "Merge into them"],
      ["PUT", "Replace them"],
    ],
    "POST",
  );
  return upload({
    title: `Add features of ${side}`,
    hint: HINTS[side],
    extra: dataset.features[side] && field("Features already stored", method),
    read: async (file, query) => ({
      ...(await call("POST", path, { file, query: { ...query, dry_run: true } })),
      stated: query.types,
    }),
    storeLabel: (reply) => `Store ${counted(reply.rows, "row")}`,
    store: (file, query) => call(method.value, path, { file, query }).then(onStored),
    preview,
    options: FEATURE_OPTIONS,
    counts: ({ matched }) => [["Ids with ratings or events", count(matched)]],
    rescue: async (file, reading, chosen, choose) => rescue(chosen, choose),
  });
}

/** How each column is understood. `more` are further columns of the table. */
export function schemaTable(schema, typeOf = (column) => column.type, more = []) {
  const use = (column) =>
    column.used ? badge("good", "Used") : [badge("plain", "Not used"), h("small.muted", ` ${column.reason}`)];
  const columns = [
    { title: "Column", cell: (column) => h("b", column.name) },
    { title: "Type", cell: typeOf },
    { title: "In the fit", cell: use },
    ...more,
  ];
  const hidden = schema.length - COLUMNS_SHOWN;
  return [
    table("Feature columns", columns, schema.slice(0, COLUMNS_SHOWN)),
    hidden > 0 && h("p.muted", `And ${counted(hidden, "more column")}.`),
  ];
}

function preview({ read_as, schema, preview: rows, stated }, choose) {
  const ids = select(
    read_as.columns.map((name) => [name, name]),
    read_as.id_column,
    (id_column) => choose({ id_column, types: undefined }),
    { "data-focus": "id_column" },
  );
  const typeOf = ({ name, type }) => {
    // The option is split at commas, so a name that holds one is given by its position.
    const column = name.includes(",") ? read_as.columns.indexOf(name) + 1 : name;
    // Of two entries for one column, the later counts.
    const onChange = (chosen) => choose({ types: [stated, `${column}:${chosen}`].filter(Boolean).join(",") });
    return select(TYPES, type, onChange, {
      "aria-label": `Type of ${name}`,
      "data-focus": `type of ${name}`,
    });
  };
  const first = (cell) =>
    rows
      .slice(0, 3)
      .map((row) => shorten(featureText(cell(row)), 28))
      .join(" · ");
  const examples = {
    title: "First values",
    cell: ({ name }) =>
      h(
        "span.muted",
        first((row) => row.features[name]),
      ),
  };
  return [
    read_as.id_column != null &&
      h(
        "div.fields",
        field(
          "Id column",
          ids,
          first((row) => row.id),
        ),
      ),
    schemaTable(schema, typeOf, [examples]),
  ];
}

/** With the file refused there are no columns to list, so the options are typed as the refusal names them. */
function rescue(chosen, choose) {
  const text = (option, placeholder) =>
    h("input.input", {
      placeholder,
      value: chosen[option],
      "data-focus": option,
      onchange: (event) => choose({ [option]: event.target.value || undefined }),
    });
  return [
    h(
      "div.fields",
      field("Id column", text("id_column", "Name or position")),
      field("Types", text("types", "size:category")),
    ),
    (chosen.id_column || chosen.types) &&
      h(
        "div",
        action("Undo my choices", () => choose({ id_column: undefined, types: undefined })),
      ),
  ];
}
