// Requests to mcunc. Every address is relative, and so carries the token.

import { notice } from "./dom.js";

const GONE =
  'mcunc no longer answers at this address. Start "mcunc serve" again, and open the address that it prints. ' +
  "What you typed is kept in this browser.";
const PATIENCE = 250; // milliseconds that an answer under way may keep a newer question waiting

async function request(path, options) {
  const response = await fetch(path, options).catch((error) => {
    if (error.name === "AbortError") throw error;
  });
  if (!response || response.status === 403) {
    notice(GONE);
    throw new Error(GONE);
  }
  if (response.ok) return response;
  throw new Error((await response.json().catch(() => ({}))).error ?? "A fault in mcunc; its terminal has the details.");
}

export const call = async (path, method = "GET") => (await request(path, { method })).json();

export const post = async (path, content) =>
  (await request(path, { method: "POST", body: JSON.stringify(content) })).json();

export const filesOf = (draft, name) => `files/${draft}${name ? `?name=${encodeURIComponent(name)}` : ""}`;

/** Returns the name under which the file is stored. Unless it `replaces`, it never takes another's place. */
export async function upload(draft, file, replaces) {
  const response = await request(filesOf(draft, file.name) + (replaces ? "" : "&beside"), { method: "PUT", body: file });
  return (await response.json()).name;
}

/** Hands each message of a task to `hear`. Aborting `signal` cancels the task, unless the task names a `run`. */
export const perform = (task, hear, signal) => listen("task", { method: "POST", body: JSON.stringify(task), signal }, hear);

/** Hands to `hear` the messages of a run that was started earlier. */
export const follow = (run, hear, signal) => listen(`runs/${run}`, { signal }, hear);

/** Reads a response that has one message on each line. A failure becomes a message with a `fault`. */
async function listen(path, options, hear) {
  const { signal } = options;
  let rest = "";
  try {
    const response = await request(path, options);
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let part; !(part = await reader.read().catch(() => Promise.reject(new Error(GONE)))).done; ) {
      const lines = (rest + part.value).split("\n");
      rest = lines.pop();
      for (const line of lines) if (!signal?.aborted) hear(JSON.parse(line));
    }
  } catch (error) {
    if (signal?.aborted) return;
    hear({ fault: error.message });
    if (error.constructor !== Error) throw error; // the page's own fault
  }
}

/** Performs a task, and returns the content of its message `key`, like "saved". Throws if the task is refused. */
export async function outcome(task, key, hear = () => {}, signal) {
  const heard = {};
  await perform(task, (message) => (Object.assign(heard, message), hear(message)), signal);
  if (key in heard || signal?.aborted) return heard[key];
  throw new Error(heard.fault ?? heard.problems?.map((problem) => problem.message).join("\n") ?? GONE);
}

/**
 * Performs one task at a time, so that an old answer never follows a newer one. Of the tasks that wait, only the last
 * is performed. `hear` gets each message, whether it belongs to the latest task, and its task.
 */
export class Latest {
  #flight = null;
  #next = null;
  #current = null;

  constructor(hear, patience = PATIENCE) {
    Object.assign(this, { hear, patience });
  }

  ask(task) {
    this.#next = this.#current = task;
    const flight = this.#flight;
    if (!flight) this.#fly();
    else if (this.patience < Infinity) setTimeout(() => flight.control.abort(), flight.began + this.patience - performance.now());
  }

  /** Marks the task that is under way as no longer the latest, because its input has changed. */
  outdate() {
    this.#current = null;
  }

  cancel() {
    this.#next = null;
    this.#flight?.control.abort();
  }

  async #fly() {
    const task = this.#next;
    const flight = { control: new AbortController(), began: performance.now() };
    [this.#flight, this.#next] = [flight, null];
    try {
      await perform(task, (message) => this.hear(message, task === this.#current, task), flight.control.signal);
    } finally {
      this.#flight = null;
      if (this.#next) this.#fly();
    }
  }
}
