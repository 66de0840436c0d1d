// Figures and messages as the page words them.

import { button, h, reveal } from "./dom.js";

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
  [/set (?:(?!; ).)*? in \[data\], or give (?=--)/g, "fill in "],
  [/select = \{.*?\} in \[data\], or (?=--)/g, ""],
  [/ in \[data\](?= \(--)|, or add \[site\] to the scenario|, or under units in \[data\]| LAT,LON/g, ""],
  [/(--[a-z][-a-z]*) (?="|\d|\w+=|A\b|none\b|constant\b)/g, "$1 set to "],
];
const FLAG = /(--[a-z][-a-z]*)/g;

const fieldOf = (flag) => document.querySelector(`[data-flag="${flag}"]`);

/** The fields whose flags a message names. */
export const fieldsIn = (text) => (text.match(FLAG) ?? []).map(fieldOf).filter(Boolean);

/** A message of the engine's. Where it names a flag that has a field here, it leads to the field. */
export function prose(message) {
  const text = message
    .replace("--out report.html", "The report")
    .replace(/: no such file$/, ": no such file is here; drop it on this page")
    .replace(/(\d) %/g, "$1\u00a0%");
  if (!fieldsIn(text).length) return text;
  return FOR_FILES.reduce((own, rule) => own.replace(...rule), text).split(FLAG).map((part, n) => {
    const name = n % 2 && (fieldOf(part)?.dataset.flagName ?? fieldOf(part)?.labels[0].textContent);
    return name ? button(name, () => reveal(fieldOf(part)), {}, ".link") : part;
  });
}

export const bullets = (texts, classes = "") =>
  texts.length > 0 && h(`ul${classes}`, null, texts.map((text) => h("li", null, prose(text))));
