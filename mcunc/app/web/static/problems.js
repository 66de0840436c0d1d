// What is wrong, beside the field that it is about.

import { button, h, newId } from "./dom.js";
import { prose, sentence } from "./words.js";

/** Describes a control to a screen reader by the elements with these ids, and by its hint. */
function describe(control, ids) {
  const hint = control.closest(".field")?.querySelector("small");
  control.setAttribute("aria-describedby", [...ids, hint?.id].filter(Boolean).join(" "));
}

/** Removes every message that `markProblem` has put inside `element`. */
export function clearProblems(element) {
  for (const slot of element.querySelectorAll(".problem")) slot.replaceChildren();
  for (const control of element.querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    describe(control, []);
  }
}

/** Returns a button for each answer to a problem. An answer is [text, action]. */
export const answerButtons = (answers = []) => answers.map(([text, action]) => [" ", button(text, action, {}, ".remedy")]);

/** Shows a message beside `target`, which is a control or a part of the form. `gentle` is for a field that is merely empty. */
export function markProblem(target, message, gentle = false, answers = []) {
  const holder = target.closest(".holder");
  const slot = [...holder.querySelectorAll(".problem")].find((candidate) => candidate.closest(".holder") === holder);
  const line = h(gentle ? "p.gentle" : "p", { id: newId() }, prose(sentence(message), target), answerButtons(answers));
  slot.append(line);
  for (let at = holder; at; at = at.parentElement) {
    if (at.matches("details")) at.open = true;
    if (at.matches("tr.more")) at.hidden = false;
  }
  if (!target.matches("input, select, textarea")) return;
  target.setAttribute("aria-invalid", gentle ? "false" : "true");
  describe(target, [line.id]);
}
