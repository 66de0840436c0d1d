// The studies of a budget. Each runs when its tab is chosen, on a suggested question that can then be changed.
//
// A study's question has `fields` to put on the page, `controls` by the key under which their text is
// remembered, `suggest` for the texts to start with, and `asked` to turn the texts into the study's arguments.

import { fill, h, labelled, notice, select, textInput } from "../dom.js";
import { filePicker, send } from "../files.js";
import { clearProblems, markProblem } from "../problems.js";
import { bullets, figure, notANumber } from "../words.js";
import { conclusions, details, warnings } from "./document.js";
import { figuresOf } from "./figures.js";
import { LongRun } from "./progress.js";
import { movable, roundStep, usualRange } from "./ranges.js";
import { takeaway } from "./takeaway.js";

const SWEEP_POINTS = 20;

/** Returns why a step does not lead from one number to the other, if it does not. */
function wrongStep(from, to, step) {
  if (step === 0) return "the step cannot be 0";
  return (to - from) / step < 0 ? `to go from ${from} to ${to}, the step must be ${to > from ? "positive" : "negative"}` : "";
}

function sweepQuestion(context, remember) {
  const inputs = () => movable(context.ledger());
  const over = (name, { from, to }) => ({ input: name, from: String(from), to: String(to), step: String(roundStep((to - from) / SWEEP_POINTS)) });
  const overUsualRange = (input) => over(input.name, usualRange(input));
  const input = select([], "", { onchange: () => remember(overUsualRange(inputs().find(({ name }) => name === input.value))) });
  const [from, to, step] = [textInput(), textInput(), textInput()];
  return {
    fields: [labelled("Input", input), labelled("From", from), labelled("To", to), labelled("Step", step)],
    controls: { input, from, to, step },
    suggest(typed) {
      const names = inputs().map(({ name }) => name);
      if (names.join() !== [...input.options].map(({ value }) => value).join()) fill(input, names.map((name) => h("option", { value: name }, name)));
      if (names.includes(typed.input)) return typed;
      const slid = context.axis?.();
      return slid ? over(slid.name, slid) : names.length ? overUsualRange(inputs()[0]) : {};
    },
    lacking: (texts) => !texts.input && "This budget has no input whose value can be swept.",
    faults: () => [[from, notANumber(from.value)], [to, notANumber(to.value)], [step, notANumber(step.value) || wrongStep(+from.value, +to.value, +step.value)]],
    asked: (texts) => ({ axes: { [texts.input]: [texts.from, texts.to, texts.step].map((text) => text?.trim()).join(":") } }),
  };
}

function targetQuestion(context) {
  const expanded = textInput();
  return {
    fields: [labelled("Expanded uncertainty to reach", expanded, "Like 2%, 200 ppm, 0.002 A, or a number in the result's unit.", ".wide")],
    controls: { expanded },
    /** Suggests four fifths of the present expanded uncertainty. */
    suggest(typed) {
      const output = context.output();
      if ("expanded" in typed || !output?.expanded) return typed;
      const percent = (80 * output.expanded) / Math.abs(output.value);
      const isRelative = percent < 50 && percent > 1e-4 && !/^(°C|°F|%)$/.test(output.unit);
      return { expanded: isRelative ? `${figure(percent, 2)}%` : figure(0.8 * output.expanded, 2) };
    },
    // Only the number is checked here. The engine reads the unit after it.
    faults: () => [[expanded, notANumber(expanded.value.replace(/(?<=\d)(\s+[^\d\s]|[^\d\s.,eE+-]).*$/, ""))]],
    asked: (texts) => ({ expanded: (texts.expanded ?? "").trim() }),
  };
}

function tableQuestion(context, remember, run) {
  const [table, labels] = [textInput({ readonly: "", placeholder: "none yet" }), textInput()];
  async function take(files) {
    if (files.length > 1) return notice("Drop one table at a time.");
    const sent = await send(context.about, context.folder(), files);
    if (!sent) return;
    remember({ table: sent.names[0], labels: labels.value });
    run();
  }
  return {
    fields: [labelled("Table", table, "", ".wide"), filePicker("Choose a table", take), labelled("Columns that are only labels", labels, "Needed only where a label looks like an input.", ".whole")],
    controls: { table, labels },
    take,
    lacking: (texts) => !texts.table && "Drop a table with a row for each instrument. A column that is named like an input (R) or a source (R.calibration) sets it. The other columns are labels.",
    asked: (texts) => ({ table: texts.table, labels: (texts.labels ?? "").split(",").map((label) => label.trim()).filter(Boolean) }),
  };
}

