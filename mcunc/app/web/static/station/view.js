// The view of a station or a calibration: its files, the form for what they do not say, and the result.
// A result belongs to the form that was run, and is shown as current only while the form is the same.

import { blocks, conclusions, details, warnings } from "../answer/document.js";
import { figuresOf } from "../answer/figures.js";
import { LongRun } from "../answer/progress.js";
import { recordsOf } from "../answer/records.js";
import { takeaway } from "../answer/takeaway.js";
import { button, fill, h, notice, rebuild, showTitle, tabs } from "../dom.js";
import { History, openDraft } from "../drafts.js";
import { filePicker, isToml, recognised, send, titleOfFiles, withoutCopies } from "../files.js";
import { Latest } from "../server.js";
import { bullets, sentence } from "../words.js";
import { LAYOUT_KEYS, layoutOf, stationForm } from "./form.js";
import { COMPONENTS } from "./names.js";

/** Returns the button that runs the station again without its suspect days, if any of their values still count. */
function suspectDaysButton({ suspect_days: suspects = [], days: daysInAll }, exclude) {
  const days = suspects.filter(({ components, left_out: gaps }) => components.some((name) => !gaps.includes(name)));
  const dates = days.flatMap(({ date, components }) => components.map((name) => `${name}=${date}`));
  const isAnyDayLeft = days.length < daysInAll;
  return days.length > 0 && isAnyDayLeft && h("p", null, button(`Run again without the suspect day${days.length > 1 ? "s" : ""}`, () => exclude(dates)));
}

function resultOf(task, answer, signal, exclude) {
  const { document, series } = answer;
  const summary = [conclusions(document), warnings(document.warnings), suspectDaysButton(answer, exclude)];
  const forStation = h("p.note", null, "For a station, take the calibration file under Download, and drop it together with the station's data.");
  const pictures = h("div");
  const items = [
    { name: series ? "Totals and records" : "Responsivity", panel: h("div", null, summary, series ? recordsOf(task, answer, signal) : [figuresOf(task, signal), forStation]) },
    series && { name: "Figures", panel: pictures, onshow: () => pictures.firstChild || pictures.append(figuresOf(task, signal)) },
    { name: "Details", panel: h("div", null, details(document)) },
    { name: "Download", panel: h("div", null, takeaway(task, answer)) },
  ].filter(Boolean);
  return [tabs("Result", items).list, items.map((item) => item.panel)];
}

/**
 * The draft has the names of its data `files` and of its `tomlFiles`, and the form's `options`.
 * The element's `data-state` is "reading", "asking", "ready", "edited", "running" or "answered".
 */
