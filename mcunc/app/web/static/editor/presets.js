// An input's instrument class and logger, which the engine expands into sources.

import { h, labelled, select } from "../dom.js";
import { capital } from "../words.js";
import { at, isTable, put } from "./budget.js";
import { keyOf, shown } from "./fields.js";
import { isOf, relabel, statedSources } from "./naming.js";

const IN_EVERY_PRESET = ["calibration", "ageing", "non-linearity", "spectral", "temperature"];
const DEFAULT = "default"; // as an instrument's calibration, it confirms that of the class or type

const equationsOf = (document) => [document.equations ?? []].flat().map(String);
const wordsOf = (text) => text.match(/[\p{L}\p{N}_]+/gu) ?? [];
const offsetDescription = (name) => `zero offsets of ${name}'s radiometer`;

/** Whether the input `name` is a whole term of an equation, so that its errors reach the result unscaled. */
function isAdded(equation, name) {
  let right = equation.slice(equation.indexOf("=") + 1);
  while (/\([^()]*\)/.test(right)) right = right.replace(/\([^()]*\)/g, "#");
  return right.split(/(?<![*/^]\s*)[-+]/).some((term) => term.trim() === name);
}

/** Returns the index of the equation that gives the irradiance: the first quotient that depends on the input `name`. */
function irradianceEquation(equations, name) {
  const [reached, dependent] = [new Set([name]), []];
  equations.forEach((equation, n) => {
    const [result, ...used] = wordsOf(equation);
    if (!used.some((word) => reached.has(word))) return;
    reached.add(result);
    dependent.push(n);
  });
  return dependent.find((n) => equations[n].includes("/")) ?? dependent[0];
}

/** Removes the input that "Add an offset" made for the class on `name`, unless it has been put to other uses. */
function removeOffset({ about }, document, name, offset) {
  const entry = at(document, ["inputs", offset]);
  const equations = equationsOf(document).map((text) => (text.endsWith(` + ${offset}`) ? text.slice(0, -` + ${offset}`.length) : text));
  const isShared = Object.entries(document.inputs).some(([other, input]) => other !== name && at(input, ["instrument", "offsets_on"]) === offset);
  const isUntouched = entry?.description === offsetDescription(name) && entry.value === 0 && !statedSources(about, offset, entry).length;
  if (!isUntouched || isShared || equations.some((text) => wordsOf(text).includes(offset))) return false;
  document.equations = equations;
  put(document, ["inputs", offset], undefined);
  return true;
}

/** Removes the correlations of the sources that a class gave the input `name`, except those in `kept`. */
function forgetPresetSources({ about }, document, name, kept = []) {
  const stated = statedSources(about, name, at(document, ["inputs", name])).map(({ label }) => label);
  const staying = [...stated, ...[...kept, "logger", "resolution", "noise"].map((source) => `${name}.${source}`)];
  relabel(document, (label) => (isOf(name, label) && !staying.includes(label) && !(label === name && stated.length) ? null : label));
}

/** Returns an instrument as a table, though a file may state it as a text like "class A". */
function instrumentOf(stated) {
  if (typeof stated !== "string") return isTable(stated) ? stated : {};
  return stated.trim().includes(" ") && !/class/i.test(stated) ? { type: stated } : { class: stated };
}

/** Returns the problem that asks whether one of an input's own sources is the calibration, which its class would count again. */
export function calibrationQuestion(fields, name) {
  const path = ["inputs", name, "instrument"];
  const sources = statedSources(fields.about, name, fields.get(["inputs", name])).filter(({ source }) => !Object.values(source).includes(""));
  if (!sources.length) return null;
  const called = (row) => (row.name ? `"${row.name}"` : `the uncertainty that you typed for ${name}`);
  const replace = (row) => () =>
    fields.restructure(row.path, (document) => {
      const source = at(document, row.path);
      if (!/^(source \d+)?$/.test(row.name)) source.traceability ??= row.name;
      source.name = "calibration";
    }, [...row.path, "name"]);
  const countBoth = () =>
    fields.restructure(path, (document) => put(document, path, { ...instrumentOf(at(document, path)), calibration: DEFAULT }), [...path, "calibration"]);
  const isOne = sources.length === 1;
  const brief = `The instrument of ${name} already includes a calibration uncertainty. Is ${isOne ? called(sources[0]) : "one of your sources"} the calibration?`;
  const answers = sources.map((row) => [isOne ? "Yes, use mine instead" : `Yes, use ${called(row)} instead`, replace(row)]);
  return { path, topic: "second calibration", brief, message: brief, answers: [...answers, [isOne ? "No, count both" : "No, count them all", countBoth]] };
}