export const STUDIES = {
  sweep: { tab: "Sweep", purpose: "Where does the linear budget stop holding?", question: sweepQuestion },
  shapes: { tab: "Shapes", purpose: "What would other distributions, or a correlation, change?" },
  bounds: { tab: "Bounds", purpose: "How wide could the interval be, if the distributions are not known?" },
  each: { tab: "Instruments", purpose: "What does this budget give for each instrument of a table?", question: tableQuestion },
  target: { tab: "Target", purpose: "What must I improve to reach a target?", question: targetQuestion },
};

/**
 * Returns the tab of the study `name`. The `context` gives the budget's `task` (null unless it is answered), a promise
 * that it has `settled`, its `ledger`, `output` and `folder`, and the `questions` that the user has typed.
 */
export function studyPanel(name, context) {
  const question = STUDIES[name].question?.(context, remember, run) ?? {};
  const controls = Object.entries(question.controls ?? {});
  const [status, refusal, result] = [h("p.status", { role: "status" }), h("div"), h("div")];
  const submit = h("button", { type: "submit" }, "Run");
  const texts = () => Object.fromEntries(controls.map(([key, control]) => [key, control.value]));
  const task = () => context.task() && { ...context.task(), study: { name, ...question.asked?.(texts()) } };
  let refused = null; // the task that the refusal is about

  const study = new LongRun(context.draftId, name, {
    onanswer(asked, answer, signal) {
      const { document } = answer;
      const [figures, tables, files] = [figuresOf(asked, signal), details(document), takeaway(asked, answer)];
      // For a table of instruments, the rows and their reports are what was asked for.
      fill(result, conclusions(document), warnings(document.warnings), name === "each" ? [files, tables, figures] : [figures, tables, files]);
    },
    onproblems(asked, problems) {
      refused = JSON.stringify(asked);
      fill(refusal, h("div.refusal", null, bullets(problems.map((problem) => problem.question ?? problem.message))));
    },
    onchange: refresh,
  });
  const onsubmit = (event) => (event.preventDefault(), run());
  const oninput = ({ target }) => target.matches("input[type=text]") && remember(texts());
  const form = h("form.row", { onsubmit, oninput }, question.fields, submit);
  const panel = h("div.study", null, h("p.question", null, STUDIES[name].purpose), form, study.element, status, refusal, result);
  let resumed = null; // a promise that the last result has been fetched

  /** Shows the present question, and greys a result that answers another question or another budget. */
  function refresh() {
    if (context.task()) {
      const typed = context.questions.get(name);
      const shown = question.suggest?.(typed) ?? typed;
      for (const [key, control] of controls) if (control.value !== (shown[key] ?? "")) control.value = shown[key] ?? "";
    }
    result.inert = !study.isAnswered(task());
    result.classList.toggle("stale", result.inert);
    refusal.hidden = refused !== JSON.stringify(task());
    submit.textContent = result.firstChild ? "Run again" : "Run";
    submit.hidden = !controls.length && (study.isRunning || !result.inert);
    if (context.isWorking()) return;
    const lacking = context.task() ? question.lacking?.(texts()) : "The budget must have an answer first.";
    status.textContent = [lacking, study.remark(task(), controls.length ? "budget or the question" : "budget")].filter(Boolean).join(" ");
  }

  function remember(typed) {
    context.questions.set(name, typed);
    clearProblems(form);
    refresh();
  }

  async function run() {
    await context.settled();
    clearProblems(form);
    if (!task() || question.lacking?.(texts()) || study.isClosed) return;
    const faults = (question.faults?.() ?? []).filter(([, fault]) => fault);
    for (const [control, fault] of faults) markProblem(control, fault);
    refused = null;
    if (!faults.length) study.start(task());
  }

  async function onshow() {
    await Promise.all([resumed, context.settled()]);
    refresh();
    if (!panel.hidden && !study.isRunning && !study.isAnswered(task())) run();
  }

  return { name: STUDIES[name].tab, panel, take: question.take, onshow, refresh, resume: () => (resumed = study.resume()), close: () => study.close() };
}
