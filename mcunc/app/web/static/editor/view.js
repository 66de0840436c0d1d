// A budget that is edited, as a form or as TOML, beside its answer.

import { answerPane } from "../answer/pane.js";
import { button, fill, h, labelled, notice, reveal, showTitle, tabs } from "../dom.js";
import { newDraftId } from "../drafts.js";
import { filePicker, openAsBudget, openFiles, send } from "../files.js";
import { clearProblems, markProblem } from "../problems.js";
import { call, filesOf } from "../server.js";
import { bullets, fieldFor as fieldAskedFor, listed, namesFiles, stem } from "../words.js";
import { Budget, at, isTable } from "./budget.js";
import { budgetForm, nearest } from "./form.js";
import { openQuestions } from "./presets.js";
import { slider } from "./slider.js";
import { inFormWords } from "./wording.js";

const UNNAMED = "budget.toml"; // the name of a draft that was not made from a file
const QUIET = 350; // milliseconds before a half-typed entry is called wrong

/** Returns a gentle problem for each thing that must be typed before there is anything to evaluate. */
function stillToType({ document, names, isReadable }) {
  const gap = (path, brief, message) => ({ path, brief, message, isGentle: true });
  if (!["equations", "model", "outputs", "fit"].some((key) => key in document)) {
    return [gap(["equations"], "", "Type an equation, like G = V / R. Its inputs then appear.")];
  }
  const lacking = isReadable && !document.fit ? names.lacking : [];
  const gaps = lacking.map((name) => gap(["inputs", name, "value"], "give it a value", `Give ${name} a value.`));
  const isUnsolved = isReadable && names.balances > Object.keys(document.unknowns ?? {}).length;
  return isUnsolved ? [gap(["unknowns"], "choose the input to solve for", "The equation has no single name on its left. Choose the input to solve for."), ...gaps] : gaps;
}

/** Whether a file's name matches the last part of a path, in which * and ? are wildcards. */
function matchesFile(pattern, name) {
  const literal = pattern.split(/[/\\]/).at(-1).replace(/[.+^${}()|[\]]/g, "\\$&");
  return new RegExp(`^${literal.replaceAll("?", ".").replace(/\*+/g, ".*")}$`).test(name);
}

/** Returns the name under which a budget is listed: the user's title, or else its file's name or its equations. */
function titleOf({ name, origin }, { title, equations = [], model }) {
  if (title && title !== origin?.name) return String(title); // a sheet with no title has its file's name
  if (name !== UNNAMED) return stem(name);
  const text = [model ?? [], equations].flat().join("; ");
  return text.length > 60 ? `${text.slice(0, 59)}…` : text || "New budget";
}

/** Returns the name under which a budget is downloaded, like "Shunt-resistor.toml" or "budget-of-G.toml". */
function fileNameOf({ draft, document, names }) {
  const words = String(document?.title || `budget${names.results.length ? ` of ${names.results.at(-1)}` : ""}`).match(/[\p{L}\p{N}]+/gu);
  return draft.name === UNNAMED && words ? `${words.join("-").slice(0, 60)}.toml` : draft.name;
}

function selectLine(textarea, number) {
  const start = textarea.value.split("\n").slice(0, number - 1).reduce((sum, line) => sum + line.length + 1, 0);
  const end = textarea.value.indexOf("\n", start);
  textarea.focus();
  textarea.setSelectionRange(start, end < 0 ? textarea.value.length : end);
}

/** Returns the notes on how the budget was made from a file, with links to the file's other budgets. */
function originOf({ id, origin: { name, warnings = [], notes, parts = [], draft = id } }) {
  const other = ({ sheet, title }) => h("li", null, button(`Open ${title}`, () => openAsBudget(draft, { kind: "file", name, sheet }), {}, ".link"));
  const count = warnings.length + notes.length;
  return h("details.origin", { open: warnings.length > 0 },
    h("summary", null, `Made from ${name}${count ? `, with ${count} note${count > 1 ? "s" : ""} on that file as it was opened` : ""}`),
    bullets([...warnings, ...notes]) || h("p", null, "Nothing in it was left out or in doubt."),
    parts.length > 0 && h("ul.plain", null, parts.map(other)));
}

