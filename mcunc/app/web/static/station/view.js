// The files of a station or a calibration: what was detected, the form for the rest, and the result.
// A result belongs to the subject that was run, and is shown as current only while the form states it.

import { blocks, conclusions, details, warnings } from "../answer/document.js";
import { figuresOf } from "../answer/figures.js";
import { progressBar } from "../answer/progress.js";
import { recordsOf } from "../answer/records.js";
import { takeaway } from "../answer/takeaway.js";
import { button, fill, h, labelled, notice, rebuild, select, showTitle, tabs } from "../dom.js";
import { keep, keepForTab, openDraft, storedForTab } from "../drafts.js";
import { filePicker, recognised, send } from "../files.js";
import { Latest, call, filesOf, perform } from "../server.js";
import { bullets, listed, sentence } from "../words.js";
import { stationForm } from "./form.js";
import { COMPONENTS } from "./names.js";

const MOST_COLUMNS = 40;

const detection = ({ lead, body, warnings: doubts, notes }) => [blocks(lead), warnings(doubts), blocks(body), bullets(notes, ".note")];

/** Shows a file's first lines and its columns, so that the user can point at the heading and say what each column is. */
function layoutOf(lines, headings, fields, typed, set) {
  const line = (text, n) => h("div", null, button(n + 1, () => set({ heading: String(n + 1) }), { "aria-label": `Line ${n + 1} is the heading` }, ".quiet"), text);
  const roles = [...COMPONENTS, "signal", "reference"].filter((key) => key in fields);
  const column = (heading, n) => {
    const name = heading && headings.indexOf(heading) === headings.lastIndexOf(heading) ? heading : String(n + 1);
    const times = (typed.time ?? "").split("\n").filter(Boolean);
    const role = times.includes(name) ? "time" : (roles.find((key) => typed[key] === name) ?? "");
    const onchange = ({ target: { value } }) => {
      const others = (typed.time ?? "").split("\n").filter((other) => other && other !== name);
      const cleared = Object.fromEntries(roles.filter((key) => typed[key] === name).map((key) => [key, ""]));
      set({ ...cleared, time: [...others, ...(value === "time" ? [name] : [])].join("\n"), ...(roles.includes(value) && { [value]: name }) });
    };
    const options = [["", "as detected"], ["time", "date or time"], ...roles.map((key) => [key, COMPONENTS.includes(key) ? key.toUpperCase() : key])];
    return labelled(`Column ${n + 1}: ${heading}`, select(options, role, { onchange, "data-key": `column ${n}` }));
  };
  return lines.length > 0 && [
    h("h3", null, "The file begins"),
    h("p.note", null, "If the heading was not found, press the number of its line."),
    h("pre.scroll", { tabindex: 0, role: "group", "aria-label": "The first lines of the file" }, lines.map(line)),
    h("div.grid", null, headings.slice(0, MOST_COLUMNS).map(column)),
  ];
}

/** `exclude` runs the station again without the given dates. */
function suspectDaysButton({ suspect_days: suspects = [], days: length }, exclude) {
  const days = suspects.filter(({ components, left_out: gaps }) => components.some((name) => !gaps.includes(name)));
  const dates = days.flatMap(({ date, components }) => components.map((name) => `${name}=${date}`));
  const isAnyLeft = days.length < length;
  return days.length > 0 && isAnyLeft && h("p", null, button(`Run again without the suspect day${days.length > 1 ? "s" : ""}`, () => exclude(dates)));
}

function resultOf(task, answer, signal, exclude) {
  const { document, series } = answer;
  const summary = [conclusions(document), warnings(document.warnings), suspectDaysButton(answer, exclude)];
  const pictures = h("div");
  const items = [
    { name: series ? "Totals and records" : "Responsivity", panel: h("div", null, summary, series ? recordsOf(task, answer, signal) : figuresOf(task, signal)) },
    series && { name: "Figures", panel: pictures, onshow: () => pictures.firstChild || pictures.append(figuresOf(task, signal)) },
    { name: "Details", panel: h("div", null, details(document)) },
    { name: "Download", panel: h("div", null, takeaway(task, answer)) },
  ].filter(Boolean);
  return [tabs("Result", items).list, items.map((item) => item.panel)];
}

