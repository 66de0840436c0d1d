// The form: the equations, the inputs, and what holds for the whole budget.

import { fill, h, labelled, rebuild, select } from "../dom.js";
import { hintOf, nameOf } from "../station/names.js";
import { figure, listed, spaced } from "../words.js";
import { at, isTable, put } from "./budget.js";
import { Fields, keyOf, shown } from "./fields.js";
import { inputCard, inputNames, showLedger } from "./inputs.js";
import { fitPart, seriesPart } from "./series.js";
import { statedSources } from "./naming.js";
import { unknownPart } from "./unknowns.js";

const UNITS = ["W/m^2", "uV", "mV", "V", "uV/(W/m^2)", "deg", "degC", "K", "%", "ohm", "kg/s", "m^2"];
const SOURCE_NAMES = ["calibration", "repeatability", "resolution", "drift", "temperature", "non-linearity", "zero offset"];
const list = (value) => (Array.isArray(value) ? value : []);

function equationPart(fields) {
  const { about, budget } = fields;
  const model = at(about.models, [String(budget.document.model)]);
  const models = [["", "none"], ...Object.keys(about.models).map((name) => [name, spaced(name)])];
  const isFurther = model || budget.document.fit;
  const equations = fields.text(["equations"], { kind: "lines", class: "equations", placeholder: isFurther ? "" : "G = V / R" });
  const hint = isFurther ? "" : "One on a line. Write * for a product and ^ for a power; sqrt, exp, log, cos and others are known.";
  return [
    h("div.row", null,
      labelled("Title", fields.text(["title"], { kind: "text" }), "", ".wide"),
      labelled("Built-in model", fields.choice(["model"], models, { after: () => queueMicrotask(fields.redraw) }))),
    model && h("p.equations", null, model.equation),
    fitPart(fields),
    labelled(isFurther ? "Further equations" : "Equation", equations, hint),
  ];
}

function declaredOutputs({ outputs }) {
  return isTable(outputs) ? Object.keys(outputs) : [outputs ?? []].flat().map(String);
}

function resultPart(fields) {
  const { budget } = fields;
  const { results } = budget.names;
  const reported = () => (declaredOutputs(budget.document).length ? declaredOutputs(budget.document) : results.slice(-1));
  const names = [...new Set([...results, ...reported()])];
  const row = (name) => {
    const path = ["outputs", name];
    const isReported = reported().includes(name);
    const onchange = ({ target }) => {
      const before = reported();
      fields.restructure(path, (document) => {
        for (const other of before) if (!at(document, ["outputs", other])) put(document, ["outputs", other], {});
        put(document, path, target.checked ? {} : undefined);
      });
    };
    const box = h("input", { type: "checkbox", checked: isReported, "data-key": keyOf(["report", name]), "aria-label": `Report ${name}`, onchange });
    return h("div.holder", { "data-place": keyOf(path) },
      h("div.row", null,
        h("h3", null, name),
        names.length > 1 && labelled("Report it", box),
        isReported && [
          labelled("Unit", fields.text([...path, "unit"], { kind: "text", label: `Unit of the result ${name}`, list: "units", placeholder: "as derived" })),
          labelled("Limits to meet", fields.text([...path, "limits"], { kind: "numbers", label: `Limits of ${name}`, placeholder: "low, high" })),
        ]),
      h("div.problem"));
  };
  return names.length > 0 && [h("h2", null, names.length > 1 ? "Results" : "Result"), names.map(row)];
}

function correlationPart(fields, ledger) {
  const { about, budget } = fields;
  const labels = () => {
    const stated = inputNames(budget).flatMap((name) => statedSources(about, name, fields.get(["inputs", name])).map(({ label }) => label));
    const read = ledger().filter((entry) => entry.use === "source" && entry.place === `inputs.${entry.name.split(".")[0]}`);
    return [...new Set([...stated, ...read.map((entry) => entry.name)])];
  };
  const options = () => labels().map((label) => [label, ledger().find((entry) => entry.use === "source" && entry.name === label)?.label || label]);
  const sourceChoice = (path) => {
    const control = fields.choice(path, options());
    const refresh = () => {
      const value = shown(fields.get(path));
      const fresh = select(options(), value);
      if (fresh.textContent !== control.textContent) fill(control, [...fresh.children]);
      control.value = value;
    };
    control.addEventListener("refresh", refresh);
    return control;
  };
  const row = (_, n) => {
    const path = ["correlations", n];
    const remove = (document) => put(document, document.correlations.length > 1 ? path : ["correlations"], undefined);
    return h("div.row", null,
      labelled("Between", sourceChoice([...path, "between", 0]), "", ".wide"),
      labelled("and", sourceChoice([...path, "between", 1]), "", ".wide"),
      labelled("r, from −1 to 1", fields.text([...path, "r"], { empty: "" })),
      fields.action("×", ["remove", ...path], () => fields.restructure(path, remove, ["add"]), `Remove correlation ${n + 1}`));
  };
  const stated = list(budget.document.correlations);
  const add = () => {
    const [a = "", b = ""] = labels();
    const path = ["correlations", stated.length];
    fields.restructure(path, (document) => put(document, path, { between: [a, b], r: "" }), [...path, "between", 0]);
  };
  return fields.folding(["correlations"], `Correlations${stated.length ? ` (${stated.length})` : ""}`, stated.length > 0,
    h("div.holder", { "data-place": keyOf(["correlations"]) },
      stated.map((item, n) => Array.isArray(item?.between) && row(item, n)),
      h("div.problem"),
      fields.action("+ Add a correlation", ["add"], add)));
}