/**
 * Returns that question for each input that got its class, or a source beside its class, in the form. The engine
 * can only judge by a source's name, but here the user is present to answer.
 */
export function openQuestions(fields) {
  const { document, draft } = fields.budget;
  const isOpen = ([name, entry]) => {
    const { calibration, drop = [], ...others } = instrumentOf(entry?.instrument);
    const isNamed = statedSources(fields.about, name, entry).some((row) => String(row.name).toLowerCase() === "calibration");
    const isSettled = isNamed || calibration !== undefined || [drop].flat().includes("calibration") || entry?.from;
    return (others.class || others.type) && !isSettled && draft.aside?.[keyOf(["inputs", name, "instrument"])]?.asksForCalibration;
  };
  return Object.entries(isTable(document.inputs) ? document.inputs : {}).filter(isOpen).flatMap(([name]) => calibrationQuestion(fields, name) ?? []);
}

/** Returns the dropdown of classes and types. What was typed for one choice is set aside, and comes back with it. */
function chooser(fields, path) {
  const { about } = fields;
  const instrument = instrumentOf(fields.get(path));
  const classes = [...new Set(Object.values(about.classes).flat())].sort();
  const options = [["", "none"], ...classes.map((name) => [`class ${name}`, `ISO 9060 class ${name}`]), ...about.types.map((name) => [`type ${name}`, `${capital(name)} (Reda)`])];
  const chosen = instrument.class ? `class ${shown(instrument.class).replace(/class/i, "").trim().toUpperCase()}` : instrument.type ? `type ${instrument.type}` : "";
  const onchange = ({ target }) => {
    const [, key, name] = target.value.match(/^(class|type) (.*)/) ?? [];
    fields.restructure(path, (document) => {
      const { class: oldClass, type: oldType, ...others } = instrumentOf(at(document, path));
      const [aside, oldKey] = [fields.budget.aside(path), oldClass ? "class" : oldType && "type"];
      const dropped = (options) => [options?.drop ?? []].flat();
      if (oldKey && oldKey !== key) {
        const offset = others.offsets_on ?? "offset";
        if (oldClass) forgetPresetSources(fields, document, offset);
        forgetPresetSources(fields, document, path[1], key ? IN_EVERY_PRESET : []);
        if (removeOffset(fields, document, path[1], offset)) delete others.offsets_on;
      }
      if (!key && others.calibration === DEFAULT) delete others.calibration; // so that the next class asks again
      aside.asksForCalibration = true;
      if (oldKey) Object.assign(aside, { [oldKey]: others, calibration: others.calibration, age: others.age, drop: dropped(others).filter((source) => IN_EVERY_PRESET.includes(source)) });
      const drop = [...dropped(aside), ...dropped(aside[key]).filter((source) => !IN_EVERY_PRESET.includes(source))];
      const instrument = { [key]: name, ...aside[key], calibration: aside.calibration, age: aside.age, drop: drop.length ? drop : undefined };
      put(document, path, key && JSON.parse(JSON.stringify(instrument)));
    });
  };
  const control = select(options, chosen, { "data-key": keyOf(path), "data-path": keyOf(isTable(fields.get(path)) ? [...path, instrument.type ? "type" : "class"] : path), onchange });
  return labelled("Instrument", control, "", ".wide");
}

