// One form for all that the files of a station or a calibration do not say themselves. Each field is a flag of the command.

import { button, h, labelled, newId, select, textInput } from "../dom.js";
import { clearProblems, markProblem } from "../problems.js";
import { fieldFor } from "../words.js";
import { COMPONENTS, hintOf, nameOf } from "./names.js";

const FIRST = ["class", "method", "signal", "reference_uncertainty", "site", "timezone", "stamp"];
const OF_SCREENING = ["settle", "min_irradiance", "max_zenith", "screening", "degree", "type_a", "independent", "exclude", "quality"];
const OF_REFERENCES = ["kind", "logged_with", "diffuse_uncertainty", "logger", "instruments", "net_infrared", "rnet", "reference", "reference_responsivity", "shade", "shaded", "control", "rotation"];
const COLUMNS = [...COMPONENTS, "signal", "reference", "net_infrared", "shade", "shaded", "control", "rotation"];
const MOST_COLUMNS = 60; // that are offered beside the first lines
/** The options that say how a table is laid out. */
export const LAYOUT_KEYS = ["heading", "separator", "time", "time_format", ...COLUMNS];
const OF_TOTALS = ["by", "night", "exclude", "quality", "no_fill", "learn"];
const OF_RUN = ["coverage", "digits", "tolerance", "interval", "k", "truncate_dof", "quantiles", "trials", "seed"];
const UNCHOSEN = { class: "choose", stamp: "as the file says", date_order: "as the dates show", decimal: "as the numbers show", method: "as usual: component-sum", quality: "as usual: screen" };
const EXAMPLES = { site: "like 35.05, -106.54, 1600", units: "like ghi=mV" };

/** Returns the time zones to suggest: the fixed offsets first, as most loggers keep one. */
function zones() {
  const offsets = Array.from({ length: 27 }, (_, n) => n - 12).filter(Boolean);
  const fixed = offsets.map((hours) => `UTC${hours < 0 ? "-" : "+"}${String(Math.abs(hours)).padStart(2, "0")}:00`);
  return ["UTC", ...fixed, ...(Intl.supportedValuesOf?.("timeZone") ?? [])];
}

/**
 * Returns the form, which edits `draft.options`. `fields` describes each option by its key.
 * `oninput(key)` follows each keystroke, and `onchange` each finished entry.
 */
export function stationForm(fields, draft, oninput, onchange) {
  const controls = new Map(); // by the option's key
  const headings = h("datalist", { id: newId() });
  const lists = { timezone: h("datalist", { id: newId() }, zones().map((zone) => h("option", { value: zone }))) };
  for (const name of COLUMNS) lists[name] = headings;

  function field(key) {
    const { flag, kind, choices, form } = fields[key];
    const common = { "data-flag": flag, oninput: () => store(key), onchange };
    const text = { ...common, placeholder: EXAMPLES[key] ?? (kind === "pairs" ? form : null) };
    const control =
      kind === "flag" ? h("input", { type: "checkbox", ...common })
      : kind === "choice" ? select([["", UNCHOSEN[key] ?? "as usual"], ...choices], "", common)
      : kind === "text" ? textInput({ ...text, list: lists[key]?.id })
      : h("textarea", { rows: 2, spellcheck: "false", ...text });
    controls.set(key, control);
    return labelled(nameOf(key), control, hintOf(key, fields[key]));
  }

  const propertyOf = (control) => (control.type === "checkbox" ? "checked" : "value");

  /** Stores every field, since one button may have filled in several, which is then one step of undo. */
  function store(changedKey) {
    for (const [key, control] of controls) {
      const entry = control[propertyOf(control)];
      if (entry) draft.options[key] = entry;
      else delete draft.options[key];
    }
    oninput(changedKey);
  }

  const unplaced = new Set(Object.keys(fields));
  const place = (keys) => keys.filter((key) => unplaced.delete(key));
  const folding = (title, keys) => keys.length > 0 && h("details", null, h("summary", null, title), h("div.grid", null, keys.map(field)));
  const element = h("div.station-form", null,
    h("div.grid", null, place(FIRST).map(field)),
    folding("Columns", place([...COMPONENTS, "units"])),
    COMPONENTS.map((name) => folding(`The ${name.toUpperCase()} radiometer`, place([...[...unplaced].filter((key) => key.startsWith(`${name}_`)), "response"]))),
    "method" in fields && [folding("References and logger", place(OF_REFERENCES)), folding("Screening and the response function", place(OF_SCREENING))],
    folding("Totals, gaps and quality", place(OF_TOTALS)),
    folding("Monte Carlo", place(OF_RUN)),
    folding("More about the files", [...unplaced]),
    headings, lists.timezone);

  /** Puts each question beside the field of its first remedy. */
  function ask(problems) {
    clearProblems(element);
    for (const { question } of problems) {
      const control = fieldFor(question);
      if (control) markProblem(control, question, !control.value);
    }
  }

  /** Shows `draft.options` in the fields, and unfolds each part in which a field gets an entry. */
  function refresh() {
    for (const [key, control] of controls) {
      const entry = draft.options[key] || (control.type === "checkbox" ? false : "");
      if (entry === control[propertyOf(control)]) continue;
      control[propertyOf(control)] = entry;
      if (entry) control.closest("details")?.setAttribute("open", "");
    }
  }

  const offer = (names) => headings.replaceChildren(...names.map((name) => h("option", { value: name })));
  return { element, ask, refresh, offer };
}

/** Shows a file's first lines and its columns, so that the user can point at the heading and say what each column is. `enter` sets options. */
export function layoutOf(lines, headings, fields, draft, enter) {
  const line = (text, n) => {
    const isChosen = draft.options.heading === String(n + 1);
    const choose = () => enter({ heading: isChosen ? "" : String(n + 1) });
    return h("div", null, button(n + 1, choose, { "aria-label": `Line ${n + 1} is the heading`, "aria-pressed": isChosen, "data-key": `line ${n}` }, ".quiet"), text);
  };
  const roles = [...COMPONENTS, "signal", "reference"].filter((key) => key in fields);
  const choices = [["", "as detected"], ["time", "date or time"], ...roles.map((key) => [key, COMPONENTS.includes(key) ? key.toUpperCase() : key])];
  const column = (heading, n) => {
    const number = String(n + 1);
    const isThis = (name) => name === heading || name === number;
    const name = heading && headings.indexOf(heading) === headings.lastIndexOf(heading) ? heading : number;
    const times = () => (draft.options.time ?? "").split("\n").filter(Boolean);
    const role = times().some(isThis) ? "time" : (roles.find((key) => isThis(draft.options[key])) ?? "");
    const onchange = ({ target: { value } }) => {
      const cleared = Object.fromEntries(roles.filter((key) => isThis(draft.options[key])).map((key) => [key, ""]));
      const time = [...times().filter((other) => !isThis(other)), ...(value === "time" ? [name] : [])].join("\n");
      enter({ ...cleared, time, ...(roles.includes(value) && { [value]: name }) });
    };
    return labelled(`Column ${number}: ${heading}`, select(choices, role, { onchange, "data-key": `column ${n}` }));
  };
  return [
    lines.length > 0 && [
      h("p.note", null, "If the heading was not found, press the number of its line."),
      h("pre.scroll", { tabindex: 0, role: "group", "aria-label": "The first lines of the file" }, lines.map(line)),
    ],
    h("div.grid", null, headings.slice(0, MOST_COLUMNS).map(column)),
  ];
}
