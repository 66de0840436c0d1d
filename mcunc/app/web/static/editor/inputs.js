// A card for each input, and the figures that the engine finds for it.

import { fill, h, labelled, rebuild } from "../dom.js";
import { figure, sentence } from "../words.js";
import { at, isTable, put } from "./budget.js";
import { keyOf } from "./fields.js";
import { renameInput, statedSources } from "./naming.js";
import { dropper, presetsOf } from "./presets.js";
import { presetRow, sourceTable, sourcesOf } from "./sources.js";

/** Returns the inputs' names in the order of the equations. A new input enters the document only once it is typed into. */
export function inputNames({ document, names }) {
  return [...new Set([...names.inputs, ...Object.keys(isTable(document.inputs) ? document.inputs : {})])];
}

function valueField(fields, name, model) {
  const path = (key) => ["inputs", name, key];
  const stated = (key) => fields.get(path(key)) !== undefined;
  const field = (key, text, more) => labelled(text, fields.text(path(key), { label: `${text} of ${name}`, ...more }), "", ".value");
  if (stated("from")) return [field("from", "From the file", { kind: "text", empty: "" }), stated("output") && field("output", "Output", { kind: "text" })];
  const isMean = statedSources(fields.about, name, fields.get(["inputs", name])).some(({ source }) => source.readings || source.samples);
  const isSeries = stated("column") || fields.get(["data"]) !== undefined;
  const placeholder = isMean ? "their mean" : at(model?.defaults, [name]);
  return [(stated("value") || !stated("column")) && field("value", "Value", { placeholder }), isSeries && field("column", "Column", { kind: "text" })];
}

/** Returns "Rename" buttons for a new input, because it may be one that the equations no longer use under its old name. */
function renaming(fields, name) {
  const { budget } = fields;
  if (!budget.names.lacking.includes(name)) return null;
  const rename = (old) => () => {
    if (fields.get(["inputs", name]) === undefined) fields.restructure([], (document) => renameInput(document, old, name), ["inputs", name, "value"]);
  };
  const left = fields.get(["inputs", name]) === undefined ? inputNames(budget).filter((input) => !budget.names.inputs.includes(input)) : [];
  return left.length > 0 && h("div.row.renaming", null, left.map((old) => fields.action(`Rename ${old} to ${name}, with its value and sources`, ["rename", old, name], rename(old), undefined, "")));
}

export function inputCard(fields, name) {
  const { about, budget } = fields;
  const path = ["inputs", name];
  const model = at(about.models, [String(budget.document.model)]);
  const { table, add } = sourcesOf(fields, name);
  const remove = () => fields.restructure(path, (document) => put(document, path, undefined), ["equations"]);
  const label = at(budget.document, [...path, "label"]);
  const unit = fields.text([...path, "unit"], { kind: "text", label: `Unit of ${name}`, list: "units", placeholder: at(model?.units, [name]) });
  return h("section.input.holder", { "data-place": keyOf(path), "data-input": name, "aria-label": `Input ${name}` },
    h("div.row", null,
      label ? h("h3.labelled", null, String(label), h("small", null, ` (${name} in the equation)`)) : h("h3", null, name),
      valueField(fields, name, model),
      labelled("Unit", unit),
      labelled("What it is", fields.text([...path, "description"], { kind: "text", label: `Description of ${name}` }), "", ".wide"),
      !budget.names.inputs.includes(name) && fields.action("Remove", ["remove", name], remove, `Remove the input ${name}`)),
    h("div.problem"),
    renaming(fields, name),
    table,
    h("div.remarks"),
    h("div.foot", null, add, presetsOf(fields, name)));
}

function remarks(name, entries, entry) {
  const ofInput = entries.filter((other) => other.name === name);
  const value = ofInput.find((other) => other.use === "used");
  const isWorkedOut = value?.value != null && value.detail && value.detail !== "exact";
  return [
    h("p.note", null, [
      isWorkedOut && `${name} = ${`${figure(value.value, 12)} ${value.unit}`.trim()}: ${value.detail}.`,
      ...ofInput.filter((other) => other.use === "converted").map((other) => `${sentence(other.detail)}.`),
    ].filter(Boolean).join(" ")),
    value?.detail === "exact" && entry !== undefined && h("p.note", null, `With no uncertainty, ${name} is exact.`),
    ofInput.filter((other) => other.use === "left out").map((other) => h("p.warning", null, `${name} ${other.detail}`)),
  ];
}

/** Puts each source's divisor and u in its row, and lists the sources that presets bring. */
export function showLedger(fields, cards, added, ledger) {
  const entriesOf = (name) => ledger.filter((entry) => entry.place === `inputs.${name}` && (entry.name + ".").startsWith(`${name}.`));
  const isChained = (entry) => ledger.some((other) => other.use === "used" && other.name.includes(".") && (entry.name + ".").startsWith(`${other.name}.`));
  const sourcesIn = (name) => entriesOf(name).filter((entry) => entry.use === "source" && !isChained(entry));
  const names = [];
  for (const card of cards.children) {
    const name = card.dataset.input;
    const entry = fields.get(["inputs", name]);
    const [stated, sources] = [statedSources(fields.about, name, entry), sourcesIn(name)];
    [...card.querySelectorAll("tbody[data-source]")].forEach((row, n) => {
      const read = sources.find((other) => other.name === (stated[n]?.label ?? name));
      row.querySelector(".divisor output").textContent = figure(read?.divisor);
      row.querySelector(".figure").textContent = read ? figure(read.u) || "by record" : "";
    });
    const others = sources.filter((other) => !stated.some(({ label }) => label === other.name));
    rebuild(card.querySelector(".presets"), others.map((other) => presetRow(name, other, dropper(fields, name))));
    fill(card.querySelector(".remarks"), remarks(name, entriesOf(name), entry));
    names.push(name);
  }
  const brought = ledger.filter((entry) => entry.place === `inputs.${entry.name}` && entry.use === "used" && !names.includes(entry.name));
  fill(added, brought.filter(({ name }) => sourcesIn(name).length).map(({ name, value, unit }) => {
    const owner = names.find((input) => fields.get(["inputs", input, "instrument"]) !== undefined);
    const rows = sourcesIn(name).map((entry) => presetRow(name, entry, name === "offset" && owner ? dropper(fields, owner) : null));
    return h("section.input", { "aria-label": `Input ${name}` },
      h("div.row", null, h("h3", null, name), h("p.note", null, `${figure(value, 7)} ${unit}. A class or an included file brings this input.`)),
      sourceTable(name, h("tbody", null, rows)));
  }));
}
