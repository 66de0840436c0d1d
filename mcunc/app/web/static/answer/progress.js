// The progress bar, and a long run that goes on through a reload.

import { button, h } from "../dom.js";
import { keepRuns, newDraftId, storedRuns } from "../drafts.js";
import { call, follow, perform } from "../server.js";

const WAITS = {
  starting: "Starting. The very first time, this takes about ten seconds.",
  busy: "Waiting for another job…",
};

/** A bar with a Cancel button. It appears once a job has lasted `delay` milliseconds. */
export function progressBar(oncancel, delay = 500) {
  const [bar, words] = [h("progress", { max: 1, "aria-label": "Progress" }), h("span")];
  const element = h("div.progress", { hidden: true }, words, bar, button("Cancel", oncancel));
  let [timer, doing] = [0, ""];
  return {
    element,
    begin(text = "Working…") {
      words.textContent = doing = text;
      bar.removeAttribute("value");
      if (element.hidden) timer ||= setTimeout(() => (element.hidden = false), delay);
    },
    /** `progress` is the fraction of the whole job that is done. */
    hear({ waiting, progress }) {
      if (progress !== undefined) bar.value = Math.max(bar.value, progress);
      words.textContent = WAITS[waiting] ?? (bar.value > 0 ? "Evaluating…" : doing);
    },
    end() {
      clearTimeout(timer);
      [timer, element.hidden] = [0, true];
    },
  };
}

const isSame = (a, b) => JSON.stringify(a) === JSON.stringify(b);

/**
 * A long run that goes on while the user types or reloads, and whose result comes back on a later visit.
 * It is stored under the `name` for the draft `draftId`. Put `element` on the page, call `resume` when the
 * view opens, `start` for each run, and `close` when the view closes. The `owner` has three functions:
 *   onanswer(task, answer, signal) shows a result. `signal` is aborted when that result is replaced.
 *   onproblems(task, problems) shows why a run gave no result.
 *   onchange() follows every change of state. Ask `isRunning`, `isAnswered(task)` and `remark(task)` there.
 */
export class LongRun {
  #progress = progressBar(() => this.cancel(), 0);
  element = this.#progress.element;
  // Each of these two is null, or has the `id` of a run, its `task`, and the `control` that ends its requests.
  #running = null;
  #shown = null;
  isClosed = false;
  #ending = ""; // a sentence on the last run, if it gave no result

  constructor(draftId, name, owner) {
    Object.assign(this, { draftId, name, owner });
  }

  get isRunning() {
    return this.#running !== null;
  }

  /** Whether the result that is shown was produced by `task`. */
  isAnswered(task) {
    return this.#shown !== null && isSame(this.#shown.task, task);
  }

  /** Returns what the user must know if the page now states `task`, or "". `input` is what they edit. */
  remark(task, input = "form") {
    if (this.#running) return isSame(this.#running.task, task) ? "" : `The ${input} has changed. This run goes on without that change.`;
    const isStale = this.#shown && !this.isAnswered(task);
    return [this.#ending, isStale && "The result below is from before the last change."].filter(Boolean).join(" ");
  }

  /** Starts a run in place of the one that is under way. `doing` is shown until the bar moves. */
  start(task, doing) {
    this.#stop();
    const run = { id: newDraftId(), task, control: new AbortController() };
    return this.#watch(run, doing, (hear) => perform({ ...task, want: "answer", run: run.id }, hear, run.control.signal));
  }

  /** Fetches the last result, and follows the run that was under way when the page was left. */
  async resume() {
    const { shown, running } = storedRuns(this.draftId, this.name);
    const [earlier, later] = [shown, running].map((run) => run && { ...run, control: new AbortController() });
    const fetching = earlier && this.#fetch(earlier);
    if (later) this.#watch(later, "Going on with the run…", (hear) => follow(later.id, hear, later.control.signal));
    await fetching;
  }

  cancel() {
    this.#stop();
    this.#end("Cancelled.");
  }

  /** Stops listening. The run itself goes on in the server. */
  close() {
    for (const run of [this.#running, this.#shown]) run?.control.abort();
    this.isClosed = true;
  }

  #stop() {
    if (!this.#running) return;
    this.#running.control.abort();
    call(`runs/${this.#running.id}`, "DELETE").catch(() => {});
  }

  #store(changes) {
    const entries = Object.entries(changes).map(([key, run]) => [key, run && { id: run.id, task: run.task }]);
    keepRuns(this.draftId, this.name, { ...storedRuns(this.draftId, this.name), ...Object.fromEntries(entries) });
  }

  #show(run, answer) {
    this.#shown?.control.abort();
    this.#shown = run;
    this.owner.onanswer(run.task, answer, run.control.signal);
  }

  #end(sentence) {
    [this.#running, this.#ending] = [null, sentence];
    this.#store({ running: null });
    this.#progress.end();
    this.owner.onchange();
  }

  async #fetch(run) {
    const heard = {};
    await follow(run.id, (message) => Object.assign(heard, message), run.control.signal);
    if (this.isClosed || this.#shown) return;
    if (heard.answer) this.#show(run, heard.answer);
    else if (!heard.fault) {
      this.#ending ||= "The last result is no longer held, as happens when mcunc is restarted. Run it again.";
      this.#store({ shown: null });
    }
    this.owner.onchange();
  }

  /** Shows the progress and the outcome of `run`. `listen` hands the run's messages to its argument. */
  async #watch(run, doing, listen) {
    const heard = {};
    [this.#running, this.#ending] = [run, ""];
    this.#store({ running: run });
    this.#progress.begin(doing);
    this.owner.onchange();
    await listen((message) => this.#progress.hear(Object.assign(heard, { waiting: null }, message)));
    // A reload also breaks the connection, and the run must then stay stored.
    if (heard.fault) await new Promise((resolve) => setTimeout(resolve, 500));
    if (run.control.signal.aborted) return;
    const problems = heard.problems ?? (heard.fault && [{ path: [], message: heard.fault, isFault: true }]);
    if (heard.answer) {
      this.#store({ shown: run });
      this.#show(run, heard.answer);
    } else if (problems) this.owner.onproblems(run.task, problems);
    this.#end(heard.answer ? "" : problems ? "The last run gave no result." : "The last run stopped before it was finished. Run it again.");
  }
}
