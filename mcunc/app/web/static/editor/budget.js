// The one state of a budget: `draft.text` is the TOML as it was last typed or opened, and
// `draft.document` holds the form's edits of that text. The server merges the two, which keeps the
// comments. Only one view can be ahead of the server; the other is locked until it has caught up.

import { History } from "../drafts.js";
import { post } from "../server.js";

const RETRY = 2000; // milliseconds between attempts to reach a server that is down

export const isTable = (value) =>
  typeof value === "object" && value !== null && !Array.isArray(value) && !Object.hasOwn(value, "$toml");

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

export class Budget extends EventTarget {
  document = null; // null while the text is not TOML
  names = { inputs: [], lacking: [], results: [], balances: 0 };
  isReadable = true; // whether `names` are of the present equations
  problems = []; // of the text
  isTextCurrent = false; // whether `text` holds all the form's edits
  #version = 0;
  #syncing = null;
  #retry = 0;
  #isClosed = false;

  constructor(draft) {
    super();
    this.draft = draft;
    this.text = draft.text;
    this.document = draft.document ?? null;
    this.history = new History(draft, ["text", "document", "aside"], () => {
      this.document = draft.document ?? this.document;
      this.dispatchEvent(new Event("restored"));
      this.sync();
    });
  }

  /** Stops asking the server, and stores the steps of undo for the next visit in this tab. */
  close() {
    this.#isClosed = true;
    clearTimeout(this.#retry);
    this.history.close();
  }

  /** What the form remembers of a place, and the scenario does not state. */
  aside(path, atFirst = {}) {
    return ((this.draft.aside ??= {})[JSON.stringify(path)] ??= atFirst);
  }

  /** `moved` gives a place's new path, or null for one that is gone. */
  moveAside(moved) {
    const entries = Object.entries(this.draft.aside ?? {}).map(([key, held]) => [moved(JSON.parse(key)), held]);
    this.draft.aside = Object.fromEntries(entries.filter(([path]) => path).map(([path, held]) => [JSON.stringify(path), held]));
  }

  /** Applies `change` to the document. Quick edits of the same `field` are undone together. */
  edit(change, field) {
    change(this.document);
    this.draft.document = this.document;
    this.history.record(field);
    this.sync();
  }

  /** Applies `change` as part of the last edit. */
  amend(change) {
    change(this.document);
    this.draft.document = this.document;
    this.history.amend();
    this.sync();
  }

  type(text) {
    Object.assign(this.draft, { text, document: null, aside: {} });
    this.history.record("text");
    this.sync();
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
      const { id, text, document } = this.draft;
      const said = await post("draft", { draft: id, text, ...(document ? { document } : {}) }).catch((error) => ({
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
      const before = this.names;
      this.isReadable = Boolean(said.names);
      this.names = said.names ?? before;
      this.dispatchEvent(new CustomEvent("synced", { detail: { isLatest, isFromText: !document, before } }));
    }
  }
}
