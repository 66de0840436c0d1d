// One form for all that the files of a station or a calibration do not say themselves. Each field is a flag of the command.

import { h, labelled, newId, select, textInput } from "../dom.js";
import { clearProblems, markProblem } from "../problems.js";
import { fieldsIn } from "../words.js";
import { COMPONENTS, hintOf, nameOf } from "./names.js";

const FIRST = ["class", "method", "signal", "reference_uncertainty", "site", "timezone", "stamp"];
const OF_SCREENING = ["settle", "min_irradiance", "max_zenith", "screening", "degree", "type_a", "independent", "exclude", "quality"];
const OF_REFERENCES = ["kind", "logged_with", "diffuse_uncertainty", "logger", "instruments", "net_infrared", "rnet", "reference", "reference_responsivity", "shade", "shaded", "control", "rotation"];
const COLUMNS = [...COMPONENTS, "signal", "reference", "net_infrared", "shade", "shaded", "control", "rotation"];
const OF_TOTALS = ["by", "night", "exclude", "quality", "no_fill", "learn"];
const OF_RUN = ["coverage", "digits", "tolerance", "interval", "k", "truncate_dof", "quantiles", "trials", "seed"];
const EXAMPLES = { site: "like 35.05, -106.54, 1600", units: "like ghi=mV" };

function zones() {
  const offsets = Array.from({ length: 27 }, (_, n) => n - 12).filter(Boolean);
  const fixed = offsets.map((hours) => `UTC${hours < 0 ? "-" : "+"}${String(Math.abs(hours)).padStart(2, "0")}:00`);
  return ["UTC", ...fixed, ...(Intl.supportedValuesOf?.("timeZone") ?? [])];
}

/** `typed` is changed in place; `oninput` follows each key, and `onchange` each finished entry. */
export function stationForm(fields, typed, oninput, onchange) {
  const headings = h("datalist", { id: newId() });
  const lists = { timezone: h("datalist", { id: newId() }, zones().map((zone) => h("option", { value: zone }))) };
  for (const name of COLUMNS) lists[name] = headings;

  function field(key) {
    const { flag, kind, choices, form } = fields[key];
    const note = ({ target }) => ((typed[key] = kind === "flag" ? target.checked : target.value), oninput());
    const common = { "data-flag": flag, oninput: note, onchange };
    const text = { ...common, value: typed[key] ?? "", placeholder: EXAMPLES[key] ?? (kind === "pairs" ? form : null) };
    const control =
      kind === "flag" ? h("input", { type: "checkbox", checked: Boolean(typed[key]), ...common })
      : kind === "choice" ? select([["", key === "class" ? "choose" : key === "stamp" ? "as the file says" : "as usual"], ...choices], typed[key] ?? "", common)
      : kind === "text" ? textInput({ ...text, list: lists[key]?.id })
      : h("textarea", { rows: 2, spellcheck: "false", ...text });
    return labelled(nameOf(key), control, hintOf(key, fields[key]));
  }

  const left = new Set(Object.keys(fields));
  const some = (keys) => keys.filter((key) => left.delete(key));
  const folding = (title, keys) => keys.length > 0 && h("details", { open: keys.some((key) => typed[key]) }, h("summary", null, title), h("div.grid", null, keys.map(field)));
  const element = h("div.station-form", null,
    h("div.grid", null, some(FIRST).map(field)),
    folding("Columns", some([...COMPONENTS, "units"])),
    COMPONENTS.map((name) => folding(`The ${name.toUpperCase()} radiometer`, some([...[...left].filter((key) => key.startsWith(`${name}_`)), "response"]))),
    "method" in fields && [folding("References and logger", some(OF_REFERENCES)), folding("Screening and the response function", some(OF_SCREENING))],
    folding("Totals, gaps and quality", some(OF_TOTALS)),
    folding("Monte Carlo", some(OF_RUN)),
    folding("More about the files", [...left]),
    headings, lists.timezone);

  /** A message names its flag, or its key in quotes. */
  function controlsOf(message) {
    const flags = [...message.matchAll(/"(\w+)"/g)].map(([, key]) => fields[key]?.flag);
    if (/time zone/.test(message)) flags.push("--timezone");
    if (/"(latitude|longitude|elevation)"/.test(message)) flags.push("--site");
    if (/cannot exclude/.test(message)) flags.push("--exclude");
    if (/unknown (period|by)/.test(message)) flags.push("--by");
    return fieldsIn([message, ...flags].join(" "));
  }

  function ask(problems) {
    clearProblems(element);
    for (const { message } of problems) {
      const [control] = controlsOf(message);
      if (control) markProblem(control, control.value ? message.replace(/^[^"]*?(\.\w+|--[-a-z]+): /, "") : /\b(if|otherwise|check)\b/i.test(message) ? "see the question about this" : "this is needed", !control.value);
    }
  }

  function set(key, text) {
    const control = element.querySelector(`[data-flag="${fields[key].flag}"]`);
    control.value = typed[key] = text;
    control.closest("details")?.setAttribute("open", "");
    oninput();
  }

  return { element, ask, set, offer: (names) => headings.replaceChildren(...names.map((name) => h("option", { value: name }))) };
}
