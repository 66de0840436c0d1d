// The identity of inputs and sources. A scenario knows them only by their names, which change as the user types.
//
// An input or a source stays the same one when it is renamed or moved, because each state of the document is
// matched with the state before it. What belongs to an input or a source then follows it: its correlations and
// groups, the slider, the sweep, and all that the form has set aside for it.

import { at, isTable, put } from "./budget.js";

const FORMULAS = ["value", "u", "expanded", "half_width", "limits", "d", "offsets_on", "zenith", "beam"];
const REFERENCES = [["correlations", "between"], ["groups", "members"]]; // the lists that name sources, by table and key

/** Whether a label like "R.calibration" is of the input `name`. */
export const isOf = (name, label) => `${label}.`.startsWith(`${name}.`);

/** Returns the sources that an input states, without those of its class. The first may stand among the input's keys. */
export function statedSources(about, name, entry) {
  const table = isTable(entry) ? entry : {};
  const listed = Array.isArray(table.sources) ? table.sources : [];
  const ofInputToo = ["description", "traceability"];
  const isInline = Object.keys(about.source_keys).some((key) => Object.hasOwn(table, key) && !ofInputToo.includes(key));
  const numbered = (n) => (listed.length > 1 || isInline ? `source ${n + 1}` : "");
  const sources = listed.map((source, n) => ({ path: ["inputs", name, "sources", n], source, name: source?.name || numbered(n) }));
  if (isInline) sources.unshift({ path: ["inputs", name], source: table, name: table.name ?? "" });
  return sources.filter((row) => isTable(row.source)).map((row) => ({ ...row, label: [name, row.name].filter(Boolean).join(".") }));
}

/** Lists a document's inputs as they are now, each with its `sources`. `object` is the table that states each. */
export function inventory(about, document) {
  return Object.entries(isTable(document.inputs) ? document.inputs : {}).map(([name, entry]) => ({
    name,
    object: isTable(entry) ? entry : Symbol(),
    content: JSON.stringify(entry),
    sources: statedSources(about, name, entry).map((row) => ({ ...row, object: row.source, content: JSON.stringify({ ...row.source, name: undefined }) })),
  }));
}

// The evidence that two entries are the same input or source, the strongest first. An edit in the form keeps the
// objects. An edit of the text makes new ones, but one keystroke changes either a name or some content.
const EVIDENCE = [["object"], ["name", "content"], ["name"], ["content"]];

function matched(before, after) {
  const [successors, unmatched] = [new Map(), new Set(after)];
  for (const keys of EVIDENCE) {
    for (const old of before.filter((entry) => !successors.has(entry))) {
      const successor = [...unmatched].find((entry) => keys.every((key) => entry[key] === old[key]));
      if (successor) successors.set(old, successor);
      unmatched.delete(successor);
    }
  }
  return successors;
}

/** Returns a Map from each input and source of the inventory `before` to itself in `after`, if it is still there. */
export function successorsOf(before, after) {
  const inputs = matched(before, after);
  return new Map([...inputs, ...[...inputs].flatMap(([old, input]) => [...matched(old.sources, input.sources)])]);
}

/** Returns where a path below "inputs" has gone, or null if its input or its source was removed. */
export function movedPath(path, before, successors) {
  const input = path[0] === "inputs" && before.find(({ name }) => name === path[1]);
  if (!input) return path;
  if (!successors.has(input)) return null;
  const source = path[2] === "sources" && input.sources.find((row) => row.path[3] === path[3]);
  if (!source) return path.with(1, successors.get(input).name);
  return successors.has(source) ? [...successors.get(source).path, ...path.slice(4)] : null;
}

/** Returns each place where a correlation or a group names a source, as the `list` that holds the `label`, and its `index`. */
function referencesIn(document) {
  const lists = REFERENCES.flatMap(([table, key]) => [document[table] ?? []].flat().map((item) => item?.[key]));
  return lists.filter(Array.isArray).flatMap((list) => list.map((label, index) => ({ list, index, label })));
}

/** Replaces each label in the correlations and groups by `changed(label, list, index)`. Null removes the label. */
export function relabel(document, changed) {
  for (const [table, key] of REFERENCES) {
    if (!Array.isArray(document[table]) || !document[table].length) continue;
    const kept = document[table].filter((item) => {
      const list = item?.[key];
      if (!Array.isArray(list)) return true;
      const count = list.length;
      list.splice(0, count, ...list.map((label, index) => changed(label, list, index)).filter((label) => label !== null));
      return list.length >= Math.min(count, 2);
    });
    put(document, [table], kept.length ? kept : undefined);
  }
}

/**
 * Call this before an edit of the form, and its result afterwards, to make the correlations and groups follow their sources.
 *
 * A name that is being typed may pass through another source's, as "cal drift" does through "cal". A label then does not
 * tell which source is meant. So the result returns each label with its source's path, as `known` for the next edit.
 */
export function holdReferences(document, before, known = []) {
  const held = referencesIn(document).map((reference, n) => {
    const input = before.find(({ name }) => isOf(name, reference.label));
    const sources = input?.sources ?? [];
    const byLabel = sources.find(({ label }) => label === reference.label) ?? (reference.label === input?.name && sources.length === 1 ? sources[0] : undefined);
    const source = known[n]?.label === reference.label ? sources.find(({ path }) => String(path) === String(known[n].path)) : byLabel;
    return { ...reference, input, source };
  });
  // A source whose fields are emptied while the user types has not been removed, so `isTyping` keeps its references.
  return (successors, isTyping) => {
    const knownByList = new Map();
    relabel(document, (label, list, index) => {
      if (!knownByList.has(list)) knownByList.set(list, []);
      const reference = held.find((other) => other.list === list && other.index === index && other.label === label);
      const [input, source] = [successors.get(reference?.input), successors.get(reference?.source)];
      const isGone = reference?.source && !source;
      if ((reference?.input && !input) || (isGone && !isTyping)) return null;
      const isInputEnough = input?.sources.length === 1 && label === reference.input.name;
      // A source that the input does not state, such as one of its class, keeps its name.
      const now = source && !isInputEnough ? source.label : input ? input.name + label.slice(reference.input.name.length) : label;
      knownByList.get(list).push(input && !isGone ? { label: now, path: source?.path ?? null } : null);
      return now;
    });
    return referencesIn(document).map(({ list, index }) => knownByList.get(list)?.[index] ?? null);
  };
}

/** Renames an input in the document, and in the formulas of the other inputs. */
export function renameInput(document, old, name) {
  const inFormula = (held) =>
    Array.isArray(held) ? held.map(inFormula)
    : typeof held === "string" ? held.replace(/`[^`]*`|(?<![\d.] *)[\p{L}_][\p{L}\p{N}_]*/gu, (word) => (word === old ? name : word))
    : held;
  document.inputs = Object.fromEntries(Object.entries(document.inputs).map(([input, entry]) => [input === old ? name : input, isTable(entry) ? entry : inFormula(entry)]));
  for (const entry of Object.values(document.inputs)) {
    for (const table of [entry, at(entry, ["instrument"]), at(entry, ["sources"])].flat().filter(isTable)) {
      for (const key of FORMULAS) put(table, [key], inFormula(table[key]));
    }
  }
}
