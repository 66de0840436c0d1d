// Figures and messages as the page words them.

import { button, enter, h, reveal } from "./dom.js";

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
/** A message may start with a file's name or a symbol, which keeps its case. */
export const sentence = (text) => (/^(?!ghi|dni|dhi|mcunc)(a|[a-z]{2,}) /.test(text) && !/^[^:;"]*\.\w+:/.test(text) ? capital(text) : text);
export const spaced = (key) => key.replaceAll("_", " ");
export const listed = (names) => new Intl.ListFormat("en-GB").format(names);
export const isNumber = (text) => /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) && Number.isFinite(Number(text));
/** Why a text is no number, if it is none. */
export function notANumber(text) {
  if (isNumber(text.trim())) return "";
  return text.trim() ? `cannot read "${text.trim()}"; ${/\d,\d/.test(text) ? "write decimals with a point" : "type a number"}` : "fill this in";
}
export const ppmAsPercent = (text) =>
  text.replace(/(?<![\w.,])((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) *ppm\b/gi, (_, number) => `${Number((number / 1e4).toPrecision(15))}%`);
export const namesFiles = (toml) => /\b(from|include|files) *=/.test(toml);
export const stem = (name) => name.replace(/^example:/, "").replace(/\.[^.]*$/, "");

/** With an exponent only where that is much shorter. */
export function compact(number) {
  const [plain, short] = [String(number), number.toExponential().replace("e+", "e")];
  return short.length + 3 < plain.length || plain.includes("e") ? short : plain;
}

export const figure = (number, digits = 4) => (number == null ? "" : compact(Number(number.toPrecision(digits))));

// A message gives the remedy for a scenario file and for the command line. Here a field serves.
const FOR_FILES = [
  [/set (?:(?!; ).)*? in \[data\], or give (?:it with )?(?=--)/g, "fill in "],
  [/set (?:(?!; ).)*? in \[data\], or give (?:it|the mark,) (?=like --)/g, "state it, "],
  [/ as "\w+" in \[data\] or(?= with --)| under units in \[data\], or(?= like --)/g, ""],
  [/select = \{.*?\} in \[data\], or (?=--)/g, ""],
  [/ in \[data\](?= \(--)|, or add \[site\] to the scenario|, or under units in \[data\]| LAT,LON/g, ""],
  [/ \((\w+) ?= ?("\w+"|False)\)| or units = \{.*?\}( in \[data\])?/g, ""],
];
const FLAG = /(--[a-z][-a-z]*)/g;
// A flag, and the word or the quoted text after it, which may be its value.
const FLAG_AND_WORD = /(--[a-z][-a-z]*(?: "[^"]*"| [^\s,;()]*[^\s,;().:]| [.,](?=$|[\s;)]))?)/;

const fieldOf = (flag) => document.querySelector(`[data-flag="${flag}"]`);

/** The fields whose flags a message names. */
export const fieldsIn = (text) => (text.match(FLAG) ?? []).map(fieldOf).filter(Boolean);

/** Returns the parts of a sentence for a flag: a button that enters its value, or else one that leads to its field. */
function forFlag(words) {
  const [, flag, word = ""] = words.match(/^(\S+) ?(.*)/);
  const control = fieldOf(flag);
  if (!control) return words;
  const [name, value] = [control.dataset.flagName ?? control.labels[0].textContent, word.replace(/^"(.*)"$/, "$1")];
  const isValue = control.matches("select") ? [...control.options].some((option) => value && option.value === value)
    : control.type !== "checkbox" && !control.dataset.flagName && /^("|-?\d|[.,]$|\w+=.|UTC|none$|steps$)/.test(word);
  if (isValue) return button(`${name}: ${value}`, () => enter(control, value), { title: "Enter this in the form" }, ".remedy");
  return [button(`“${name}”`, () => reveal(control), {}, ".link"), word && ` ${word}`];
}

/** Returns a message of the engine's, with the page's fields in place of the flags that it names. */
export function prose(message) {
  const text = message
    .replace("--out report.html", "The report")
    .replace(/;? ?[Dd]ata files go to --data/, "")
    .replace("write start:stop:step", 'fill in "From", "To" and "Step"')
    .replace(/: no such file$/, ": no such file is here; drop it on this page")
    .replace(/(\d) %/g, "$1\u00a0%");
  if (!fieldsIn(text).length) return text;
  const reworded = FOR_FILES.reduce((result, rule) => result.replace(...rule), text);
  return reworded.split(FLAG_AND_WORD).map((part, n) => (n % 2 ? forFlag(part) : part));
}

export const bullets = (texts, classes = "") =>
  texts.length > 0 && h(`ul${classes}`, null, texts.map((text) => h("li", null, prose(text))));
