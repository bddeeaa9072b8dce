// Starts the dashboard, and draws the page that the address names.

import { watchHealth } from "./health.js";
import { currentKey, forgetKey } from "./key.js";
import { currentRoute } from "./routes.js";
import { Slot } from "./ui/slot.js";
import { datasetPage } from "./views/dataset.js";
import { homePage } from "./views/home.js";
import { tablesPage } from "./views/tables.js";

const page = new Slot(document.querySelector("main"));
let visit = new AbortController();

function draw() {
  const route = currentRoute();
  const inTables = route.section === "tables";
  const inDataset = route.section === "datasets" && route.name;
  const view = inTables ? tablesPage : inDataset ? datasetPage : homePage;
  document.title = `${inTables ? "Fill a table" : inDataset ? route.name : "Datasets"} · rankfill`;
  document.getElementById("to-tables").ariaCurrent = inTables ? "page" : null;
  document.getElementById("to-datasets").ariaCurrent = inTables ? null : "page";
  return page.show(() => {
    // This ends the polling of the page before.
    visit.abort();
    visit = new AbortController();
    return view(route, visit.signal);
  });
}

const forget = document.getElementById("forget-key");
const offerToForget = () => (forget.hidden = !currentKey());
forget.addEventListener("click", forgetKey);
addEventListener("keychange", offerToForget);
offerToForget();

// A file dropped beside a drop zone would otherwise replace the page.
for (const type of ["dragover", "drop"]) {
  addEventListener(type, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
}

addEventListener("hashchange", () => draw().then(() => scrollTo(0, 0)));
addEventListener("refresh", draw);
draw();
watchHealth();
