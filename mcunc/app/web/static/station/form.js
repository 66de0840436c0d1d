// One form for all that a station's files do not say themselves. Each field is a flag of the command.

import { h, labelled, newId, select, textInput } from "../dom.js";
import { clearProblems, markProblem } from "../problems.js";
import { fieldsIn } from "../words.js";
import { COMPONENTS, hintOf, nameOf } from "./names.js";

const FIRST = ["class", "site", "timezone", "stamp"];
const OF_TOTALS = ["by", "night", "exclude", "quality", "no_fill", "learn"];
const OF_RUN = ["coverage", "digits", "tolerance", "interval", "k", "truncate_dof", "quantiles", "trials", "seed"];
const EXAMPLES = { site: "like 35.05, -106.54, 1600", units: "like ghi=mV" };

function zones() {
  const offsets = Array.from({ length: 27 }, (_, n) => n - 12).filter(Boolean);
  const fixed = offsets.map((hours) => `UTC${hours < 0 ? "-" : "+"}${String(Math.abs(hours)).padStart(2, "0")}:00`);
  return ["UTC", ...fixed, ...(Intl.supportedValuesOf?.("timeZone") ?? [])];
}

/** `typed` is changed in place; `oninput` follows each key, and `onchange` each finished entry. */
export function stationForm(about, typed, oninput, onchange) {
  const headings = h("datalist", { id: newId() });
  const lists = { timezone: h("datalist", { id: newId() }, zones().map((zone) => h("option", { value: zone }))) };
  for (const name of COMPONENTS) lists[name] = headings;

  function field(key) {
    const { flag, kind, choices, form } = about.station[key];
    const note = ({ target }) => ((typed[key] = kind === "flag" ? target.checked : target.value), oninput());
    const own = { "data-flag": flag, oninput: note, onchange };
    const text = { ...own, value: typed[key] ?? "", placeholder: EXAMPLES[key] ?? (kind === "pairs" ? form : null) };
    const control =
      kind === "flag" ? h("input", { type: "checkbox", checked: Boolean(typed[key]), ...own })
      : kind === "choice" ? select([["", key === "class" ? "choose" : FIRST.includes(key) ? "as the file says" : "as usual"], ...choices], typed[key] ?? "", own)
      : kind === "text" ? textInput({ ...text, list: lists[key]?.id })
      : h("textarea", { rows: 2, spellcheck: "false", ...text });
    return labelled(nameOf(key), control, hintOf(key, about.station[key]));
  }

  const left = new Set(Object.keys(about.station));
  const some = (keys) => keys.filter((key) => left.delete(key));
  const folding = (title, keys) => h("details", { open: keys.some((key) => typed[key]) }, h("summary", null, title), h("div.grid", null, keys.map(field)));
  const element = h("div.station-form", null,
    h("div.grid", null, some(FIRST).map(field)),
    folding("Columns", some([...COMPONENTS, "units"])),
    COMPONENTS.map((name) => folding(`The ${name.toUpperCase()} radiometer`, some([...[...left].filter((key) => key.startsWith(`${name}_`)), "response"]))),
    folding("Totals, gaps and quality", some(OF_TOTALS)),
    folding("Monte Carlo", some(OF_RUN)),
    folding("More about the files", [...left]),
    headings, lists.timezone);

  /** A message names its flag, or its key in quotes. */
  function controlsOf(message) {
    const flags = [...message.matchAll(/"(\w+)"/g)].map(([, key]) => about.station[key]?.flag);
    if (/time zone/.test(message)) flags.push("--timezone");
    if (/"(latitude|longitude|elevation)"/.test(message)) flags.push("--site");
    if (/cannot exclude/.test(message)) flags.push("--exclude");
    return fieldsIn([message, ...flags].join(" "));
  }

  function ask(problems) {
    clearProblems(element);
    for (const { message } of problems) {
      const [control] = controlsOf(message);
      if (control) markProblem(control, control.value ? message.replace(/^[^"]*?(\.\w+|--[-a-z]+): /, "") : "this is needed", !control.value);
    }
  }

  function set(key, text) {
    const control = element.querySelector(`[data-flag="${about.station[key].flag}"]`);
    control.value = typed[key] = text;
    control.closest("details").open = true;
    oninput();
  }

  return { element, ask, set, offer: (names) => headings.replaceChildren(...names.map((name) => h("option", { value: name }))) };
}
