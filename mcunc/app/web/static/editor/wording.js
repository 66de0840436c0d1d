// A message names the keys of a scenario file. Beside the form it names the form's fields.

const NO_OFFSET = /they need an input in W\/m\^2\. If this input is an irradiance, .* offsets_on = "offset"/;
const TWO_CERTIFICATES = /give the source name = "calibration"\. To count both, .* to the instrument/;
const CERTIFICATE = 'name your source "calibration". To count both, fill in "Calibration U"';
const NO_PAIR = / must (be \[low, high\] with low below high|hold two entries, not \d+)/;
const OFFSET = 'they need an input in that unit which is added to the result. Add an offset, or choose one under "Offsets go on"';

/** If a source may be a second certificate, returns the path of its name, and the name that makes it the only one. */
function certificateRemedy({ message }, control) {
  const [isAboutOne, name = ""] = message.match(/the source (?:"(.*?)"|with no name) looks like a calibration certificate/) ?? [];
  const names = (isAboutOne && control?.closest(".input")?.querySelectorAll("[list=source-names]")) || [];
  const field = [...names].find(({ value }) => value.trim() === name);
  return field && { path: JSON.parse(field.dataset.path), remedy: "calibration" };
}

/** Returns a problem with the form's names for its fields. `control` is the one that the problem is about, if there is any. */
export function inFormWords(problem, control) {
  const key = problem.path.findLast((step) => typeof step === "string");
  const fullName = control?.dataset.path && (control.ariaLabel ?? control.labels?.[0]?.textContent);
  const label = fullName && (control.closest(".field")?.querySelector("label").textContent ?? fullName.replace(/ of .*/, ""));
  const reworded = (text) => {
    const plain = text.replace(NO_OFFSET, OFFSET).replace(TWO_CERTIFICATES, CERTIFICATE).replace(NO_PAIR, " must be two numbers, the lower first");
    return label ? plain.replace(`"${key}"`, () => `"${label}"`) : plain;
  };
  const message = fullName && problem.message.startsWith("fill in ") && control.ariaLabel ? `fill in "${fullName}"` : reworded(problem.message);
  return { ...problem, message, brief: problem.brief && reworded(problem.brief), ...certificateRemedy(problem, control) };
}