/** Returns the controls that say which input gets a class's limits in W/m². A built-in model has an input for those. */
function offsetFields(fields, path, field) {
  const { document, names } = fields.budget;
  const stated = fields.get([...path, "offsets_on"]);
  if (document.model && stated === undefined) return [];
  const place = irradianceEquation(equationsOf(document), path[1]);
  const result = wordsOf(equationsOf(document)[place] ?? "")[0];
  const add = () => {
    const isTaken = (name) => names.inputs.includes(name) || names.results.includes(name) || fields.get(["inputs", name]) !== undefined;
    let name = "offset";
    for (let n = 1; isTaken(name); n++) name = `offset_${path[1]}${n > 1 ? n : ""}`;
    fields.restructure(path, (edited) => {
      edited.equations = equationsOf(edited).map((equation, n) => (n === place ? `${equation} + ${name}` : equation));
      put(edited, ["inputs", name], { value: 0, unit: "W/m^2", description: offsetDescription(path[1]) });
      put(edited, path, { ...instrumentOf(at(edited, path)), offsets_on: name });
    }, [...path, "offsets_on"]);
  };
  const canAdd = stated === undefined && result && !document.unknowns && !/^W *\/ *m\^?[2²]$/.test(fields.get(["inputs", path[1], "unit"]));
  const others = names.inputs.filter((name) => name !== path[1] && isAdded(equationsOf(document)[place] ?? "", name));
  return [
    labelled("Offsets go on", field("offsets_on", "choice", [["", "this input"], ...others], { after: () => queueMicrotask(fields.redraw) })),
    canAdd && fields.action(`Add an offset to ${result}`, ["offset", ...path], add, undefined, ""),
  ];
}

function instrumentFields(fields, path) {
  const instrument = instrumentOf(fields.get(path));
  if (!instrument.class && !instrument.type) return [];
  const spell = () => typeof fields.get(path) === "string" && put(fields.budget.document, path, instrumentOf(fields.get(path)));
  const field = (key, make, ...more) => {
    const control = fields[make]([...path, key], ...more);
    for (const event of ["input", "change"]) control.addEventListener(event, spell, { capture: true });
    return control;
  };
  return [
    labelled("Calibration U", field("calibration", "text", { kind: "text", placeholder: "like 1.4%" })),
    labelled("Years since then", field("age", "text", { placeholder: "1" })),
    instrument.class && [
      labelled("Kind", field("kind", "choice", [["", "as usual"], ...Object.keys(fields.about.classes)])),
      labelled("Shaded", field("shaded", "flag")),
      labelled("Tilted", field("tilted", "flag")),
      offsetFields(fields, path, field),
    ],
    labelled("Sources left out", field("drop", "text", { kind: "names" }), "", ".wide"),
  ];
}

function loggerFields(fields, path) {
  const stated = fields.get(path);
  if (stated !== undefined && !isTable(stated)) return labelled("Logger's limit", fields.text(path));
  const after = (document) => Object.keys(at(document, path) ?? {}).length || put(document, path, undefined);
  const field = (key, text, placeholder) => labelled(text, fields.text([...path, key], { placeholder, after }));
  return [field("reading", "Logger: of reading", "like 0.04%"), field("offset", "Its offset"), field("resolution", "Its resolution"), field("noise", "Its noise")];
}

export function presetsOf(fields, name) {
  const [instrument, logger] = [["inputs", name, "instrument"], ["inputs", name, "logger"]];
  const isUsed = fields.get(instrument) !== undefined || fields.get(logger) !== undefined;
  const part = (path, ...children) => h("div.holder", { "data-place": keyOf(path) }, h("div.row", null, children), h("div.problem"));
  return fields.folding(["presets", name], "Instrument class or logger", isUsed,
    part(instrument, chooser(fields, instrument), instrumentFields(fields, instrument)),
    part(logger, loggerFields(fields, logger)));
}

/** Makes the button that leaves out one of a class's sources. */
export function dropper(fields, name) {
  const path = ["inputs", name, "instrument"];
  if (fields.get(path) === undefined) return null;
  const drop = (source) => (document) => {
    const instrument = instrumentOf(at(document, path));
    put(document, path, { ...instrument, drop: [instrument.drop ?? [], source].flat() });
    relabel(document, (label) => (label === `${name}.${source}` ? null : label));
  };
  return (source) =>
    !["logger", "resolution", "noise"].includes(source) &&
    fields.action("×", ["drop", name, source], () => fields.restructure(path, drop(source), [...path, "drop"]), `Leave out ${name}.${source}`);
}
