// Which view is shown, and where dropped files go. A view has an `element`, a `title`, `take` for
// files, and `close`.

import { fill, notice, showTitle } from "./dom.js";
import { findDraft, isKeyOfDraft, openDraftId } from "./drafts.js";
import { budgetView } from "./editor/view.js";
import { call } from "./server.js";
import { sheetView } from "./sheet.js";
import { startView } from "./start.js";
import { stationView } from "./station/view.js";

const VIEWS = { budget: budgetView, file: sheetView, station: stationView, calibration: stationView };
const about = await call("about");
const veil = document.getElementById("drop-veil");
let [view, isBehind] = [null, false];

function route() {
  view?.close?.();
  const draft = findDraft(openDraftId());
  isBehind = false;
  notice("");
  fill(document.getElementById("view")); // or the new view's messages would lead to the old view's fields
  view = (VIEWS[draft?.kind] ?? startView)(about, draft);
  fill(document.getElementById("view"), view.element);
  showTitle(view.title);
  document.getElementById("to-start").hidden = !draft;
  scrollTo(0, 0);
  view.open?.();
}

const hasFiles = (event) => event.dataTransfer?.types.includes("Files");

addEventListener("dragover", (event) => {
  if (!hasFiles(event)) return;
  event.preventDefault();
  veil.firstChild.textContent = view.dropHint;
  veil.hidden = false;
});
addEventListener("dragleave", (event) => {
  if (!event.relatedTarget) veil.hidden = true;
});
addEventListener("drop", (event) => {
  veil.hidden = true;
  if (!hasFiles(event)) return;
  event.preventDefault();
  if (isBehind) route();
  view.take([...event.dataTransfer.files]);
});
addEventListener("hashchange", route);
addEventListener("pagehide", () => view.close?.());
addEventListener("pageshow", ({ persisted }) => persisted && route());
// Another tab has edited this budget. An edit here would otherwise undo that one.
addEventListener("storage", ({ key }) => {
  isBehind ||= isKeyOfDraft(key, openDraftId());
  if (isBehind && document.hasFocus()) route();
});
addEventListener("focus", () => isBehind && route());
route();
