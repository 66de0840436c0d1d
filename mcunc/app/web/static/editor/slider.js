// A slider for any input's value. It edits the budget, and remembers the value that was typed.

import { movable, usualRange } from "../answer/ranges.js";
import { button, byKey, fill, h, labelled, select, textInput } from "../dom.js";
import { figure, isNumber, notANumber, sentence } from "../words.js";
import { keyOf, shown } from "./fields.js";

export function slider({ element: form, fields }) {
  const { budget } = fields;
  const choice = select([], "", { onchange: pick });
  const ends = ["from", "to"].map((end) => textInput({ "aria-label": `Slider ${end}`, inputmode: "decimal", oninput: retype }));
  const handle = h("input", { type: "range", oninput: () => move(Number(handle.value)) });
  const reading = h("output", { "aria-live": "off" });
  const back = button("", () => (move(typedValue()), handle.focus()), { hidden: true }, ".link");
  const fault = h("p", { hidden: true });
  const element = h("div.slider", { hidden: true },
    h("div.row", null, labelled("Slide", choice), reading, back),
    h("div.track", null, ends[0], handle, ends[1]),
    h("div.problem", null, fault));
  let [inputs, name] = [[], ""];
  const wanted = () => budget.aside(["slider"]); // its `input` is the one that the user chose
  const range = () => budget.aside(["inputs", name, "slider"]);
  const path = () => ["inputs", name, "value"];
  const entry = () => inputs.find((input) => input.name === name);

  /** The value from before the slider was moved. To type another value ends the way back. */
  function typedValue() {
    const [{ typed, slid }, value] = [budget.aside(path()), fields.get(path())];
    return value === slid ? typed : value;
  }

  function place() {
    const [now, typed] = [fields.get(path()), typedValue()];
    if (typeof now !== "number") return;
    const { from, to, step } = range();
    if (from === undefined) return;
    // The steps are counted from the typed value, so that the handle can return to it exactly.
    const min = Number((typed + Math.ceil((from - typed) / step - 1e-9) * step).toPrecision(15));
    Object.assign(handle, { min, max: to, step, value: now });
    handle.setAttribute("aria-label", `Slide ${entry().label}`);
    reading.textContent = `= ${figure(now, 15)} ${entry().unit}`;
    [from, to].forEach((end, n) => ends[n] !== document.activeElement && (ends[n].value = figure(end, 12)));
    fault.hidden = true;
    back.hidden = now === typed;
    back.textContent = `Back to ${shown(typed)}`;
  }

  function choose(chosen) {
    choice.value = name = chosen;
    const [typed, { from, to }] = [typedValue(), range()];
    const isSlid = typed !== fields.get(path()) && from !== undefined;
    if (!isSlid && !(from <= typed && typed <= to)) Object.assign(range(), usualRange({ ...entry(), value: typed }));
    place();
  }

  function pick() {
    choose((wanted().input = choice.value));
    budget.history.amend();
  }

  function retype() {
    const [from, to] = ends.map((end) => (isNumber(end.value.trim()) ? Number(end.value) : NaN));
    if (from < to) Object.assign(range(), { from, to, step: 10 ** Math.floor(Math.log10((to - from) / 100)) });
    budget.history.amend();
    place();
    fault.textContent = sentence(ends.filter((end) => /\d,\d/.test(end.value)).map((end) => notANumber(end.value))[0] ?? "");
    fault.hidden = !fault.textContent;
  }

  function move(value) {
    if (typeof fields.get(path()) !== "number") return; // a formula has just been typed there
    wanted().input = name;
    const typed = typedValue();
    fields.set(path(), value, () => Object.assign(budget.aside(path()), { typed, slid: value }), `slider of ${name}`);
    const control = byKey(form, keyOf(path()));
    if (control) control.value = shown(value);
    place();
  }

  /** Offers the inputs of a new ledger. An input that has been slid to a value that the budget refuses stays on the slider. */
  function follow(ledger) {
    const numeric = movable(ledger).filter((input) => typeof fields.get(["inputs", input.name, "value"]) === "number");
    const isHeld = name && name === wanted().input && typedValue() !== fields.get(path());
    if (isHeld && !numeric.some((input) => input.name === name)) return;
    if (keyOf(numeric.map((input) => [input.name, input.label])) !== keyOf(inputs.map((input) => [input.name, input.label]))) {
      fill(choice, numeric.map((input) => h("option", { value: input.name }, input.label)));
    }
    inputs = numeric;
    element.hidden = !inputs.length;
    if (inputs.length) choose((inputs.find((input) => input.name === wanted().input) ?? inputs[0]).name);
  }

  return { element, follow, axis: () => entry() && { name, ...range() } };
}
