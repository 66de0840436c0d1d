// How a source is stated. What a dropdown takes out of a row is set aside, and comes back with it.

import { at, put } from "./budget.js";
import { shown } from "./fields.js";

const USUAL_FACTORS = { k: 2, coverage: "95%" };

export const has = (source, key) => Object.hasOwn(source, key);
export const shapeOf = (about, name) => at(about.shapes, [name]) ?? { sizes: about.sizes, factored: ["expanded"], needs: [], may_have: [] };
const sizeKey = (about, source) => [...about.sizes, "readings"].find((sourceKey) => has(source, sourceKey));

/** A way to state a size is its key, and the key of the factor that goes with it. */
export function waysOf(about, shape) {
  const { sizes, factored } = shapeOf(about, shape);
  const ways = sizes.flatMap((key) => (factored.includes(key) ? [`${key} k`, `${key} coverage`] : [key]));
  return shape === "normal" || shape === "t" ? [...ways, "readings"] : ways;
}

export function wayOf(about, source, shape = source.distribution ?? "normal") {
  const key = sizeKey(about, source);
  if (shapeOf(about, shape).factored.includes(key)) return `${key} ${has(source, "coverage") ? "coverage" : "k"}`;
  return key ?? waysOf(about, shape)[0] ?? "";
}

/** Returns what is remembered of a row. It has a `way` once the user or a file has chosen one, and null there until then. */
export function memoryOf({ about, budget }, path) {
  const source = at(budget.document, path) ?? {};
  const key = sizeKey(about, source);
  const isChosen = key && (key !== "u" || shown(source.u) !== "");
  const memory = budget.aside(path);
  if (!has(memory, "way")) memory.way = isChosen ? wayOf(about, source) : null;
  return memory;
}

function setAside(held, key, memory, slot = key) {
  memory[slot] = held[key];
  delete held[key];
}

function mean(readings) {
  const isKnown = Array.isArray(readings) && readings.length > 0 && readings.every(Number.isFinite);
  return isKnown ? Number((readings.reduce((a, b) => a + b) / readings.length).toPrecision(15)) : undefined;
}

/** Restates a source in another way. A single size is carried over, but limits and readings are set aside. */
function stateAs(about, { entry, source, memory }, way) {
  const [key, factor] = way.split(" ");
  const old = sizeKey(about, source);
  const isList = (sourceKey) => about.source_keys[sourceKey] === "numbers";
  const slot = (sourceKey) => (isList(sourceKey) ? sourceKey : "size");
  for (const sourceKey of Object.keys(USUAL_FACTORS)) if (sourceKey !== factor && has(source, sourceKey)) setAside(source, sourceKey, memory);
  if (key !== old) {
    if (old) setAside(source, old, memory, slot(old));
    if (key) source[key] = memory[slot(key)] ?? (isList(key) ? [] : "");
    if (key === "readings") (setAside(entry, "value", memory), setAside(source, "dof", memory));
    if (old === "readings") {
      put(entry, ["value"], entry.value ?? memory.value ?? (entry.column ? undefined : mean(memory.readings)));
      put(source, ["dof"], source.dof ?? memory.dof);
    }
  }
  if (factor) source[factor] ??= memory[factor] ?? USUAL_FACTORS[factor];
}

/** `row` has the input's `entry`, the `source` and its `memory`. */
export function restate(about, row, way) {
  stateAs(about, row, (row.memory.way = way));
}

/** Gives the source of a `row` another distribution, and the way of stating it that fits best. */
export function reshape(about, row, shape) {
  const { entry, source, memory } = row;
  const old = source.distribution ?? "normal";
  const keys = (name) => [...shapeOf(about, name).needs, ...shapeOf(about, name).may_have].filter((key) => key !== "dof");
  const slot = (name, key) => (key === "shape" ? `shape of ${name}` : key);
  for (const key of keys(old)) setAside(source, key, memory, slot(old, key));
  for (const key of keys(shape)) put(source, [key], source[key] ?? memory[slot(shape, key)]);
  put(source, ["distribution"], shape === "normal" ? undefined : shape);
  const ways = waysOf(about, shape);
  const likeliest = [memory.way, "half_width", memory.way === "half_width" && "expanded k"];
  stateAs(about, row, likeliest.find((way) => ways.includes(way)) ?? ways[0] ?? "");
  const isAsAtFirst = source === entry && source.u === "" && Object.keys(about.source_keys).every((key) => key === "u" || !has(source, key));
  if (isAsAtFirst && !has(entry, "sources")) delete source.u;
}
