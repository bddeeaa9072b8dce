// The ratings that the active model set aside as outliers.

import { call, datasetPath, get } from "../api.js";
import { h } from "../dom.js";
import { exact, figure } from "../format.js";
import { datasetLink, refresh } from "../routes.js";
import { card, table } from "../ui/blocks.js";
import { action, ask, pager } from "../ui/controls.js";
import { named, titleOf } from "../ui/names.js";
import { Slot } from "../ui/slot.js";
import { empty } from "../ui/states.js";

const PAGE = 20;

export async function outliersTab({ name }) {
  async function remove({ user, item, value, features }) {
    const rating = `${exact(value)} for ${titleOf(item, features)}, from the user ${user}.`;
    if (!(await ask("Delete this rating?", rating, "Delete", "danger"))) return;
    await call("DELETE", datasetPath(name, "/ratings"), { query: { user, item } });
    refresh();
  }

  const columns = [
    { title: "User", cell: ({ user }) => named(user, null, datasetLink(name, "users", { user })) },
    {
      title: "Item",
      cell: ({ item, features }) => named(item, features, datasetLink(name, "items", { item })),
    },
    { title: "Given", numeric: true, cell: ({ value }) => h("b", exact(value)) },
    { title: "Expected", numeric: true, cell: ({ expected }) => figure(expected) },
    {
      title: h("span.unseen", "Actions"),
      numeric: true,
      cell: (row) => action("Delete", () => remove(row), { look: "quiet" }),
    },
  ];
  const list = new Slot();
  const show = (offset) =>
    list.show(async () => {
      const { outliers, total } = await get(datasetPath(name, "/outliers"), {
        offset,
        limit: PAGE,
        details: true,
      });
      if (!total)
        return empty("No outliers", "No rating is far enough from the rest to have been set aside.");
      return [table("Outliers", columns, outliers), pager(offset, PAGE, total, show)];
    });
  await show(0);
  return card(
    { title: "Outliers", text: "Ratings that the fit set aside as unlikely to be right, worst first." },
    list.element,
  );
}