/** The element's `data-state` is "reading", "asking", "ready", "edited", "running", "answered" or "cancelled". */
export function stationView(about, draft) {
  const [isStation, fields, typed] = [draft.kind === "station", about[draft.kind], (draft.options ??= {})];
  const [questions, status, detected, result, files] = [h("div"), h("p.status", { role: "status" }), h("div"), h("div"), h("ul.plain")];
  const reading = h("details.detected", { open: true, hidden: true }, h("summary", null, "What was detected"), detected);
  const progress = progressBar(cancel, 0);
  const form = stationForm(fields, typed, edited, check);
  const title = () => (draft.files.length > 1 ? `${draft.files[0]} and ${draft.files.length - 1} more` : draft.files[0]);
  let [running, shown] = [null, null]; // each has the `key` of its subject, and the `control` that ends its requests

  function task() {
    const options = Object.fromEntries(Object.keys(fields).filter((key) => typed[key]).map((key) => [key, typed[key]]));
    return { draft: draft.id, subject: { kind: draft.kind, files: [...draft.files], options } };
  }
  const key = () => JSON.stringify(task());
  const isCurrent = (run) => run?.key === key();

  function show(state, text = "") {
    element.dataset.state = running ? "running" : isCurrent(shown) ? "answered" : state;
    result.inert = !isCurrent(shown);
    result.classList.toggle("stale", result.inert);
    const ofRun = running ? !isCurrent(running) && "The form has changed. This run goes on with the form as it was." : shown && result.inert && "The result below is from before the last change.";
    status.textContent = [text, ofRun].filter(Boolean).join(" ");
  }

  function ask(problems) {
    const isGone = problems.some(({ message }) => message.endsWith(": no such file"));
    form.ask(problems);
    fill(questions,
      isGone && h("p.warning", null, "Dropped files are removed when mcunc stops. Drop them here again."),
      problems.length > 0 && h("div.refusal.gentle", null, h("strong", null, "Before it can run"), bullets(problems.map(({ message }) => sentence(message)))));
  }

  const checks = new Latest(({ detected: report, lines, headings, ready, problems, fault }, isLatest) => {
    if (!isLatest) return;
    if (headings) form.offer(headings);
    if (report) rebuild(detected, detection(report), layoutOf(lines, headings, fields, typed, enter));
    reading.hidden = !detected.firstChild;
    if (!(ready || problems || fault) || isCurrent(running) || isCurrent(shown)) return;
    ask(problems ?? (fault ? [{ message: fault }] : []));
    if (element.dataset.state === "cancelled") return;
    const stopped = storedForTab(draft.id).isUnfinished && !running ? "The last run stopped when the page was left. " : "";
    const readiness = detected.querySelector(".warning") ? "It can run, but read the warnings below." : "Nothing is missing. Press Run.";
    show(ready ? "ready" : "asking", stopped + (ready ? readiness : ""));
  }, Infinity);

  function edited() {
    keep(Object.assign(draft, { isOwn: true }));
    checks.outdate();
    if (isCurrent(shown)) ask([]);
    show("edited");
  }

  function enter(entries) {
    for (const [field, text] of Object.entries(entries)) if (text !== (typed[field] ?? "")) form.set(field, text);
    check();
  }

  function check() {
    checks.ask({ ...task(), want: "check" });
    if (!running && !isCurrent(shown)) show("reading", "Reading the files…");
  }

  /** Ends the run that is under way, and stores whether it gave a result. */
  function endRun(isDone) {
    keepForTab(draft.id, { finished: (isDone ? running : shown)?.key });
    if (!isDone) running.control.abort();
    running = null;
    progress.end();
  }

  function cancel() {
    endRun(false);
    show("cancelled", "Cancelled.");
  }

  function run(doing = "Reading and testing the records…") {
    running?.control.abort();
    const [asked, started] = [task(), (running = { key: key(), control: new AbortController() })];
    ask([]);
    show("running");
    progress.begin(doing);
    perform({ ...asked, want: "answer" }, ({ answer, problems, fault, ...rest }) => {
      progress.hear(rest);
      if (!(answer || problems || fault)) return;
      endRun(Boolean(answer));
      if (answer) {
        shown?.control.abort();
        [shown, reading.open] = [started, false];
        fill(result, resultOf(asked, answer, started.control.signal, exclude));
      } else if (isCurrent(started)) ask(problems ?? [{ message: fault }]);
      show(isCurrent(started) ? "asking" : "edited", answer || isCurrent(started) ? "" : "The run of the form as it was gave no result.");
    }, started.control.signal);
  }

  function submit(event) {
    event.preventDefault();
    keepForTab(draft.id, { isUnfinished: true });
    side.scrollIntoView({ block: "start" });
    run();
  }

  function exclude(dates) {
    form.set("exclude", [typed.exclude?.trim(), ...dates].filter(Boolean).join("\n"));
    editor.requestSubmit();
  }

  async function listFiles() {
    const { files: stored } = await call(filesOf(draft.id)).catch(() => ({ files: [] }));
    const remove = (name) => async () => {
      draft.files = draft.files.filter((other) => other !== name);
      await call(filesOf(draft.id, name), "DELETE").catch(() => {});
      // Another file may come to have this name, so no earlier run is current again.
      for (const earlier of [running, shown].filter(Boolean)) earlier.key = "";
      keepForTab(draft.id, {});
      filesChanged();
    };
    const uses = isStation ? COMPONENTS.map((name) => [`${name}_calibration`, `Use for ${name.toUpperCase()}`]) : [["instruments", "Use for the instruments"]];
    const use = (name) => uses.map(([field, text]) => button(text, () => enter({ [field]: name }), {}, ".quiet"));
    fill(files,
      draft.files.map((name) => h("li", null, name, draft.files.length > 1 && button("×", remove(name), { "aria-label": `Remove ${name}` }, ".quiet"))),
      stored.filter((name) => name.endsWith(".toml")).map((name) => h("li", null, name, h("div", null, use(name)))));
  }

  function filesChanged() {
    showTitle(title());
    edited();
    listFiles();
    check();
  }

  async function take(dropped) {
    const sent = await send(about, draft.id, dropped);
    if (!sent) return;
    const candidates = sent.names.filter((name) => !name.endsWith(".toml"));
    const opened = candidates.length ? await recognised(draft.id, candidates).catch((error) => ({ unopened: [error.message] })) : {};
    const names = opened.files ?? (opened.kind === "file" ? candidates : []); // the form may yet make sense of a table
    const unopened = opened.kind === "file" ? [] : opened.kind === "budget" ? [`${listed(candidates)} is a budget; open it from the start page.`] : (opened.unopened ?? []);
    if (names.length) draft.files = [...new Set([...draft.files.filter((name) => !name.startsWith("example:")), ...names])];
    notice([...sent.remarks, ...unopened].join("\n"));
    filesChanged();
  }

  function open() {
    listFiles();
    if (storedForTab(draft.id).finished === key()) run("Fetching the last result…");
    else check();
  }

  function close() {
    for (const ended of [running, shown]) ended?.control.abort();
    checks.cancel();
  }

  const reopen = (text, changes) => button(text, () => openDraft({ ...draft, ...changes }), {}, ".link");
  const maybeSheet = draft.files.length === 1 && /\.(csv|txt|tsv|xlsx?|ods)$/i.test(draft.files[0]);
  const editor = h("form.editor", { "aria-label": isStation ? "Station" : "Calibration", onsubmit: submit },
    h("h1", null, isStation ? "A station's data" : "A calibration"),
    files,
    h("div.row", null,
      filePicker("Add files", take),
      isStation ? reopen("It is a calibration", { kind: "calibration" }) : reopen("It is a station's data", { kind: "station" }),
      maybeSheet && reopen("It is a budget sheet", { kind: "file", name: draft.files[0] })),
    form.element,
    h("div.go", null, h("button.primary", { type: "submit" }, "Run")));
  const side = h("section.outcome", { "aria-label": "Result" }, h("h2.unseen", null, "Result"), questions, status, progress.element, reading, result);
  const element = h("div.split.station", null, editor, side);
  return { element, title: title(), take, dropHint: "Drop to add data, or a .toml file of the instruments", open, close };
}
