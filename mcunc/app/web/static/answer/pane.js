// The answer beside a budget: what to quote, the verdict, and all that can be asked further.

import { button, fill, h, rebuild, tabs } from "../dom.js";
import { keepForTab, openDraftId, storedForTab } from "../drafts.js";
import { answerButtons } from "../problems.js";
import { Latest } from "../server.js";
import { listed, prose, sentence } from "../words.js";
import { distributions, shares } from "./charts.js";
import { conclusions, details, mark, toneClass, warnings } from "./document.js";
import { figuresOf } from "./figures.js";
import { progressBar } from "./progress.js";
import { recordsOf } from "./records.js";
import { STUDIES, studyPanel } from "./studies.js";
import { downloadText, takeaway } from "./takeaway.js";

const LONGEST_SUMMARY = 90; // characters; the bar never cuts a text short, because that could cut a number

function headline({ name, quote, verdict, finding, reason, conformance }) {
  return [
    h("p.basis", null, `To quote (${quote.basis})`),
    h("p.quote", null, `${name}${verdict === "validated" ? " = " : ": "}${quote.text}`),
    h(`div.verdict${toneClass(verdict)}`, null, mark(verdict), h("div", null, h("strong", null, finding), h("p", null, prose(reason)))),
    conformance && h("p.line.conformance", null, prose(conformance)),
  ];
}

const exactInputs = (names) =>
  names.length > 0 && h("p.warning", null, `No uncertainty is given for ${listed(names)}, so the answer takes ${names.length > 1 ? "them" : "it"} as exact. Type an uncertainty, or 0 if that is meant.`);

/** Keeps the studies' questions for this tab, where the pane's owner has no place for them. */
const questionsForTab = (draftId) => ({
  get: (name) => storedForTab(`${draftId} ${name}`),
  set: (name, texts) => keepForTab(`${draftId} ${name}`, texts),
});

/**
 * Returns the pane. Its element's `data-state` is "working", "answered", "refused" or "cancelled".
 * All that the `owner` has is optional:
 *   controls            an element to show above the charts
 *   axis()              the input and the range that a sweep starts with
 *   questions           `get` and `set` for what is typed into the studies
 *   folder()            the server's folder for dropped files, if it is not the draft's own
 *   unsized(ledger)     the inputs that are exact because nothing was typed for them
 *   goTo(problem)       shows the field that a problem is about
 *   text(), settled(), name()    the scenario's text, a promise that the text is current, and its file name
 *   onproblems, onledger, onmessage    are told what the engine says
 */
