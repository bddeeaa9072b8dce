// A form for a list's rules, and the fields of a request that it stands for.

import { fill, h, uniqueId } from "../dom.js";
import { chips } from "../ui/chips.js";
import { action, field, select } from "../ui/controls.js";
import { Slot } from "../ui/slot.js";

const COLUMNS_OFFERED = 200;
const EQUALITY = [
  ["eq", "is"],
  ["ne", "is not"],
];
const TESTS = {
  number: [["lte", "at most"], ["gte", "at least"], ...EQUALITY],
  date: [
    ["gte", "from"],
    ["lte", "until"],
  ],
  category: EQUALITY,
  tags: [
    ["eq", "has"],
    ["ne", "lacks"],
  ],
  text: [["contains", "contains"], ...EQUALITY],
};
/** The rules that are rows about a column. `test` asks for a condition, and `number` for a figure. */
const ROW_RULES = {
  filter: { title: "Filter", add: "Add a filter", test: true },
  boost: {
    title: "Boost",
    add: "Add a boost",
    test: true,
    number: { label: "Times", value: 3, min: 0, step: "any" },
  },
  max_per: { title: "Cap", add: "Add a cap", number: { label: "At most", value: 2, min: 1, step: 1 } },
};
const SHARES = {
  diversity: ["Diversity", "Trades score for items unlike those above."],
  explore: ["Explore", "The share given to items with few events."],
};

function noRules() {
  return { filter: [], boost: [], max_per: [], pin: [], exclude: [], diversity: 0, explore: 0 };
}

/**
 * `catalogue` is a page of the items' features. `onChange(rules)` gets the form's state, which can come back
 * as `saved`. `request()` gives it as the API's fields, and `add("pin" or "exclude", item)` adds an item.
 */
export function ruleEditor(dataset, catalogue, saved, onChange) {
  const columns = catalogue.schema.slice(0, COLUMNS_OFFERED);
  const typeOf = (name) => columns.find((column) => column.name === name)?.type ?? "category";
  const form = new Slot();
  const lists = {};
  let rules = { ...noRules(), ...saved };
  const changed = () => onChange(rules);

  function rowsOf(rule) {
    const { title, add, number } = ROW_RULES[rule];
    const rows = new Slot(h("div.stack.tight"));
    const draw = () => rows.put(rules[rule].map((row, at) => rowForm(rule, row, at, draw)));
    const onAdd = () => {
      const { name } = columns.find(({ type }) => type === "category" || type === "tags") ?? columns[0];
      rules[rule].push({ column: name, test: TESTS[typeOf(name)][0][0], value: "", number: number?.value });
      draw();
      rows.element.lastChild.querySelector("select").focus();
      changed();
    };
    draw();
    const adder = action("Add", onAdd, { look: "quiet", "aria-label": add });
    return group(title, h("header.heading", h("h3", title), adder), rows.element);
  }

  function rowForm(rule, row, at, redraw) {
    const { test, number } = ROW_RULES[rule];
    const edit = (changes) => {
      Object.assign(row, changes);
      changed();
    };
    const onColumn = (column) => {
      edit({ column, test: TESTS[typeOf(column)][0][0], value: "" });
      redraw();
    };
    const onRemove = () => {
      rules[rule].splice(at, 1);
      redraw();
      changed();
    };
    const names = columns.map(({ name }) => [name, name]);
    const figure =
      number && h("input.input", { type: "number", min: number.min, step: number.step, value: row.number });
    figure?.addEventListener("input", () =>
      edit({ number: figure.value === "" ? null : figure.valueAsNumber }),
    );
    return h(
      "div.rule",
      select(names, row.column, onColumn, { "aria-label": "Column", "data-focus": `${rule} ${at}` }),
      test && [
        select(TESTS[typeOf(row.column)], row.test, (chosen) => edit({ test: chosen }), {
          "aria-label": "Test",
        }),
        valueInput(row, catalogue.features, typeOf(row.column), (value) => edit({ value })),
      ],
      figure && h("label.figure", number.label, figure),
      action("×", onRemove, { look: "quiet", "aria-label": "Remove this rule" }),
    );
  }

  function itemsOf(rule, title, label) {
    const onIds = (ids) => {
      rules[rule] = ids;
      return changed();
    };
    lists[rule] = chips({ dataset, side: "items", label, ids: rules[rule], onChange: onIds });
    return group(title, h("h3", title), lists[rule].element);
  }

  function share(rule) {
    const [label, hint] = SHARES[rule];
    const slider = h("input", { type: "range", min: 0, max: 1, step: 0.1, value: rules[rule] });
    const part = field(label, slider, hint);
    const shown = part.firstChild.appendChild(h("span.muted", { "aria-hidden": "true" }, ` ${rules[rule]}`));
    slider.addEventListener("input", () => {
      rules[rule] = slider.valueAsNumber;
      fill(shown, ` ${slider.value}`);
      changed();
    });
    return part;
  }

  const draw = () =>
    form.put([
      columns.length
        ? Object.keys(ROW_RULES).map(rowsOf)
        : h("p.muted", "Filters, boosts and caps need item features. Add them under Data."),
      itemsOf("pin", "Pin", "Find an item to pin"),
      itemsOf("exclude", "Exclude", "Find an item to exclude"),
      Object.keys(SHARES).map(share),
    ]);
  draw();
  return {
    element: form.element,
    request: () => requestOf(rules, typeOf),
    add: (rule, item) => lists[rule].add(item),
    clear() {
      rules = noRules();
      draw();
      return changed();
    },
  };
}