export function budgetView(about, draft) {
  const budget = new Budget(about, draft);
  const form = budgetForm(about, budget, (files) => add(files));
  const textarea = h("textarea.toml", { spellcheck: "false", autocapitalize: "off", wrap: "off", value: draft.text, oninput: () => budget.type(textarea.value) });
  const unreadable = h("p.warning", { hidden: true }, "The form waits until the TOML can be read. ", button("Go to the TOML tab", () => editors.show("TOML"), {}, ".link"));
  const locked = h("p.warning", { hidden: true }, "The form has edits that are not in this text yet. They are kept, and the text can be edited once mcunc has written them in.");
  const panels = [h("div", null, unreadable, form.element), h("div", null, locked, labelled("The same scenario, as its file", textarea, "", ".above"))];
  const editors = tabs("Editor", [{ name: "Form", panel: panels[0] }, { name: "TOML", panel: panels[1] }]);
  const beside = h("p.note");
  const sliding = slider(form);
  const fileName = () => fileNameOf(budget);
  let [timer, problems, isRestoring, isClosed] = [0, [], false, false];

  const fieldFor = ({ path, question }) => budget.document && (fieldAskedFor(question) || nearest(form.element, path));

  function goTo(problem) {
    const target = fieldFor(problem);
    editors.show(target ? "Form" : "TOML");
    if (target) reveal(target);
    else selectLine(textarea, Number(problem.message.match(/line (\d+)/)?.[1] ?? 1));
  }

  function showProblems(reported) {
    clearTimeout(timer);
    const show = () => {
      panels.forEach(clearProblems);
      problems = reported.map((problem) => (budget.document ? inFormWords(problem, form, fieldFor(problem)) : problem));
      problems.forEach((problem, n) => {
        const target = fieldFor(problem);
        const isExact = target?.dataset.path || target?.dataset.place === JSON.stringify(problem.path);
        if (target && problem.brief) markProblem(target, problem.question ?? (isExact ? problem.brief : problem.message), problem.isGentle, problem.answers);
        markProblem(textarea, problem.question ?? reported[n].message, problem.isGentle, reported[n].answers);
      });
      if (reported.length) pane.refuse(panels[0].hidden ? reported.map((problem, n) => ({ ...problem, question: problems[n].question })) : problems);
    };
    if (reported.length) timer = setTimeout(show, QUIET);
    else if (problems.length) show();
  }

  const pane = answerPane(about, {
    controls: sliding.element,
    goTo,
    onproblems: showProblems,
    onledger: (ledger) => budget.document && (form.showLedger(ledger), sliding.follow(ledger)),
    unsized: (ledger) => ledger.filter(({ name, use, detail }) => use === "used" && detail === "exact" && isTable(at(budget.document, ["inputs", name]))).map(({ name }) => name),
    axis: sliding.axis,
    settled: () => budget.settled,
    text: () => budget.text,
    name: fileName,
    folder: () => budget.folder,
    questions: {
      get: (study) => budget.aside(["study", study]),
      set: (study, texts) => (Object.assign(budget.aside(["study", study]), texts), budget.history.record(`${study} ${texts.table ?? ""}`)),
    },
  });

  /** Stores the name for the start page. This needs no answer from the server, which may be down. */
  function retitle() {
    if (!budget.document) return;
    const title = titleOf(draft, budget.document);
    if (title !== draft.title) {
      draft.title = title;
      budget.history.store();
    }
    showTitle(title);
  }

  budget.addEventListener("restored", () => ((isRestoring = true), listFiles()));

  budget.addEventListener("edited", () => {
    clearTimeout(timer);
    form.element.inert = isRestoring || !draft.document; // until what was typed as TOML has reached it
    textarea.readOnly = !budget.isTextCurrent;
    pane.outdate();
    retitle();
  });

  budget.addEventListener("synced", ({ detail: { isLatest, isFromText, before } }) => {
    if (isClosed) return;
    const isFirst = !form.element.querySelector("[data-path]");
    if (textarea.value !== budget.text && (!isFromText || isRestoring)) textarea.value = budget.text;
    textarea.readOnly = !budget.isTextCurrent;
    locked.hidden = budget.isTextCurrent || !budget.problems.length;
    [unreadable.hidden, form.element.hidden, form.element.inert] = [Boolean(budget.document), !budget.document, false];
    retitle();
    const isNew = isFromText || isRestoring || isFirst;
    if (budget.problems.length) {
      if (isNew && budget.document) form.draw();
      isRestoring &&= !isLatest;
      pane.cancel();
      return showProblems(budget.problems);
    }
    if (!isNew && form.followRenamed(before)) isLatest = false;
    if (isNew) form.draw();
    else form.follow();
    if (isFirst && !budget.text) form.element.querySelector("textarea").focus();
    isRestoring &&= !isLatest;
    beside.hidden = !namesFiles(budget.text);
    pane.ask({ draft: budget.folder, subject: { kind: "budget", name: fileName(), text: budget.text } }, { gaps: stillToType(budget), questions: openQuestions(form.fields), isLatest });
  });

  const storedFiles = async () => (await call(filesOf(budget.folder)).catch(() => ({ files: [] }))).files;

  async function listFiles() {
    const others = (await storedFiles()).filter((name) => name !== draft.name);
    fill(beside, others.length > 0 && `Files that it can read: ${listed(others)}. `, filePicker("Add the files that the scenario names", add, ".link"));
  }

  /** Puts files in a new version of the budget's folder, so that Undo can return to the earlier one. Returns whether they arrived. */
  async function add(files) {
    const [present, folder] = [await storedFiles(), draft.id + newDraftId()];
    if (!(await send(about, folder, files, { replaces: true }))) return false;
    if (!(await call(`${filesOf(folder)}?from=${budget.folder}`, "POST").catch((error) => notice(error.message)))) return false;
    const replaced = files.map((file) => file.name).filter((name) => present.includes(name));
    if (replaced.length) notice(`The budget now reads the ${listed(replaced)} that you dropped last. Undo brings the earlier back.`);
    draft.folder = folder;
    budget.history.record();
    await Promise.all([listFiles(), budget.sync()]);
    return true;
  }

  /** Files that the scenario names belong to it. Any others are opened on their own. */
  function take(files) {
    if (pane.take(files)) return;
    const { include, data, inputs } = budget.document ?? {};
    const ofInputs = Object.values(isTable(inputs) ? inputs : {}).flatMap((entry) => [entry?.from, entry?.samples]);
    const patterns = [include, data?.files, ofInputs].flat().filter((name) => typeof name === "string");
    return files.some((file) => patterns.some((pattern) => matchesFile(pattern, file.name))) ? add(files) : openFiles(about, files);
  }

  const editor = h("section.editor", { "aria-label": "Budget" }, h("h1.unseen", null, "Budget"), h("div.bar", null, editors.list, budget.history.buttons), draft.origin && originOf(draft), panels, beside);
  return {
    element: h("div.split", null, pane.skip, editor, pane.element),
    title: draft.title || draft.name,
    take,
    dropHint: "Drop to open, or to add the files that this budget names",
    open: () => (listFiles(), budget.sync()),
    close: () => ((isClosed = true), clearTimeout(timer), budget.close(), pane.close()),
  };
}
