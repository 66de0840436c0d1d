// Quantities that an equation is solved for, where it cannot be written as "result = ...".

import { h, labelled, select } from "../dom.js";
import { at, isTable, put } from "./budget.js";
import { keyOf } from "./fields.js";

const unknownsOf = ({ unknowns }) => Object.keys(isTable(unknowns) ? unknowns : {});

function forgetOutput(document, name) {
  if (isTable(document.outputs)) put(document, ["outputs", name], undefined);
}

/** Makes the input `name` an unknown. In "R = R0*(1 + A*t)", solving for t also makes R an input. */
function solveFor(fields, name) {
  const { names } = fields.budget;
  const [near, unit] = ["value", "unit"].map((key) => fields.get(["inputs", name, key]));
  fields.restructure(["outputs"], (document) => {
    const result = names.results.findLast((output) => !unknownsOf(document).includes(output));
    if (result && names.balances <= unknownsOf(document).length) {
      put(document, ["inputs", result], { value: "", unit: at(document, ["outputs", result, "unit"]) });
      forgetOutput(document, result);
    }
    put(document, ["inputs", name], undefined);
    put(document, ["unknowns", name], { near: near ?? "", unit });
  }, ["unknowns", name, "near"]);
}

function row(fields, name) {
  const path = ["unknowns", name];
  const field = (key, text, more) => labelled(text, fields.text([...path, key], { label: `${text}: ${name}`, ...more }));
  const remove = (document) => {
    put(document, unknownsOf(document).length > 1 ? path : ["unknowns"], undefined);
    forgetOutput(document, name);
  };
  return h("div.holder", { "data-place": keyOf(path) },
    h("div.row", null,
      h("h3", null, name),
      field("near", "Near"),
      field("between", "Or between", { kind: "numbers", placeholder: "low, high" }),
      field("unit", "Unit", { kind: "text", list: "units" }),
      fields.action("×", ["remove", ...path], () => fields.restructure(path, remove, ["solve"]), `Make ${name} an input again`)),
    h("div.problem"));
}

export function unknownPart(fields) {
  const { document, names } = fields.budget;
  const unknowns = unknownsOf(document);
  const choice = select([["", "choose"], ...names.inputs], "", { "data-key": keyOf(["solve"]) });
  const solve = fields.action("Solve for it", ["solve", "go"], () => choice.value && solveFor(fields, choice.value), undefined, "");
  return fields.folding(["unknowns"], `Unknowns${unknowns.length ? ` (${unknowns.length})` : ""}`, unknowns.length > 0,
    h("div.holder", { "data-place": keyOf(["unknowns"]) },
      h("p.note", null, "Where the result cannot stand alone on the left, like t in R = R0*(1 + A*t + B*t^2), mcunc solves for it."),
      unknowns.map((name) => row(fields, name)),
      h("div.row", null, labelled("Input to solve for", choice), solve),
      h("div.problem")));
}
