// What is wrong, beside the field that it is about.

import { button, enter, h, newId } from "./dom.js";
import { fieldsIn, prose, sentence } from "./words.js";

/** Describes a control to a screen reader by the elements with these ids, and by its hint. */
function describe(control, ids) {
  const hint = control.closest(".field")?.querySelector("small");
  control.setAttribute("aria-describedby", [...ids, hint?.id].filter(Boolean).join(" "));
}

export function clearProblems(element) {
  for (const slot of element.querySelectorAll(".problem")) slot.replaceChildren();
  for (const control of element.querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    describe(control, []);
  }
}

/** `target` is a control or a part. A `gentle` one is only still to be filled in. */
export function markProblem(target, text, gentle = false) {
  const holder = target.closest(".holder");
  const slot = [...holder.querySelectorAll(".problem")].find((candidate) => candidate.closest(".holder") === holder);
  const brief = text.split("; ").filter((clause, n) => !n || fieldsIn(clause)[0] !== target).join("; "); // with no way to itself
  const line = h(gentle ? "p.gentle" : "p", { id: newId() }, prose(sentence(brief)));
  slot.append(line);
  for (let at = holder; at; at = at.parentElement) {
    if (at.matches("details")) at.open = true;
    if (at.matches("tr.more")) at.hidden = false;
  }
  if (!target.matches("input, select, textarea")) return;
  target.setAttribute("aria-invalid", gentle ? "false" : "true");
  describe(target, [line.id]);
}

/** Adds a button to the last problem of a control, which types `text` into the control. */
export function offerRemedy(control, text) {
  document.getElementById(control.getAttribute("aria-describedby")?.split(" ")[0])?.append(" ", button(`Use ${text}`, () => enter(control, text)));
}
