// Budgets are kept in this browser at every keystroke, so neither a reload nor a restart loses one.

import { button, notice } from "./dom.js";

const PREFIX = "mcunc 1 "; // with the version of what is stored
const RUNS = "mcunc runs ";
const MOST_STEPS = 200; // of undo
const PAUSE = 1200; // milliseconds without typing that end one step of undo
const unkept = new Map(); // the drafts that the browser has refused to store

function stored(key) {
  try {
    return JSON.parse(localStorage.getItem(key));
  } catch {
    return null;
  }
}

export const newDraftId = () =>
  [...crypto.getRandomValues(new Uint8Array(8))].map((byte) => byte.toString(16).padStart(2, "0")).join("");

/** Whether a key of localStorage holds the draft `id`. The start page has the id "", and shows every draft. */
export const isKeyOfDraft = (key, id) => Boolean(key?.startsWith(PREFIX + id));

export const openDraftId = () => location.hash.slice(1);

export const findDraft = (id) => unkept.get(id) ?? stored(PREFIX + id);

export function keep(draft) {
  draft.changed = Date.now();
  try {
    localStorage.setItem(PREFIX + draft.id, JSON.stringify(draft));
    unkept.delete(draft.id);
  } catch {
    if (!unkept.has(draft.id)) notice("This browser will not store this budget, so a reload would lose it. Download the scenario.");
    unkept.set(draft.id, draft);
  }
}

export function forget(id) {
  unkept.delete(id);
  for (const key of [PREFIX + id, RUNS + id]) if (stored(key)) localStorage.removeItem(key);
}

/** Returns what `keepRuns` stored for the draft `id` under `name`. */
export const storedRuns = (id, name) => stored(RUNS + id)?.[name] ?? {};

/** Stores which long runs of a draft are under way or finished, so that a later visit can ask for them. */
export function keepRuns(id, name, runs) {
  try {
    localStorage.setItem(RUNS + id, JSON.stringify({ ...stored(RUNS + id), [name]: runs }));
  } catch {
    notice("This browser has no room to remember the run, so a reload would lose it.");
  }
}

/** Returns the user's drafts, the latest first. An example that was only looked at is not listed, and is removed after a day. */
export function ownDrafts() {
  let keys = [];
  try {
    keys = Object.keys(localStorage).filter((key) => key.startsWith(PREFIX));
  } catch {
    // keep() has said so
  }
  const drafts = [...unkept.values(), ...keys.map(stored).filter((draft) => draft && !unkept.has(draft.id))];
  for (const draft of drafts) if (!draft.isOwn && Date.now() - draft.changed > 864e5) forget(draft.id);
  return drafts.filter((draft) => draft.isOwn).sort((a, b) => b.changed - a.changed);
}

export function openDraft(draft) {
  keep((draft = { id: newDraftId(), ...draft }));
  if (location.hash === `#${draft.id}`) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = draft.id;
}

/** Stores what belongs to this tab and outlives a reload: the steps of undo, or the chosen tab. */
export function keepForTab(id, content) {
  try {
    sessionStorage.removeItem(PREFIX + id);
    sessionStorage.setItem(PREFIX + id, JSON.stringify(content));
  } catch {
    // With no room, this is given up. The draft itself is stored by keep().
  }
}

export function storedForTab(id) {
  try {
    return JSON.parse(sessionStorage.getItem(PREFIX + id)) ?? {};
  } catch {
    return {};
  }
}

/**
 * Undo and redo for the `keys` of a draft. Change the draft, and then call `record`, which also stores it.
 * After Undo or Redo has replaced those keys of the draft, `onrestore` is called to show them.
 * Put `buttons` on the page, and call `close` when the view closes, so that the steps outlive a reload.
 */
export class History {
  buttons = [button("Undo", () => this.#move(this.#past, this.#future), {}, ".quiet"), button("Redo", () => this.#move(this.#future, this.#past), {}, ".quiet")];
  #past;
  #present;
  #future;
  #lastChange = {};

  constructor(draft, keys, onrestore) {
    Object.assign(this, { draft, keys, onrestore });
    this.#present = this.#snapshot();
    const { past = [], future = [], present = this.#present } = storedForTab(this.#name);
    // A change that was made in another tab is one more step to undo.
    [this.#past, this.#future] = present === this.#present ? [past, future] : [[...past, present], []];
    this.#enableButtons();
  }

  /** Makes a step of what has changed in the draft. Quick changes of the same `field` make one step. */
  record(field) {
    if (this.#snapshot() === this.#present) return;
    const now = performance.now();
    const isContinued = field && field === this.#lastChange.field && now - this.#lastChange.time < PAUSE;
    if (!isContinued) this.#past = [...this.#past.slice(-MOST_STEPS), this.#present];
    this.#future = [];
    this.#lastChange = { field, time: now };
    this.amend();
  }

  /** Adds what has changed in the draft to the last step. */
  amend() {
    this.draft.isOwn = true;
    this.store();
    this.#enableButtons();
  }

  /** Stores the draft as it is, though the user has changed nothing. */
  store() {
    this.#present = this.#snapshot();
    keep(this.draft);
  }

  close() {
    keepForTab(this.#name, { past: this.#past, future: this.#future, present: this.#present });
  }

  /** A draft that changes its kind, as from a sheet to a station, has other keys, and so other steps. */
  get #name() {
    return `${this.draft.id} history of ${this.keys[0]}`;
  }

  #snapshot() {
    return JSON.stringify(Object.fromEntries(this.keys.map((key) => [key, this.draft[key]])));
  }

  #move(from, to) {
    to.push(this.#present);
    const restored = JSON.parse(from.pop());
    for (const key of this.keys) this.draft[key] = restored[key];
    this.#lastChange = {};
    this.amend();
    this.onrestore();
  }

  #enableButtons() {
    const focused = this.buttons.find((one) => one === document.activeElement);
    [this.#past, this.#future].forEach((steps, n) => (this.buttons[n].disabled = !steps.length));
    if (focused?.disabled) this.buttons.find((one) => !one.disabled)?.focus();
  }
}