export function stationView(about, draft) {
  draft.options ??= {};
  draft.tomlFiles ??= [];
  const [isStation, fields] = [draft.kind === "station", about[draft.kind]];
  const [questions, status, detected, result, files] = [h("div"), h("p.status", { role: "status" }), h("div"), h("div"), h("ul.plain.files")];
  const reading = h("details.detected", { open: true, hidden: true }, h("summary", null, "How the files are read"), detected);
  const layout = h("details.layout", { hidden: true }, h("summary", null, "The first lines, and what each column is"), h("div"));
  const form = stationForm(fields, draft, (key) => (history.record(key), edited()), check);
  const history = new History(draft, ["files", "tomlFiles", "options"], showDraft);
  let formState = "reading"; // what is known of the form as it now stands

  function task() {
    const options = Object.fromEntries(Object.keys(fields).filter((key) => draft.options[key]).map((key) => [key, draft.options[key]]));
    return { draft: draft.id, subject: { kind: draft.kind, files: [...draft.files], options } };
  }

  function showState(state = formState) {
    const isAnswered = run.isAnswered(task());
    formState = state;
    element.dataset.state = run.isRunning ? "running" : isAnswered ? "answered" : state;
    result.inert = !isAnswered;
    result.classList.toggle("stale", !isAnswered);
    const readiness = detected.querySelector(".warning") ? "It can run, but read the warnings below." : "Nothing is missing. Press Run.";
    const ofForm = { reading: "Reading the files…", ready: readiness }[element.dataset.state];
    status.textContent = [run.remark(task()), ofForm].filter(Boolean).join(" ");
  }

  function ask(problems) {
    const isGone = problems.some(({ message }) => message.includes(": no such file"));
    form.ask(problems);
    fill(questions,
      isGone && h("p.warning", null, "Dropped files are removed when mcunc stops. Drop them here again."),
      problems.length > 0 && h("div.refusal.gentle", null, h("strong", null, "Before it can run"), bullets(problems.map(({ question, message }) => question ?? sentence(message)))));
    const layoutFlags = LAYOUT_KEYS.map((key) => fields[key]?.flag);
    layout.open ||= problems.some(({ question }) => question?.remedies.some(({ flags }) => layoutFlags.includes(flags[0])));
  }

  const checks = new Latest(({ detected: report, lines, headings, ready, problems, fault }, isLatest) => {
    if (!isLatest) return;
    if (report) {
      form.offer(headings);
      fill(detected, blocks(report.lead), warnings(report.warnings), blocks(report.body), bullets(report.notes, ".note"));
      rebuild(layout.lastChild, layoutOf(lines, headings, fields, draft, enter));
      reading.open ||= report.warnings.length > 0 && !run.isAnswered(task()); // an answer has its own warnings
      [reading.hidden, layout.hidden] = [!detected.firstChild, !lines.length && !headings.length];
    }
    if (!(ready || problems || fault)) return;
    ask(problems ?? (fault ? [{ message: fault }] : []));
    showState(ready ? "ready" : "asking");
  }, Infinity);

  const run = new LongRun(draft.id, draft.kind, {
    onanswer(asked, answer, signal) {
      reading.open = layout.open = false;
      fill(result, resultOf(asked, answer, signal, exclude));
    },
    onproblems(asked, problems) {
      if (JSON.stringify(asked) !== JSON.stringify(task())) return;
      ask(problems);
      formState = "asking";
    },
    onchange: showState,
  });

  function edited() {
    checks.outdate();
    if (run.isAnswered(task())) ask([]);
    showState("edited");
  }

  function check() {
    checks.ask({ ...task(), want: "check" });
    showState("reading");
  }

  /** Shows a draft that was changed by anything but typing. */
  function showDraft() {
    form.refresh();
    listFiles();
    showTitle(titleOfFiles(draft.files));
    check();
  }

  /** Sets some of the form's options, as one step of undo. */
  function enter(options) {
    Object.assign(draft.options, options);
    history.record();
    showDraft();
  }

  function submit(event) {
    event.preventDefault();
    side.scrollIntoView({ block: "start" });
    run.start(task(), "Reading and testing the records…");
  }

  function exclude(dates) {
    enter({ exclude: [draft.options.exclude?.trim(), ...dates].filter(Boolean).join("\n") });
    editor.requestSubmit();
  }

  /** The server keeps the file, so that Undo can bring it back. */
  function removeFile(name) {
    for (const key of ["files", "tomlFiles"]) draft[key] = draft[key].filter((other) => other !== name);
    enter(Object.fromEntries(Object.keys(draft.options).filter((key) => draft.options[key] === name).map((key) => [key, ""])));
  }

  function listFiles() {
    const uses = isStation ? COMPONENTS.map((name) => [`${name}_calibration`, name.toUpperCase()]) : [["instruments", "the instruments"]];
    const removal = (name) => button("×", () => removeFile(name), { "aria-label": `Remove ${name}` }, ".quiet");
    const use = (name) => ([key, what]) => {
      const isUsed = draft.options[key] === name;
      return button(`${isUsed ? "✓ Used" : "Use"} for ${what}`, () => enter({ [key]: isUsed ? "" : name }), { "aria-pressed": isUsed, "data-key": `${key} ${name}` }, ".remedy");
    };
    rebuild(files,
      draft.tomlFiles.map((name) => h("li", null, h("code", null, name), removal(name), h("div.row", null, uses.map(use(name))))),
      draft.files.map((name) => h("li", null, h("code", null, name), draft.files.length > 1 && removal(name))));
  }

  /** Returns those of the dropped files `names` that hold records, and a sentence on each of the others. */
  async function dataAmong(names) {
    if (!names.length) return { usable: [], unopened: [] };
    const { kind, name, origin, files: usable = [], unopened = [] } = await recognised(draft.id, names).catch((error) => ({ unopened: [error.message] }));
    // A table of an unknown layout can be read once the form states that layout.
    if (kind === "file" && LAYOUT_KEYS.some((key) => draft.options[key])) return { usable: names, unopened: [] };
    const ofBudget = ["file", "budget"].includes(kind) ? [`${origin?.name ?? name} has no times or irradiances that mcunc recognises, and is not added. If it is a budget, open it from the start page.`] : [];
    return { usable, unopened: [...ofBudget, ...unopened] };
  }

  async function take(dropped) {
    const sent = await send(about, draft.id, dropped);
    if (!sent) return;
    const present = draft.files.filter((name) => !name.startsWith("example:"));
    const { usable, unopened } = await dataAmong(sent.names.filter((name) => !isToml(name)));
    const [data, copies] = withoutCopies(present, usable, sent.checksums);
    if (data.length) draft.files = data;
    for (const name of sent.names.filter(isToml)) {
      const fault = await recognised(draft.id, [name]).then(() => "", (error) => error.message);
      if (fault) unopened.push(fault);
      else draft.tomlFiles = [...new Set([...draft.tomlFiles, name])];
    }
    if (run.isClosed) return history.record();
    notice([...sent.remarks, ...copies, ...unopened].join("\n"));
    enter({});
  }

  const reopen = (text, changes) => button(text, () => openDraft({ ...draft, ...changes }), {}, ".link");
  const maybeSheet = draft.files.length === 1 && /\.(csv|txt|tsv|xlsx?|ods)$/i.test(draft.files[0]);
  const editor = h("form.editor", { "aria-label": isStation ? "Station" : "Calibration", onsubmit: submit },
    h("div.bar", null, h("h1", null, isStation ? "A station's data" : "A calibration"), history.buttons),
    files,
    h("div.row", null,
      filePicker("Add files", take),
      isStation ? reopen("It is a calibration", { kind: "calibration" }) : reopen("It is a station's data", { kind: "station" }),
      maybeSheet && reopen("It is a budget sheet", { kind: "file", name: draft.files[0] })),
    form.element,
    h("div.go", null, h("button.primary", { type: "submit" }, "Run")));
  const side = h("section.outcome", { "aria-label": "Result" }, h("h2.unseen", null, "Result"), questions, status, run.element, layout, reading, result);
  const element = h("div.split.station", null, editor, side);
  return {
    element,
    title: titleOfFiles(draft.files),
    take,
    dropHint: isStation ? "Drop to add data, or a calibration file" : "Drop to add data, or a .toml file of the instruments",
    open: () => (showDraft(), run.resume()),
    close: () => (run.close(), checks.cancel(), history.close()),
  };
}
