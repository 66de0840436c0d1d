// A message of the engine names the keys of a scenario file. Beside the form it names the form's fields,
// and has a button for each likely answer. The engine's label for a kind of error is its `topic`.

import { byKey, enter } from "../dom.js";
import { keyOf } from "./fields.js";
import { nearest } from "./form.js";
import { calibrationQuestion } from "./presets.js";

/** Each function returns what the form says in place of a problem: `brief`, and perhaps a `path` and `answers` as [text, action]. */
const BY_TOPIC = {
  "second calibration": ({ path }, { fields }) => calibrationQuestion(fields, path[1]),
  "calibration stated twice": ({ path }) => ({
    path: ["inputs", path[1], "instrument", "calibration"],
    brief: `The calibration of ${path[1]} is stated twice: under "Calibration U", and as a source. Remove one of the two.`,
  }),
  "no offset"({ path }, { element }) {
    const instrument = ["inputs", path[1], "instrument"];
    const adding = () => byKey(element, keyOf(["offset", ...instrument]));
    return {
      path: instrument,
      brief: `The class of ${path[1]} has limits in W/m², such as the zero offset. If ${path[1]} is an irradiance, give it the unit W/m². Otherwise these limits need an input of 0 W/m² that is added to the result.`,
      answers: adding() ? [[adding().textContent, () => adding()?.click()]] : [],
    };
  },
  "no input has a column": (_, { element }) => ({
    path: ["inputs", element.querySelector("[data-input]")?.dataset.input, "column"],
    brief: 'For each input that comes from the data, type the heading of its column under "Column", and clear its value.',
    isGentle: true,
  }),
  "percentage with no sign"({ path, question }, { element }) {
    const [[, percentage]] = question.remedies[0].answers[0];
    return { brief: "A probability lies between 0 and 1, or has a percent sign.", answers: [[`Use ${percentage}`, () => enter(nearest(element, path), percentage)]] };
  },
  "two numbers"({ path }, { element }) {
    const name = fullNameOf(nearest(element, path));
    return name && { brief: `"${name}" must be two numbers, the lower first.` };
  },
};

const fullNameOf = (control) => control?.dataset.path && (control.ariaLabel ?? control.labels?.[0]?.textContent);

/** Returns a problem in the words of the `form`. `control` is the one that the problem is about, if there is any. */
export function inFormWords(problem, form, control) {
  // A problem of an included file has no path, and the form cannot answer it.
  const isOfForm = problem.path.length > 0 || problem.topic === "no input has a column";
  const worded = isOfForm && Object.hasOwn(BY_TOPIC, problem.topic) && BY_TOPIC[problem.topic](problem, form);
  if (worded) return { ...problem, ...worded, message: worded.brief, question: undefined };
  const key = problem.path.findLast((step) => typeof step === "string");
  const fullName = fullNameOf(control);
  const label = fullName && (control.closest(".field")?.querySelector("label").textContent ?? fullName.replace(/ of .*/, ""));
  const reworded = (text) => (label ? text.replace(`"${key}"`, () => `"${label}"`) : text);
  const message = fullName && problem.isGentle && problem.message.startsWith("fill in ") && control.ariaLabel ? `fill in "${fullName}"` : reworded(problem.message);
  return { ...problem, message, brief: problem.brief && reworded(problem.brief) };
}
