// Correlations, groups and sizes name inputs and sources, and follow one that is renamed or removed.

import { at, isTable, put } from "./budget.js";

const FORMULAS = ["value", "u", "expanded", "half_width", "limits", "d", "offsets_on", "zenith", "beam"];

export const isOf = (name, label) => `${label}.`.startsWith(`${name}.`);

const REFERENCES = [["correlations", "between"], ["groups", "members"]];

/** The labels of sources that the correlations and groups name. */
export const labelsIn = (document) => REFERENCES.flatMap(([table, key]) => [document[table] ?? []].flat().flatMap((item) => item?.[key] ?? []));

/** `moved` gives a label's new form, or null for a source that is gone. */
export function relabel(document, moved) {
  for (const [table, key] of REFERENCES) {
    if (!Array.isArray(document[table])) continue;
    const kept = document[table].filter((item) => {
      if (!Array.isArray(item?.[key])) return true;
      const count = item[key].length;
      item[key] = item[key].map(moved).filter((label) => label !== null);
      return item[key].length >= Math.min(count, 2);
    });
    put(document, [table], kept.length ? kept : undefined);
  }
}

export function renameInput(budget, old, name) {
  const { document } = budget;
  const inFormula = (held) =>
    Array.isArray(held) ? held.map(inFormula)
    : typeof held === "string" ? held.replace(/`[^`]*`|[\p{L}\p{N}_.]+/gu, (word) => (word === old ? name : word))
    : held;
  document.inputs = Object.fromEntries(Object.entries(document.inputs).map(([input, entry]) => [input === old ? name : input, isTable(entry) ? entry : inFormula(entry)]));
  for (const entry of Object.values(document.inputs)) {
    for (const table of [entry, at(entry, ["instrument"]), at(entry, ["sources"])].flat().filter(isTable)) {
      for (const key of FORMULAS) put(table, [key], inFormula(table[key]));
    }
  }
  relabel(document, (label) => (isOf(old, label) ? name + label.slice(old.length) : label));
  budget.moveAside((path) => (path[1] === old ? path.with(1, name) : path));
}
