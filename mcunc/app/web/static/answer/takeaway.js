// The result's files, and the command line that gives the same numbers.

import { button, h, notice } from "../dom.js";
import { outcome } from "../server.js";
import { listed, stem } from "../words.js";
import { progressBar } from "./progress.js";

const FORMS = [[".html", "Report"], [".csv", "CSV"], [".nc", "netCDF"], [".json", "JSON"]];

function download(href, name) {
  const link = h("a", { href, download: name, hidden: true });
  document.body.append(link);
  link.click();
  link.remove();
}

/** Downloads a scenario as it was typed, whether or not it can be evaluated. */
export function downloadText(text, name) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/toml" }));
  download(href, name);
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function commandLine(command, { subject, study }) {
  const files = (subject.files ?? [subject.name]).filter((name) => !name.startsWith("example:"));
  const needed = subject.kind === "budget" ? `the scenario, saved as ${subject.name}, and any files that it names` : files.length > 3 ? "your files" : listed(files);
  const copy = button("Copy", async () => {
    await navigator.clipboard.writeText(command);
    copy.textContent = "Copied";
  }, { "aria-label": "Copy the command" });
  return [
    h("p.note", null, `This command gives the same numbers${needed && `, in a folder with ${needed}`}${study?.table ? `, and with ${study.table}` : ""}:`),
    h("div.command", null, h("code", null, command), copy),
  ];
}

/** Returns the download buttons and the command line for the `task` that gave an answer. */
export function takeaway(task, { command, has_totals: hasTotals }) {
  const { subject, study } = task;
  const name = stem(subject.name ?? subject.files[0]);
  let control = new AbortController();
  const progress = progressBar(() => (control.abort(), (control = new AbortController())));
  let running = 0;
  const save = (suffix) => async () => {
    const isCalibration = subject.kind === "calibration" && suffix === ".toml";
    const as = isCalibration ? `${name}-calibration.toml` : suffix === ".toml" || suffix.startsWith("-") ? name + suffix : `${name}-${study?.name ?? "result"}${suffix}`;
    running++;
    progress.begin(`Writing ${as}…`);
    try {
      const saved = await outcome({ ...task, want: "save", suffix }, "saved", progress.hear, control.signal);
      if (saved) download(`saved/${saved}?as=${encodeURIComponent(as)}`, as);
    } catch (error) {
      notice(error.message);
    }
    if (!--running) progress.end();
  };
  const scenario = subject.kind === "budget" ? () => downloadText(subject.text, subject.name) : save(".toml");
  const buttons = FORMS.map(([suffix, text], n) => button(text, save(suffix), {}, n ? "" : ".primary"));
  buttons.splice(1, 0, button(subject.kind === "calibration" ? "Calibration file, for a station" : "Scenario", scenario));
  if (hasTotals) buttons.splice(3, 0, button("CSV of the totals", save("-totals.csv")));
  if (study?.name === "each") buttons.splice(1, 0, button("A report for each row (zip)", save("-reports.zip")));
  return h("div.takeaway", null, h("div.row", { role: "group", "aria-label": "Download" }, buttons), progress.element, commandLine(command, task));
}
