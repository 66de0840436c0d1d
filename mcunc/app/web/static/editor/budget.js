// The one state of a budget: `draft.text` is the TOML as it was last typed or opened, and
// `draft.document` holds the form's edits of that text. The server merges the two, which keeps the
// comments. Only one view can be ahead of the server; the other is locked until it has caught up.
// `draft.aside` holds what the page remembers beside the scenario, and `draft.folder` names the
// version of the dropped files. Undo restores all four.

import { History } from "../drafts.js";
import { post } from "../server.js";
import { holdReferences, inventory, movedPath, successorsOf } from "./naming.js";

const RETRY = 2000; // milliseconds between attempts to reach a server that is down

export const isTable = (value) =>
  typeof value === "object" && value !== null && !Array.isArray(value) && !Object.hasOwn(value, "$toml");

/** Returns the value at a path like ["inputs", "R", "value"], or undefined. */
export const at = (held, path) =>
  path.reduce((inner, key) => (typeof inner === "object" && inner !== null && Object.hasOwn(inner, key) ? inner[key] : undefined), held);

const define = (held, key, value) =>
  Object.defineProperty(held, key, { value, writable: true, enumerable: true, configurable: true });

/** Sets a value, or removes it if it is undefined. */
export function put(held, path, value) {
  const [key, ...rest] = path;
  if (rest.length) {
    if (at(held, [key]) === undefined && value === undefined) return;
    if (at(held, [key]) === undefined) define(held, key, typeof rest[0] === "number" ? [] : {});
    put(held[key], rest, value);
  } else if (value !== undefined) define(held, key, value);
  else if (Array.isArray(held)) held.splice(key, 1);
  else delete held[key];
}

/** Its events are "edited" at once, "synced" when the server has replied, and "restored" before an undo is synced. */
export class Budget extends EventTarget {
  document = null; // null while the text is not TOML
  names = { inputs: [], lacking: [], results: [], balances: 0 };
  isReadable = true; // whether `names` are of the present equations
  problems = []; // of the text
  isTextCurrent = false; // whether `text` holds all the form's edits
  #beforeTyping = null; // the inventory that `draft.aside` fits, while the text is being typed
  #version = 0;
  #syncing = null;
  #retry = 0;
  #isClosed = false;

  constructor(about, draft) {
    super();
    Object.assign(this, { about, draft, text: draft.text, document: draft.document ?? null });
    this.history = new History(draft, ["text", "document", "aside", "folder"], () => {
      this.document = draft.document ?? this.document;
      this.#beforeTyping = null;
      this.dispatchEvent(new Event("restored"));
      this.sync();
    });
  }

  /** The server's folder that holds the dropped files. */
  get folder() {
    return this.draft.folder ?? this.draft.id;
  }

  /** Stops asking the server, and stores the steps of undo for the next visit in this tab. */
  close() {
    this.#isClosed = true;
    clearTimeout(this.#retry);
    this.history.close();
  }

  /**
   * Returns the table that the page remembers for a path, to read or to change. It follows the input or the source
   * that the path leads into. Its key `input`, if it has one, names an input and follows that.
   */
  aside(path, atFirst = {}) {
    return ((this.draft.aside ??= {})[JSON.stringify(path)] ??= atFirst);
  }

  #moveAside(before, successors) {
    const entries = Object.entries(this.draft.aside ?? {}).map(([key, held]) => [movedPath(JSON.parse(key), before, successors), held]);
    for (const [, held] of entries) if (held.input) held.input = movedPath(["inputs", held.input], before, successors)?.[1];
    this.draft.aside = Object.fromEntries(entries.filter(([path]) => path).map(([path, held]) => [JSON.stringify(path), held]));
  }

  #apply(change, isTyping) {
    const { about, document } = this;
    const before = inventory(about, document);
    const followReferences = holdReferences(document, before, this.aside(["references"]).known);
    change(document);
    const successors = successorsOf(before, inventory(about, document));
    this.aside(["references"]).known = followReferences(successors, isTyping);
    this.#moveAside(before, successors);
    this.draft.document = document;
  }

  /** Applies `change` to the document. `field` identifies a field that is being typed in, whose edits are undone together. */
  edit(change, field) {
    this.#apply(change, Boolean(field));
    this.history.record(field);
    this.sync();
  }

  /** Applies `change` as part of the last edit. */
  amend(change) {
    this.#apply(change, true);
    this.history.amend();
    this.sync();
  }

  /** Takes the whole text from the TOML tab. */
  type(text) {
    this.#beforeTyping ??= this.document && inventory(this.about, this.document);
    Object.assign(this.draft, { text, document: null });
    this.history.record("text");
    this.sync();
  }

  /** Lets what is set aside follow the typed text. The text itself says which sources are correlated. */
  #followText() {
    const before = this.#beforeTyping;
    const successors = successorsOf(before, inventory(this.about, this.document));
    this.#moveAside(before, successors);
    this.aside(["references"]).known = [];
    // The text now says how a changed source is stated, in place of the last choice in the form.
    for (const [old, now] of successors) if (now.path && old.content !== now.content) delete this.draft.aside[JSON.stringify(now.path)]?.way;
    this.#beforeTyping = null;
    this.history.amend();
  }

  /** Resolves once the text and the document agree. */
  sync() {
    this.#version++;
    this.isTextCurrent = !this.draft.document;
    clearTimeout(this.#retry);
    this.dispatchEvent(new Event("edited"));
    return (this.#syncing ??= this.#catchUp().finally(() => (this.#syncing = null)));
  }

  get settled() {
    return this.#syncing ?? Promise.resolve();
  }

  async #catchUp() {
    for (let version = -1; version !== this.#version; ) {
      version = this.#version;
      const { text, document } = this.draft;
      const said = await post("draft", { draft: this.folder, text, ...(document ? { document } : {}) }).catch((error) => ({
        problems: [{ path: [], message: error.message, isFault: true }],
        isLost: true,
      }));
      const isLatest = version === this.#version;
      if (!isLatest && !(document && this.draft.document)) continue;
      this.problems = said.problems ?? [];
      if (!said.isLost || !document) this.text = said.text ?? text;
      this.isTextCurrent = !document || (isLatest && Boolean(said.document));
      if (said.isLost && isLatest && !this.#isClosed) this.#retry = setTimeout(() => this.sync(), RETRY);
      if (!document) this.document = said.document ?? null;
      if (!document && this.document && this.#beforeTyping) this.#followText();
      const before = this.names;
      this.isReadable = Boolean(said.names);
      this.names = said.names ?? before;
      this.dispatchEvent(new CustomEvent("synced", { detail: { isLatest, isFromText: !document, before } }));
    }
  }
}
