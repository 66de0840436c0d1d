// The words for the options of a data file, of a station and of a run.

import { capital, spaced } from "../words.js";

export const COMPONENTS = ["ghi", "dni", "dhi"];
const NAMES = {
  class: "Class of the radiometers", site: "Site", timezone: "Time zone of the stamps", stamp: "Moment that a stamp marks",
  by: "Totals by", night: "The night in the totals", exclude: "Dates to leave out", quality: "Quality tests",
  fill: "Fill the gaps", no_fill: "Do not fill the gaps", learn: "Learn the errors from the data", time: "Columns of the stamps", missing: "Marks for a gap",
  decimal: "Decimal mark", sheet: "Worksheet", units: "Units of columns", columns: "Other columns", flags: "Columns of flags",
  select: "Rows to read", coverage: "Coverage probability", digits: "Significant digits of u", response: "Use of a calibration file",
  k: "Prescribed k", max_trials: "Most trials", truncate_dof: "Whole degrees of freedom", invalid: "Undefined trials",
  heading: "Lines of the heading", separator: "Separator of the cells", time_format: "Format of the stamps",
  unc_comps: "Ignore the file's uncertainties",
  signal: "Column of the signal", reference_uncertainty: "U of the reference", diffuse_uncertainty: "U of the diffuse reference",
  kind: "Kind of radiometer", logger: "Limit of the logger", rnet: "Longwave responsivity", screening: "Do not screen the records",
  min_irradiance: "Least irradiance", max_zenith: "Largest zenith angle", type_a: "Type A term", settle: "Settling time",
};
const HINTS = {
  timezone: "Like UTC-07:00, or Europe/Berlin if the clock follows summer time.",
  site: "Degrees north and east, and metres. If the file has none, give it: the quality tests need the sun.",
  stamp: "Of its record. Most loggers stamp the end.",
  exclude: "Like 2024-06-11..2024-06-14, or DNI=2024-06-11. One on a line.",
  quality: "“screen” treats bad values as gaps, and stops at a wrong unit, column, clock or site; “warn” goes on with the data as stated.",
  method: "By default, the sum of the beam and the diffuse references. “indoor” reads the columns V1, V2, V_ref1 and V_ref2.",
  net_infrared: "The column for the thermal offset, with the longwave responsivity.",
  reference_responsivity: "In µV/(W/m²): indoors, or of a reference that is a voltage.",
  max_zenith: "In degrees; 85 by default.",
  coverage: "Of the intervals.",
  digits: "They set the verdict's tolerance.",
  tolerance: "Of the verdict. Like 5%, a share of u; or “digits”.",
  sampler: "“sobol” takes scrambled Sobol' points.",
  estimator: "“plain” takes order statistics alone.",
  stopping: "“jcgm” is JCGM 101 7.9.4 as written.",
};

export function nameOf(key) {
  const [component, ...rest] = key.split("_");
  if (!COMPONENTS.includes(component)) return NAMES[key] ?? capital(spaced(key));
  return `${component.toUpperCase()} ${rest.join(" ") || "column"}`;
}

export const hintOf = (key, { about, kind }) => HINTS[key] ?? `${capital(about.replace(/ \([-.e\d]+\)$/, ""))}.${kind === "list" || kind === "pairs" ? " One on a line." : ""}`;
