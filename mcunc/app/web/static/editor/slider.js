// A slider for any input's value. It edits the budget, and offers the way back.

import { movable, usualRange } from "../answer/ranges.js";
import { button, byKey, fill, h, labelled, select, textInput } from "../dom.js";
import { figure, isNumber, notANumber, sentence } from "../words.js";
import { keyOf, shown } from "./fields.js";

export function slider({ element: form, fields }) {
  const ranges = new Map(); // by input, as they were typed
  const choice = select([], "", { onchange: () => choose((wanted = choice.value)) });
  const ends = ["from", "to"].map((end) => textInput({ "aria-label": `Slider ${end}`, inputmode: "decimal", oninput: retype }));
  const handle = h("input", { type: "range", oninput: () => move(Number(handle.value)) });
  const reading = h("output", { "aria-live": "off" });
  const back = button("", () => (move(typed), handle.focus()), { hidden: true }, ".link");
  const fault = h("p", { hidden: true });
  const element = h("div.slider", { hidden: true },
    h("div.row", null, labelled("Slide", choice), reading, back),
    h("div.track", null, ends[0], handle, ends[1]),
    h("div.problem", null, fault));
  let [inputs, name, wanted, typed, slid] = [[], "", "", undefined, undefined];
  const path = () => ["inputs", name, "value"];
  const entry = () => inputs.find((input) => input.name === name);

  function place() {
    const { from, to, step } = ranges.get(name) ?? usualRange(entry());
    const value = fields.get(path());
    const now = typeof value === "number" ? value : entry().value;
    Object.assign(handle, { min: from, max: to, step, value: now });
    handle.setAttribute("aria-label", `Slide ${name}`);
    reading.textContent = `= ${figure(now, 10)} ${entry().unit}`;
    [from, to].forEach((end, n) => ends[n] !== document.activeElement && (ends[n].value = figure(end, 12)));
    fault.hidden = true;
    back.hidden = value === typed;
    back.textContent = `Back to ${shown(typed)}`;
  }

  function choose(chosen) {
    choice.value = name = chosen;
    typed = slid = fields.get(path());
    if (!ranges.has(name)) ranges.set(name, usualRange(entry()));
    place();
  }

  function retype() {
    const [from, to] = ends.map((end) => (isNumber(end.value.trim()) ? Number(end.value) : NaN));
    if (from < to) ranges.set(name, { from, to, step: 10 ** Math.floor(Math.log10((to - from) / 100)) });
    place();
    fault.textContent = sentence(ends.filter((end) => /\d,\d/.test(end.value)).map((end) => notANumber(end.value))[0] ?? "");
    fault.hidden = !fault.textContent;
  }

  function move(value) {
    wanted = name;
    fields.set(path(), (slid = value));
    const control = byKey(form, keyOf(path()));
    if (control) control.value = shown(value);
    place();
  }

  /** A ledger may be empty while the budget is wrong, and the slider must then stay in the hand. */
  function follow(ledger) {
    const found = movable(ledger).filter((input) => fields.get(["inputs", input.name, "value"]) !== undefined);
    const isHeld = name && fields.get(path()) === slid && slid !== typed;
    if (isHeld && !found.some((input) => input.name === name)) return;
    if (keyOf(found.map((input) => input.name)) !== keyOf(inputs.map((input) => input.name))) {
      fill(choice, found.map((input) => h("option", { value: input.name }, input.name)));
    }
    inputs = found;
    element.hidden = !inputs.length;
    if (!inputs.length) return;
    const next = inputs.find((input) => input.name === wanted) ?? inputs[0];
    if (next.name === name && fields.get(path()) === slid) return ((choice.value = name), place());
    const { from, to } = ranges.get(next.name) ?? {};
    if (!(from < next.value && next.value < to)) ranges.delete(next.name);
    choose(next.name);
  }

  return { element, follow, axis: () => entry() && { name, ...ranges.get(name) } };
}
