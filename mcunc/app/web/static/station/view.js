// A station's files: what was detected, the form for the rest, and the result.

import { blocks, conclusions, details, warnings } from "../answer/document.js";
import { figuresOf } from "../answer/figures.js";
import { progressBar } from "../answer/progress.js";
import { recordsOf } from "../answer/records.js";
import { takeaway } from "../answer/takeaway.js";
import { button, fill, h, tabs } from "../dom.js";
import { keep, openDraft } from "../drafts.js";
import { filePicker, send } from "../files.js";
import { Latest, call, filesOf, perform } from "../server.js";
import { bullets, sentence } from "../words.js";
import { stationForm } from "./form.js";

function detection({ lead, body, warnings: doubts, notes }, lines = []) {
  const start = h("pre.scroll", { tabindex: 0, role: "group", "aria-label": "The first lines of the file" }, lines.join("\n"));
  return [blocks(lead), warnings(doubts), blocks(body), bullets(notes, ".note"), lines.length > 0 && [h("h3", null, "The file begins"), start]];
}

/** `exclude` runs it again without the given dates. */
function resultOf(task, answer, signal, exclude) {
  const { document, command } = answer;
  const days = answer.suspect_days.filter(({ components, left_out: gaps }) => components.some((name) => !gaps.includes(name)));
  const dates = days.flatMap(({ date, components }) => components.map((name) => `${name}=${date}`));
  const without = days.length > 0 && h("p", null, button(`Run again without the suspect day${days.length > 1 ? "s" : ""}`, () => exclude(dates)));
  const pictures = h("div");
  const items = [
    { name: "Totals and records", panel: h("div", null, conclusions(document), warnings(document.warnings), without, recordsOf(task, answer, signal)) },
    { name: "Figures", panel: pictures, onshow: () => pictures.firstChild || pictures.append(figuresOf(task, signal)) },
    { name: "Details", panel: h("div", null, details(document)) },
    { name: "Download", panel: h("div", null, takeaway(task, command)) },
  ];
  return [tabs("Result", items).list, items.map((item) => item.panel)];
}

export function stationView(about, draft) {
  const typed = (draft.options = Object.fromEntries(Object.entries(draft.options ?? {}).filter(([key]) => key in about.station)));
  const [questions, status, detected, result, files] = [h("div"), h("p.status", { role: "status" }), h("div"), h("div"), h("ul.plain")];
  const reading = h("details.detected", { open: true, hidden: true }, h("summary", null, "What was detected"), detected);
  const task = () => structuredClone({ draft: draft.id, subject: { kind: "station", files: draft.files, options: typed } });
  const progress = progressBar(() => stop("Cancelled.", "cancelled"), 0);
  const form = stationForm(about, typed, outdate, check);
  let [control, others] = [null, []];

  function ask(all) {
    const isGone = all.some(({ message }) => message.endsWith(": no such file"));
    form.ask(all);
    fill(questions,
      isGone && h("p.warning", null, "Dropped files are removed when mcunc stops. Drop them here again."),
      all.length > 0 && h("div.refusal.gentle", null, h("strong", null, "Before it can run"), bullets(all.map(({ message }) => sentence(message)))));
    return all.length > 0;
  }

  const checks = new Latest(({ detected: found, lines, headings, ready, problems, fault }, isLatest) => {
    if (!isLatest) return;
    if (headings) form.offer(headings);
    if (found) fill(detected, detection(found, lines));
    if (!(ready || problems || fault) || element.dataset.state !== "reading") return;
    const isAsked = ask(problems ?? (fault ? [{ message: fault }] : []));
    reading.hidden = !detected.firstChild;
    [status.textContent, element.dataset.state] = isAsked ? ["", "asking"] : [result.firstChild ? "The result below is from before. Press Run." : "Nothing is missing. Press Run.", "ready"];
  }, Infinity);

  function stop(why, state) {
    control?.abort();
    progress.end();
    [status.textContent, element.dataset.state] = [why, state];
    result.classList.add("stale");
    result.inert = true;
  }

  function outdate() {
    keep(Object.assign(draft, { isOwn: true }));
    checks.outdate();
    stop(result.firstChild ? "The result below is from before. Press Run." : "", "edited");
  }

  function check() {
    if (["running", "answered"].includes(element.dataset.state)) return;
    [status.textContent, element.dataset.state] = ["Reading the files…", "reading"];
    checks.ask({ ...task(), want: "check" });
  }

  async function run(event) {
    event.preventDefault();
    stop("", "running");
    fill(questions);
    const [asked, { signal }] = [task(), (control = new AbortController())];
    progress.begin("Reading and testing the records…");
    side.scrollIntoView({ block: "start" });
    await perform({ ...asked, want: "answer" }, ({ answer, problems, fault, ...rest }) => {
      progress.hear(rest);
      if (problems || fault) (ask(problems ?? [{ message: fault }]), stop("", "asking"));
      if (!answer) return;
      progress.end();
      form.ask([]);
      [reading.open, result.inert, element.dataset.state] = [false, false, "answered"];
      result.classList.remove("stale");
      fill(result, resultOf(asked, answer, signal, exclude));
    }, signal);
  }

  function exclude(dates) {
    form.set("exclude", [typed.exclude?.trim(), ...dates].filter(Boolean).join("\n"));
    editor.requestSubmit();
  }

  async function listFiles() {
    others = (await call(filesOf(draft.id)).catch(() => ({ files: [] }))).files.filter((name) => name.endsWith(".toml"));
    const remove = (name) => () => {
      draft.files = draft.files.filter((other) => other !== name);
      call(filesOf(draft.id, name), "DELETE").catch(() => {});
      changed();
    };
    fill(files,
      draft.files.map((name) => h("li", null, name, draft.files.length > 1 && button("×", remove(name), { "aria-label": `Remove ${name}` }, ".quiet"))),
      others.map((name) => h("li", null, name, h("small", null, " To use it, give its name as a radiometer's calibration."))));
  }

  const changed = () => (outdate(), listFiles(), check());

  async function take(dropped) {
    if (!(await send(about, draft.id, dropped))) return;
    const names = dropped.map((file) => file.name).filter((name) => !name.endsWith(".toml"));
    if (names.length) draft.files = [...new Set([...draft.files.filter((name) => !name.startsWith("example:")), ...names])];
    changed();
  }

  const asSheet = draft.files.length === 1 && /\.(csv|txt|tsv|xlsx?|ods)$/i.test(draft.files[0]) &&
    button("It is a budget sheet", () => openDraft({ id: draft.id, kind: "file", name: draft.files[0], isOwn: true }), {}, ".link");
  const editor = h("form.editor", { "aria-label": "Station", onsubmit: run },
    h("h1", null, "A station's data"),
    files,
    h("div.row", null, filePicker("Add files", take), asSheet),
    form.element,
    h("div.go", null, h("button.primary", { type: "submit" }, "Run")));
  const side = h("section.outcome", { "aria-label": "Result" }, h("h2.unseen", null, "Result"), questions, status, progress.element, reading, result);
  const element = h("div.split.station", null, editor, side);
  return {
    element,
    title: draft.files.length > 1 ? `${draft.files[0]} and ${draft.files.length - 1} more` : draft.files[0],
    take,
    dropHint: "Drop to add to this station: data, or a calibration",
    open: () => (listFiles(), check()),
    close: () => (control?.abort(), checks.cancel()),
  };
}