export function answerPane(about, owner) {
  const [choices, head, refusal, glance, body, files] = [h("div.outputs"), h("div.headline"), h("div"), h("div"), h("div"), h("div")];
  const progress = progressBar(() => (cancel(), settle("cancelled"), fill(refusal, h("p.status", null, "Cancelled. ", button("Run again", () => ask(task), {}, ".link")))));
  const [summary, announced] = [h("button.summary-bar", { type: "button", onclick: hop }), h("p.unseen", { role: "status" })];
  let [task, answer, ledger, chosen, gaps, questions, extras, waiting, announcing] = [null, null, [], "", [], [], null, [], 0];

  const output = () => answer?.outputs?.find((candidate) => candidate.name === chosen) ?? answer?.outputs?.[0];
  const draftId = openDraftId();
  const isWorking = () => element.dataset.state === "working";
  const context = {
    about,
    draftId,
    output,
    isWorking,
    axis: owner.axis,
    questions: owner.questions ?? questionsForTab(draftId),
    folder: owner.folder ?? (() => draftId),
    ledger: () => ledger,
    task: () => (element.dataset.state === "answered" ? task : null),
    settled: async () => isWorking() && new Promise((resolve) => waiting.push(resolve)),
  };
  const studies = about.studies.map((name) => studyPanel(name, context));
  const scenario = owner.text && h("p.unfinished", null, button("Download the scenario as it stands", () => owner.settled().then(() => downloadText(owner.text(), owner.name()))));
  const items = [
    { name: "Answer", panel: h("div", null, owner.controls, h("div.fades", null, glance)) },
    { name: "Details", panel: h("div.fades", null, body) },
    ...studies,
    { name: "Download", panel: h("div", null, h("div.fades", null, files), scenario) },
  ];
  const views = tabs("Answer", items, storedForTab(`${draftId} answer`).tab);
  const element = h("section.answer", { "aria-label": "Answer", "data-state": "working", tabindex: -1 },
    h("h2.unseen", null, "Answer"), refusal, progress.element, h("div.fades", null, choices, head), announced, views.list, items.map((item) => item.panel), summary);

  // On a narrow screen the answer is below the budget, and the bar leads to and fro.
  let cameFrom = 0;
  const watch = new IntersectionObserver((seen) => element.classList.toggle("in-view", seen.at(-1).isIntersecting), { rootMargin: "0px 0px -50% 0px" });
  watch.observe(element);
  function hop() {
    if (element.classList.contains("in-view")) return scrollTo(0, cameFrom);
    cameFrom = scrollY;
    element.scrollIntoView();
  }

  // The headline keeps its height during a drag, so that the slider below it stays under the pointer.
  owner.controls?.addEventListener("pointerdown", ({ target }) => {
    if (target.type !== "range") return;
    head.style.height = `${head.offsetHeight}px`;
    for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => (head.style.height = ""), { once: true });
  });

  function settle(state) {
    element.dataset.state = state;
    element.setAttribute("aria-busy", state === "working");
    files.inert = state !== "answered";
    for (const study of studies) study.refresh();
    if (state === "working") return;
    progress.end();
    for (const resolve of waiting.splice(0)) resolve();
  }

  /** Puts a short form of the answer in the bar for narrow screens, and announces it to a screen reader. */
  function say(text, tone) {
    summary.className = `summary-bar ${toneClass(tone).slice(1)}`;
    fill(summary, mark(tone), h("span.text", null, text));
    clearTimeout(announcing);
    announcing = setTimeout(() => (announced.textContent = text), 800);
  }

  function showOutput() {
    const [shown, { outputs, document }] = [output(), answer];
    const choice = ({ name, verdict }) =>
      button([mark(verdict), name], () => ((chosen = name), showOutput()), { "data-key": name, "aria-pressed": name === shown.name, "aria-label": `${name}: ${verdict}` }, toneClass(verdict));
    rebuild(choices, outputs.length > 1 && outputs.map(choice));
    fill(head, headline(shown), exactInputs(owner.unsized?.(ledger) ?? []), warnings(document.warnings));
    const general = document.conclusions.filter(({ text }) => !outputs.some((candidate) => candidate.sentence === text || candidate.statements.includes(text)));
    fill(glance, distributions(shown), shares(shown), [...shown.statements, ...general.map(({ text }) => text)].map((text) => h("p.line", null, prose(text))));
    const isValidated = shown.verdict === "validated";
    say(`${shown.name}${isValidated ? " =" : ":"} ${shown.quote.text} (linear budget ${shown.verdict})`, isValidated ? shown.verdict : "");
  }

  function showAnswer(asked, isLatest) {
    const { document } = answer;
    extras?.abort();
    extras = new AbortController();
    fill(refusal);
    if (answer.outputs) showOutput();
    else {
      fill(choices);
      fill(head, conclusions(document), warnings(document.warnings));
      fill(glance, isLatest && [answer.series && recordsOf(asked, answer, extras.signal), figuresOf(asked, extras.signal, 1000)]);
      const first = document.conclusions[0]?.text;
      say(first?.length <= LONGEST_SUMMARY ? first : "The answer is ready", "");
    }
    fill(body, details(document));
    fill(files, takeaway(asked, answer));
    for (const name of about.studies) views.offer(STUDIES[name].tab, Boolean(answer.outputs || (name === "shapes" && answer.series)));
    element.classList.add("has-answer");
  }

  function refuse(problems) {
    const isGentle = problems.every((problem) => problem.isGentle);
    const item = (problem) =>
      h("li", null, prose(problem.question ?? (problem.path.length && !problem.isGentle ? problem.message.replace(/^inputs\./, "") : sentence(problem.message.replace(/^is /, "it is ")))), answerButtons(problem.answers), " ", owner.goTo && !problem.isFault && !problem.question && button("Show", () => owner.goTo(problem), { "aria-label": `Show: ${problem.message}` }, ".link"));
    const title = isGentle ? "Still to fill in" : problems[0].isFault ? "No answer" : problems.length > 1 ? `${problems.length} things to fix` : "One thing to fix";
    fill(refusal, h(isGentle ? "div.refusal.gentle" : "div.refusal", null, h("strong", null, title), h("ul", null, problems.map(item)), answer && h("p.note", null, "The answer below is from before.")));
    settle("refused");
    say(title, isGentle ? "" : "not validated");
  }

  function hear(message, isLatest, asked) {
    progress.hear(message);
    if (message.ledger) ledger = message.ledger;
    if (message.ledger && isLatest) owner.onledger?.(ledger);
    if (isLatest) owner.onmessage?.(message);
    if (message.answer && !questions.length) {
      answer = message.answer;
      showAnswer(asked, isLatest);
      if (isLatest) (owner.onproblems?.([]), settle("answered"));
    }
    const problems = message.answer && questions.length ? [] : message.problems ?? (message.fault && [{ path: [], message: message.fault, isFault: true }]);
    if (!problems || !isLatest) return;
    progress.end();
    const isOfTypedInput = (problem) => problem.path[0] === "inputs" && problem.path.length > 1 && !gaps.some((gap) => gap.path[1] === problem.path[1]);
    const all = gaps.length && !message.fault ? [...problems.filter(isOfTypedInput), ...gaps] : problems;
    const isAsked = (problem) => questions.some(({ topic, path }) => topic === problem.topic && path[1] === problem.path[1]);
    (owner.onproblems ?? refuse)([...questions, ...all.filter((problem) => !isAsked(problem))]);
  }

  const latest = new Latest(hear);

  function outdate() {
    latest.outdate();
    extras?.abort();
    settle("working");
  }

  /**
   * Asks for the answer to a task. `options.gaps` lists what is still to be typed, and is shown in place of the engine's
   * refusal. `options.questions` lists the problems that the user must settle before any answer is shown.
   */
  function ask(asked, options = {}) {
    [task, gaps, questions] = [asked, options.gaps ?? [], options.questions ?? []];
    if (!isWorking()) outdate();
    progress.begin();
    latest.ask({ ...asked, want: "answer" });
    if (options.isLatest === false) latest.outdate();
  }

  function cancel() {
    latest.cancel();
    progress.end();
  }

  function close() {
    keepForTab(`${draftId} answer`, { tab: items.find((item) => !item.panel.hidden).name });
    watch.disconnect();
    cancel();
    extras?.abort();
    for (const study of studies) study.close();
  }

  for (const study of studies) study.resume();
  const skip = button("Go to the answer", () => element.focus(), {}, ".skip");
  /** Hands dropped tables to the study that is shown, if it takes a table. Returns whether it took them. */
  function take(dropped) {
    const areTables = dropped.every(({ name }) => !/\.(toml|json|nc|ya?ml)$/i.test(name));
    const study = areTables ? studies.find(({ panel, take: takes }) => takes && !panel.hidden) : undefined;
    study?.take(dropped);
    return Boolean(study);
  }

  return { element, skip, take, ask, outdate, refuse, cancel, close };
}
