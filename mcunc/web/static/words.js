// Figures and messages as the page words them.

import { button, h, reveal } from "./dom.js";

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const spaced = (key) => key.replaceAll("_", " ");
export const listed = (names) => new Intl.ListFormat("en-GB").format(names);
export const isNumber = (text) => /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) && Number.isFinite(Number(text));
export const stem = (name) => name.replace(/^example:/, "").replace(/\.[^.]*$/, "");

export function figure(number, digits = 4) {
  if (number == null) return "";
  const rounded = Number(number.toPrecision(digits));
  return rounded && (Math.abs(rounded) < 1e-3 || Math.abs(rounded) >= 1e7) ? rounded.toExponential() : String(rounded);
}

/** A message of the engine's. Where it names a flag that has a field here, it leads to the field. */
export function prose(text) {
  return text.split(/(--[a-z][-a-z]*)/).map((part, n) => {
    const find = () => document.querySelector(`[data-flag="${part}"]`);
    const name = n % 2 && (find()?.dataset.flagName ?? find()?.labels?.[0]?.textContent);
    return name ? button(name, () => reveal(find()), {}, ".link") : part;
  });
}

export const bullets = (texts, classes = "") =>
  texts.length > 0 && h(`ul${classes}`, null, texts.map((text) => h("li", null, prose(text))));
