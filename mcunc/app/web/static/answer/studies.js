// The studies of a budget. Each runs when its tab is chosen, on questions that can then be changed.

import { button, fill, h, labelled, select, textInput } from "../dom.js";
import { filePicker, send } from "../files.js";
import { clearProblems, markProblem } from "../problems.js";
import { perform } from "../server.js";
import { bullets, figure, notANumber, ppmAsPercent } from "../words.js";
import { conclusions, details, warnings } from "./document.js";
import { figuresOf } from "./figures.js";
import { progressBar } from "./progress.js";
import { movable, roundStep, usualRange } from "./ranges.js";
import { takeaway } from "./takeaway.js";

const SWEEP_POINTS = 20;

function sweepQuestions(context) {
  const [from, to, step] = [textInput(), textInput(), textInput()];
  const choice = select([], "", { onchange: () => suggest(inputs().find((input) => input.name === choice.value)) });
  const inputs = () => movable(context.ledger());
  let suggested = "";
  const stated = () => [choice, from, to, step].map((control) => control.value.trim());
  function suggest(input, range = usualRange(input)) {
    [choice.value, from.value, to.value] = [input.name, range.from, range.to];
    step.value = roundStep((range.to - range.from) / SWEEP_POINTS);
  }
  return {
    fields: [labelled("Input", choice), labelled("From", from), labelled("To", to), labelled("Step", step)],
    numbers: [from, to, step],
    prepare() {
      const [name, isTyped] = [choice.value, choice.value && stated().join() !== suggested];
      fill(choice, inputs().map((input) => h("option", { value: input.name }, input.name)));
      const slid = context.axis?.();
      if (isTyped && inputs().some((input) => input.name === name)) return void (choice.value = name);
      if (slid) suggest(slid, slid);
      else if (inputs().length) suggest(inputs()[0]);
      suggested = stated().join();
    },
    asked: () => ({ axes: choice.value ? { [choice.value]: stated().slice(1).join(":") } : {} }),
  };
}

function targetQuestions(context) {
  const wanted = textInput();
  let suggested = "";
  return {
    fields: [labelled("Expanded uncertainty to reach", wanted, "Like 2%, 200 ppm, 0.002 A, or a number in the result's unit.", ".wide")],
    numbers: [wanted],
    mayHaveUnits: true,
    prepare() {
      const { value, expanded } = context.output() ?? {};
      if (wanted.value !== suggested || !expanded) return;
      const share = (80 * expanded) / Math.abs(value);
      wanted.value = suggested = share < 50 && share > 1e-4 ? `${figure(share, 2)}%` : figure(0.8 * expanded, 2);
    },
    asked: () => ({ expanded: ppmAsPercent(wanted.value).trim() }),
  };
}

function tableQuestions(context, run) {
  const [chosen, labels] = [h("span"), textInput()];
  async function take([file]) {
    const base = await context.task();
    const sent = base && (await send(context.about, base.draft, [file]));
    if (!sent) return;
    chosen.textContent = sent.names[0];
    run();
  }
  return {
    fields: [filePicker("Choose a table", take), chosen, labelled("Columns that are only labels", labels, "Needed only where a label looks like an input.", ".wide")],
    take,
    lacking: () => !chosen.textContent && "Drop a table with a row for each instrument. A column that is named like an input (R) or a source (R.calibration) sets it. The other columns are labels.",
    asked: () => ({ table: chosen.textContent, labels: labels.value.split(",").map((label) => label.trim()).filter(Boolean) }),
  };
}

export const STUDIES = {
  sweep: { tab: "Sweep", about: "Where does the linear budget stop holding?", questions: sweepQuestions },
  shapes: { tab: "Shapes", about: "What would other distributions, or a correlation, change?" },
  bounds: { tab: "Bounds", about: "How wide could the interval be, if the distributions are not known?" },
  each: { tab: "Instruments", about: "What does this budget give for each instrument of a table?", questions: tableQuestions },
  target: { tab: "Target", about: "What must I improve to reach a target?", questions: targetQuestions },
};

/** `context` gives the budget's present `task`, `ledger` and `output`. */
export function studyPanel(name, context) {
  const { about } = STUDIES[name];
  const questions = STUDIES[name].questions?.(context, run);
  let [control, ranOn] = [null, null];
  const progress = progressBar(() => stop("Cancelled."), 0);
  const [status, result] = [h("p.status", { role: "status" }), h("div")];
  const onsubmit = (event) => (event.preventDefault(), run());
  const form = h("form.row", { onsubmit, oninput: () => outdate("The question has changed since. Run this again.") }, questions?.fields, h("button", { type: "submit" }, "Run again"));
  const panel = h("div.study", null, h("p.question", null, about), form, progress.element, status, result);

  function stop(why = "") {
    control?.abort();
    progress.end();
    [status.textContent, ranOn] = [why, null];
  }

  function outdate(why) {
    if (!ranOn) return;
    stop(why);
    result.classList.add("stale");
    result.inert = true;
  }

  /** Each field holds one number. The engine reads any unit after it. */
  function isReadable() {
    clearProblems(form);
    const faults = (questions?.numbers ?? []).map((control) => [control, notANumber(questions.mayHaveUnits ? control.value.replace(/(?<=\d)(\s+[^\d\s]|[^\d\s.,eE+-]).*$/, "") : control.value)]).filter(([, fault]) => fault);
    for (const [control, fault] of faults) markProblem(control, fault);
    return !faults.length;
  }

  async function run() {
    stop();
    fill(result);
    const { signal } = (control = new AbortController());
    const base = await context.task();
    if (signal.aborted) return;
    if (!base) return stop("The budget must be complete first.");
    if (questions?.lacking?.()) return stop(questions.lacking());
    if (questions?.numbers?.every((control) => !control.value)) questions.prepare();
    if (!isReadable()) return;
    const task = { ...base, study: { name, ...questions?.asked() } };
    ranOn = base;
    result.classList.remove("stale");
    result.inert = false;
    progress.begin();
    await perform({ ...task, want: "answer" }, ({ answer, problems, fault, ...rest }) => {
      progress.hear(rest);
      if (problems || fault) fill(result, h("div.refusal", null, bullets(problems?.map((problem) => problem.message) ?? [fault])));
      if (!answer) return;
      const { document } = answer;
      fill(result, conclusions(document), warnings(document.warnings), figuresOf(task, signal), details(document), takeaway(task, answer));
    }, signal);
    if (!signal.aborted) progress.end();
  }

  return {
    name: STUDIES[name].tab,
    panel,
    take: questions?.take,
    async onshow() {
      await context.task();
      if (ranOn) return;
      questions?.prepare?.();
      run();
    },
    outdate: () => outdate("The budget has changed since. Run this again."),
    close: stop,
  };
}
