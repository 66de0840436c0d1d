// Figures and messages as the page words them.

import { button, h, reveal } from "./dom.js";

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
/** Starts a message with a capital, unless it starts with a file's name or a symbol. */
export const sentence = (text) => (text.remedies ? text : /^(?!ghi|dni|dhi|mcunc)(a|[a-z]{2,}) /.test(text) && !/^[^:;"]*\.\w+:/.test(text) ? capital(text) : text);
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

// A message is a text, or a question: a `statement` with its `remedies`, as with_questions in problems.py
// describes. A field is known by the flag that does the same on the command line.

const fieldOf = (flag) => document.querySelector(`[data-flag="${flag}"]`);
const nameOf = (control) => control.dataset.flagName ?? control.labels[0].textContent;

/** Returns the field of the first remedy that the open form has one for. */
export const fieldFor = (message) => message?.remedies?.flatMap(({ flags }) => flags).map(fieldOf).find(Boolean);

/** Returns the lines of a field that holds a list, once `values` have been entered. */
function linesWith(control, values) {
  // A line like "ghi=mV" replaces the line with the same name. A sheet's "divisor=4" replaces the one of that column.
  const identity = { "--time": () => "", "--exclude": (line) => line }[control.dataset.flag] ??
    ((line) => line.split("=").at(control.dataset.byColumn ? -1 : 0).trim().toLowerCase());
  const kept = control.value.split("\n").filter((line) => line.trim() && !values.map(identity).includes(identity(line)));
  return [...kept, ...values];
}

/** Enters an answer, which is a list of [flag, value]. All its fields change before any reports the change. */
function enterAnswer(answer) {
  const controls = [...new Set(answer.map(([flag]) => fieldOf(flag)))];
  for (const control of controls) {
    const values = answer.filter(([flag]) => flag === control.dataset.flag).map(([, value]) => value);
    if (control.type === "checkbox") control.checked = true;
    else control.value = control.matches("textarea") ? linesWith(control, values).join("\n") : values[0];
  }
  reveal(controls[0]);
  for (const control of controls) for (const type of ["input", "change"]) control.dispatchEvent(new Event(type, { bubbles: true }));
}

/** Returns a button like "Time zone: UTC". If `isFieldKnown`, it shows only the value of an answer that has one field. */
function answerButton(answer, isFieldKnown) {
  const named = answer.map(([flag, value], n) => [flag !== answer[n - 1]?.[0] && nameOf(fieldOf(flag)), value].filter(Boolean).join(": ")).join(", ");
  const { describeAnswer } = fieldOf(answer[0][0]); // a field may have better words than its own syntax
  if (describeAnswer) return button(answer.map(([, value]) => describeAnswer(value)).join("; "), () => enterAnswer(answer), {}, ".remedy");
  const isShort = isFieldKnown && answer.every(([flag, value]) => value && flag === answer[0][0]);
  const text = isShort ? answer.map(([, value]) => value).join(", ") : named;
  return button(text, () => enterAnswer(answer), { "aria-label": named, title: "Enter this in the form" }, ".remedy");
}

/** Words one remedy: with a button for each likely answer, or else with a link to its field. */
function remedyOf({ action, flags, answers, inScenario }, here) {
  const controls = flags.map(fieldOf).filter(Boolean);
  const start = capital(action);
  if (!controls.length) {
    const isScenario = inScenario && document.querySelector("textarea.toml");
    return action && ` ${start}${isScenario ? ` in the TOML tab: ${inScenario}` : ""}.`;
  }
  const usable = answers.filter((answer) => answer.every(([flag]) => fieldOf(flag)));
  if (usable.length) return [action && ` ${start}:`, usable.map((answer) => [" ", answerButton(answer, usable.length > 1 || controls[0] === here)])];
  if (controls.includes(here)) return action && ` ${start}.`;
  const links = controls.map((control, n) => [n > 0 && " or ", button(`“${nameOf(control)}”`, () => reveal(control), {}, ".link")]);
  return [action ? ` ${start}, under ` : " See ", links, "."];
}

/** Returns a message as the content of an element. `here` is the field beside which it is shown, if any. */
export function prose(message, here) {
  if (message.remedies) {
    const remedies = message.remedies.map((remedy) => remedyOf(remedy, here));
    return [prose(sentence(message.statement)), remedies.length > 1 ? remedies.map((remedy) => h("span.way", null, remedy)) : remedies];
  }
  return message.replace(/: no such file$/, ": no such file is here; drop it on this page").replace(/(\d) %/g, "$1\u00a0%");
}

export const bullets = (texts, classes = "") =>
  texts.length > 0 && h(`ul${classes}`, null, texts.map((text) => h("li", null, prose(text))));