function settingPart(fields) {
  const after = (document) => Object.keys(document.run ?? {}).length || delete document.run;
  const field = ([key, option]) => {
    const [path, more] = [["run", key], { after, "data-flag": option.flag }];
    const control =
      option.kind === "flag" ? fields.flag(path, more)
      : option.kind === "choice" ? fields.choice(path, [["", option.default], ...option.choices.filter((choice) => choice !== option.default || choice === fields.get(path))], more)
      : fields.text(path, { ...more, placeholder: option.kind === "list" ? "none" : option.default === null ? "automatic" : Number.isFinite(option.default) ? figure(option.default) : shown(option.default) });
    return labelled(nameOf(key), control, hintOf(key, option));
  };
  const first = ["coverage", "digits", "interval"];
  const order = ([key]) => (first.includes(key) ? first.indexOf(key) : first.length);
  const options = Object.entries(fields.about.settings).sort((a, b) => order(a) - order(b));
  return fields.folding(["run"], "Settings", fields.get(["run"]) !== undefined,
    h("div.holder", { "data-place": keyOf(["run"]) }, h("div.grid", null, options.map(field)), h("div.problem")));
}

/** Returns the places in the scenario that the form has no control for, like "groups". */
function unshown(element, document) {
  const paths = [...element.querySelectorAll("[data-path]")].map((control) => control.dataset.path.slice(0, -1));
  const visit = (held, path) => {
    const key = keyOf(path).slice(0, -1);
    if (paths.includes(key)) return [];
    if (path.length && !paths.some((other) => other.startsWith(`${key},`))) return [path.join(".")];
    return typeof held === "object" ? Object.entries(held).flatMap(([step, item]) => visit(item, [...path, Array.isArray(held) ? Number(step) : step])) : [];
  };
  return visit(document, []).filter((place) => !/^(format|inputs(\.\w+\.label)?|outputs(\.\d+)?|run|correlations)$/.test(place));
}

/** Returns the control for a path, or else the nearest part of the form around it. */
export function nearest(element, path) {
  const marked = [...element.querySelectorAll("[data-path], [data-place]")];
  for (let length = path.length; length > 0; length--) {
    const key = keyOf(path.slice(0, length));
    const match = marked.find((part) => part.dataset.path === key) ?? marked.find((part) => part.dataset.place === key);
    if (match) return match;
  }
  return null;
}

/** Returns the form of a budget. `draw` builds all of it, and `follow` only what an edit has changed. `addFiles` sends files to the budget. */
export function budgetForm(about, budget, addFiles) {
  const [top, cards, added, results, solved, rest, kept] = [h("div"), h("div"), h("div"), h("div.results"), h("div.rest"), h("div.rest"), h("p.note")];
  const heading = h("h2", null, "Inputs");
  const suggestions = Object.entries({ units: UNITS, "source-names": SOURCE_NAMES }).map(([id, values]) => h("datalist", { id }, values.map((value) => h("option", { value }))));
  const element = h("div.form", null, top, heading, cards, added, results, solved, rest, kept, suggestions);
  const fields = new Fields(about, budget, element, draw);
  let [ledger, drawn] = [[], {}];

  function refreshChoices() {
    for (const control of rest.querySelectorAll("select")) control.dispatchEvent(new Event("refresh"));
  }

  function readLedger(entries) {
    showLedger(fields, cards, added, (ledger = entries));
    refreshChoices();
  }

  /** Rebuilds only the parts whose names have changed, so that a field that is being typed in stays. */
  function follow() {
    const names = inputNames(budget);
    const now = { cards: keyOf([names, budget.names.inputs, budget.document.equations]), results: keyOf(budget.names.results) };
    if (now.cards !== drawn.cards) rebuild(cards, names.map((name) => inputCard(fields, name)));
    if (now.results !== drawn.results) rebuild(results, resultPart(fields));
    if (now.cards !== drawn.cards) rebuild(solved, names.length > 0 && unknownPart(fields));
    if (now.cards !== drawn.cards) showLedger(fields, cards, added, ledger);
    [drawn, heading.hidden] = [now, !names.length];
    for (const card of cards.children) if (!budget.names.lacking.includes(card.dataset.input)) card.querySelector(".renaming")?.remove();
    refreshChoices();
    const others = unshown(element, budget.document);
    kept.textContent = others.length ? `The scenario also states ${listed(others)}. That is kept, and can be edited in the TOML tab.` : "";
  }

  function draw() {
    rebuild(top, equationPart(fields));
    rebuild(rest, correlationPart(fields, () => ledger), seriesPart(fields, addFiles), settingPart(fields));
    drawn = {};
    follow();
  }

  /** An output's unit and limits follow it when its equation renames it. */
  function followRenamed(before) {
    const { results: now } = budget.names;
    const old = before.results.find((name, n) => now.length === before.results.length && !now.includes(name) && now[n]);
    if (!old || !isTable(at(budget.document, ["outputs", old]))) return false;
    const renamed = (name) => (name === old ? now[before.results.indexOf(old)] : name);
    budget.amend((document) => (document.outputs = Object.fromEntries(Object.entries(document.outputs).map(([name, entry]) => [renamed(name), entry]))));
    return true;
  }

  return { element, fields, draw, follow, followRenamed, showLedger: readLedger };
}
