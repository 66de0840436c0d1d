// The labels and hints for the options of a data file, of a station and of a run.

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
  date_order: "Order of day and month", record_length: "Length of a record", format: "Format of the file",
  logged_with: "Responsivity in the logger", reference: "Column of the reference", reference_responsivity: "Responsivity of the reference",
  net_infrared: "Column of the net infrared", shade: "Column of the shade's state", shaded: "Column of the shaded signal",
  control: "Column of the control", rotation: "Column of the rotation", instruments: "File of the instruments",
  degree: "Degree of the response function", independent: "Take the residuals as independent",
  unc_comps: "Ignore the file's uncertainties",
  signal: "Column of the signal", reference_uncertainty: "U of the reference", diffuse_uncertainty: "U of the diffuse reference",
  kind: "Kind of radiometer", logger: "Limit of the logger", rnet: "Longwave responsivity", screening: "Do not screen the records",
  min_irradiance: "Least irradiance", max_zenith: "Largest zenith angle", type_a: "Type A term", settle: "Settling time",
};
const HINTS = {
  timezone: "Like UTC-07:00, or Europe/Berlin if the clock follows summer time.",
  site: "Degrees north and east, and metres. If the file has none, give it: the quality tests need the sun.",
  stamp: "A record is a mean over some time. Most loggers stamp its end.",
  night: "Where the site is known, the night is skipped unless you choose “keep”.",
  response: "“function” uses its R(z), as is usual; “constant” uses its constant R.",
  units: "Like ghi=mV or ghi=Wh/m2. One on a line.",
  time: "The heading or number of each column that holds a part of the stamp. One on a line.",
  time_format: "Like %d/%m/%Y %H:%M.",
  date_order: "Needed only where the dates do not tell: D is the day, M the month and Y the year.",
  heading: "Like 3, or 3-4, or none.",
  separator: "Like ; or tab or space.",
  sheet: "Its name, if the file is a workbook.",
  flags: "Like GHI=QC:0,1, which keeps the GHI whose flag in the column QC is 0 or 1. One on a line.",
  signal: "The heading or number of the instrument under test. By default it is the column of GHI.",
  reference_uncertainty: "Expanded, at k = 2, like 0.4%.",
  diffuse_uncertainty: "Expanded, at k = 2. By default it is 3% + 1, where the 1 is in W/m².",
  logger: "In µV, like 0.01% + 1.",
  logged_with: "In µV/(W/m²), if the logger divided the signal by it and wrote W/m².",
  kind: "In a comparison, both instruments are of this kind.",
  shade: "It is 1 while the instrument is shaded, and 0 otherwise.",
  shaded: "If the file has the shaded signal beside the unshaded one.",
  rnet: "In µV/(W/m²), for the thermal offset.",
  min_irradiance: "In W/m². By default it is 400 for a beam, and 100 for a pyranometer.",
  degree: "The function is a polynomial in cos Z. By default its degree is 3.",
  seed: "The same seed gives the same random numbers.",
  exclude: "Like 2024-06-11..2024-06-14, or DNI=2024-06-11. One on a line.",
  quality: "“screen” treats bad values as gaps, and stops at a wrong unit, column, clock or site; “warn” goes on with the data as stated.",
  method: "By default, the sum of the beam and the diffuse references. “indoor” reads the columns V1, V2, V_ref1 and V_ref2.",
  net_infrared: "The column for the thermal offset, with the longwave responsivity.",
  reference_responsivity: "In µV/(W/m²): indoors, or of a reference that is a voltage.",
  max_zenith: "In degrees; 85 by default.",
  coverage: "Like 0.95 or 95%.",
  tolerance: "The verdict's tolerance, as a share of u like 5%. By default it follows from the digits.",
};

// The label and the hint of each option of a radiometer. "" is its column.
const OF_RADIOMETER = {
  "": ["column", "Its heading or its number, or “none” if the file has no such column."],
  class: ["class", "If it differs from the class of the others."],
  calibration: ["calibration", "Its expanded uncertainty at k = 2, like 1.5%, or the name of a dropped calibration file."],
  calibrated: ["date of calibration", "Like 2024-05-31. Without it, one year of ageing is assumed."],
  responsivity: ["responsivity", "In µV/(W/m²), if the column holds a voltage."],
  logged_with: ["responsivity in the logger", "In µV/(W/m²), if the logger wrote W/m² and a calibration file is used."],
};

/** Returns the label and the hint of a key like "ghi_class", or undefined for any other key. */
function ofRadiometer(key) {
  const [component, ...rest] = key.split("_");
  const [name, hint] = (COMPONENTS.includes(component) && OF_RADIOMETER[rest.join("_")]) || [];
  return name && { name: `${component.toUpperCase()} ${name}`, hint };
}

export const nameOf = (key) => ofRadiometer(key)?.name ?? NAMES[key] ?? capital(spaced(key));

/** An option with no hint here gets the help text of its flag. */
export const hintOf = (key, { about, kind }) =>
  ofRadiometer(key)?.hint ?? HINTS[key] ?? `${capital(about.replace(/ \(default: [^)]*\)$/, ""))}.${kind === "list" || kind === "pairs" ? " One on a line." : ""}`;
