// Controls that are bound to a path in the scenario, like ["inputs", "R", "value"].

import { button, byKey, h, select, textInput } from "../dom.js";
import { isNumber } from "../words.js";
import { at, isTable, put } from "./budget.js";

export const keyOf = (path) => JSON.stringify(path);

/** Returns a number, or else the text, for the engine to read or to refuse. */
function scalar(text) {
  const typed = text.trim().replace(/^−/, "-");
  if (/^[-+]?inf$/.test(typed) || /^[1-9]\d{15,18}$/.test(typed)) return { $toml: typed };
  return isNumber(typed) ? Number(typed) : text.trim();
}

/** Reads an uncertainty, which may have its sign, like "±0.02". The engine reads a unit after the number. */
const size = (text) => scalar(text.replace(/^\s*(±|\+\/?[-−])/, ""));

/**
 * Joins digits that plain spaces group, as in "8 073.5", where two columns cannot be meant: every entry
 * is such a number, and their short first groups differ by 1 at most, as those of observations do.
 */
function withGroupsJoined(entries) {
  const firsts = entries.map((entry) => Number(entry.match(/^([-+]?[1-9]\d?)( \d{3})+(\.\d+)?$/)?.[1]));
  const areGrouped = Math.max(...firsts) - Math.min(...firsts) <= (entries.length > 2 ? 1 : 0);
  return areGrouped ? entries.map((entry) => entry.replaceAll(" ", "")) : entries;
}

/**
 * Reads a list of numbers. Whatever has two readings stays text, for the engine to ask about: a comma
 * that may be inside one number ("1,5"), several columns, or spaces that may group digits.
 */
function numbers(text) {
  const inside = /(?<![\d.])(\d+(,\d+)+|[1-9]\d{0,2}(\.\d{3})+,\d+|[1-9]\d{0,2}(,\d{3})+\.\d+)(?![\d.])/g;
  const typed = text.trim()
    .replace(/(?<=(?<![\d.])\d{1,3})[\u00a0\u2009\u202f](?=\d{3}(?!\d))/g, "")
    .replace(inside, (number) => number.replaceAll(",", "\0"));
  const mayBeGrouped = /\d 0\d\d|^([-+]?\d\d?( \d{3})+\.\d+ *)+$|^([-+]?\d\d? \d{3} *){2,}$|^([-+]?\d+\.\d{3} \d{1,3}( +|$)){2,}$/.test(typed);
  const separator = typed.includes("\n") ? /[;,]? *\n/ : /[;,%*/(]/.test(typed) || mayBeGrouped ? /[;,\t](?![^(]*\))/ : /\s+/;
  const entries = typed.split(separator).map((entry) => entry.trim()).filter(Boolean);
  return withGroupsJoined(entries).map((entry) => scalar(entry.replaceAll("\0", ",")));
}

const pieces = (separator) => (text) => text.split(separator).map((part) => part.trim()).filter(Boolean);
const either = (text) => (numbers(text).length > 1 ? numbers(text) : scalar(text));
const READERS = { scalar, size, numbers, either, text: (text) => text, names: pieces(","), lines: pieces("\n") };

export function shown(value, separator = ", ") {
  if (Array.isArray(value)) return value.map((item) => shown(item)).join(separator);
  return String(value?.$toml ?? value ?? "");
}

const isShowable = (value) => (Array.isArray(value) ? value.every(isShowable) : !isTable(value));

/** Turns a short form like `inputs.x = 2` into a table, so that the field at a path can be edited. */
function spellOut(document, [table, name]) {
  if (table === "outputs" && document.outputs !== undefined && !isTable(document.outputs)) {
    document.outputs = Object.fromEntries([document.outputs].flat().map((output) => [output, {}]));
  }
  const entry = table === "inputs" ? at(document, [table, name]) : undefined;
  if (entry !== undefined && !isTable(entry)) put(document, [table, name], { value: entry });
}

export class Fields {
  #open = new Map();

  /** `redraw` builds the form again, after an edit that changes which fields there are. */
  constructor(about, budget, element, redraw) {
    Object.assign(this, { about, budget, element, redraw });
  }

  get(path) {
    const entry = at(this.budget.document, path.slice(0, 2));
    const isConstant = path.length === 3 && path[0] === "inputs" && path[2] === "value" && !isTable(entry);
    return isConstant ? entry : at(this.budget.document, path);
  }

  /** Sets a value, and then calls `after` within the same edit. Quick edits of one `control` are undone together. */
  set(path, value, after, control = keyOf(path)) {
    this.budget.edit((document) => {
      spellOut(document, path);
      put(document, path, value);
      after?.(document);
    }, control);
  }

  /** Makes an edit that changes which fields there are. `focus` is the path of the control that the keyboard goes to afterwards. */
  restructure(path, change, focus) {
    this.budget.edit((document) => {
      spellOut(document, path);
      change(document);
    });
    this.redraw();
    if (focus) byKey(this.element, keyOf(focus))?.focus();
  }

  marks(path, label) {
    return { "data-path": keyOf(path), "data-key": keyOf(path), "aria-label": label };
  }

  /** Returns a text field for a path. `kind` names its reader. `empty` is stored for an empty field; by default the key is removed. */
  text(path, { kind = "scalar", isMultiline = kind === "lines", label, empty, after, set, ...attributes } = {}) {
    const value = this.get(path);
    if (!isShowable(value)) return textInput({ "aria-label": label, value: "see the TOML tab", disabled: true });
    const oninput = ({ target }) => {
      const typed = target.value.trim() ? READERS[kind](target.value) : empty;
      if (set) set(typed);
      else this.set(path, typed, after);
    };
    const isOnLines = kind === "lines" || (isMultiline && ![value].flat().every(Number.isFinite));
    const all = { ...this.marks(path, label), value: shown(value, isOnLines ? "\n" : ", "), oninput, ...attributes };
    return isMultiline ? h("textarea", { spellcheck: "false", autocapitalize: "off", rows: Math.min([value].flat().length, 8), ...all }) : textInput(all);
  }

  /** Returns a dropdown for a path. The option "" removes the key. */
  choice(path, options, { label, after, ...attributes } = {}) {
    const onchange = ({ target }) => this.set(path, target.value || undefined, after);
    return select(options, shown(this.get(path)), { ...this.marks(path, label), onchange, ...attributes });
  }

  /** Returns a dropdown for a path that may be true, false or absent. */
  flag(path, { after, ...attributes } = {}) {
    const onchange = ({ target }) => this.set(path, { true: true, false: false }[target.value], after);
    const options = [["", "as usual"], ["true", "yes"], ["false", "no"]];
    return select(options, shown(this.get(path)), { ...this.marks(path), onchange, ...attributes });
  }

  action(text, key, onclick, label, classes = ".quiet") {
    return button(text, onclick, { "data-key": keyOf(key), "aria-label": label, title: label }, classes);
  }

  isOpen(key, atFirst) {
    return this.#open.get(keyOf(key)) ?? atFirst;
  }

  setOpen(key, isOpen) {
    this.#open.set(keyOf(key), isOpen);
  }

  /** Returns a part that folds, and stays as it was left when the form is built again. */
  folding(key, summary, atFirst, ...children) {
    const ontoggle = ({ target }) => this.setOpen(key, target.open);
    const head = h("summary", { "data-key": keyOf(["summary", ...key]) }, summary);
    return h("details", { open: this.isOpen(key, atFirst), ontoggle }, head, children);
  }
}