function group(label, ...content) {
  return h("div.stack.tight", { role: "group", "aria-label": label }, content);
}

/** It suggests the values that a sample of the items have. */
function valueInput(row, sample, type, onValue) {
  const cells = sample.map(({ features }) => features[row.column]).filter((cell) => cell != null);
  const values = type === "tags" ? cells.flatMap((cell) => String(cell).split(/\s*[|;,]\s*/)) : cells;
  const known = type === "category" || type === "tags" ? [...new Set(values)].sort() : [];
  const options = h(
    "datalist",
    { id: uniqueId() },
    known.map((value) => h("option", { value })),
  );
  const input = h("input.input", {
    type: type === "number" || type === "date" ? type : "text",
    step: "any",
    list: options.id,
    value: row.value,
    placeholder: "Value",
    "aria-label": "Value",
    oninput: () => onValue(input.value),
  });
  return [input, options];
}

/** Rows that are not filled in yet, and rules that do nothing, are left out. */
function requestOf(rules, typeOf) {
  const hasValue = ({ value }) => value !== "";
  const hasNumber = ({ number }) => number != null;
  const fields = {
    filter: filterOf(rules.filter.filter(hasValue), typeOf),
    boost: rules.boost
      .filter((row) => hasValue(row) && hasNumber(row))
      .map((row) => ({ filter: filterOf([row], typeOf), by: row.number })),
    max_per: Object.fromEntries(
      rules.max_per.filter(hasNumber).map(({ column, number }) => [column, number]),
    ),
  };
  const all = Object.entries({ ...rules, ...fields });
  return Object.fromEntries(all.filter(([, value]) => value > 0 || Object.keys(value).length > 0));
}

/** Two rows with "is" on one column mean either value, and two with "is not" mean neither. */
function filterOf(rows, typeOf) {
  const conditionOn = ([column, own]) => {
    const typed = ({ value }) => (typeOf(column) === "number" ? Number(value) : value);
    const tests = [...Map.groupBy(own, ({ test }) => test)].map(([test, same]) => {
      const several = same.length > 1 && { eq: "in", ne: "not_in" }[test];
      return several ? [several, same.map(typed)] : [test, typed(same.at(-1))];
    });
    return [column, tests.length === 1 && tests[0][0] === "eq" ? tests[0][1] : Object.fromEntries(tests)];
  };
  return Object.fromEntries([...Map.groupBy(rows, ({ column }) => column)].map(conditionOn));
}
