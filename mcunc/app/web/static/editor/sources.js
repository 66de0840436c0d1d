// The table of an input's sources: how each is stated, and the divisor and u that come of it.

import { h, labelled, select } from "../dom.js";
import { capital, figure, spaced } from "../words.js";
import { at, isTable, put } from "./budget.js";
import { keyOf, shown } from "./fields.js";
import { statedSources } from "./naming.js";
import { has, memoryOf, reshape, restate, shapeOf, wayOf, waysOf } from "./stating.js";

const WAYS = {
  u: "standard u",
  "expanded k": "U with k",
  "expanded coverage": "U at a level",
  half_width: "± half-width",
  limits: "error limits",
  "limits k": "error limits; k",
  "limits coverage": "error limits; level",
  readings: "readings",
};
const OF_READINGS = "repeatability"; // the name that observations get, unless the user has named them
const SOURCE = "{source}"; // where the source's name goes in the label of a control
const IN_TOML = "see the TOML tab";
const IN_ROW = ["name", "distribution", "k", "coverage", "readings"];
const EXAMPLES = { limits: "-0.1, 0.2", readings: "5.1, 5.3, 5.0" };
export const NAMES = { dof: "Degrees of freedom", beta: "Top over base (beta)", d: "Doubt of the limits (d)", bounds: "Bounds: low, high", shape: "Shape parameters", n: "Number of tries (n)", u_is_sd: "u is its deviation" };
const EFFECTS = [["", "the whole series"], ["random", "one record"], ...["hour", "day", "month", "year"].map((per) => [`per ${per}`, `one ${per}`]), ["decay", "a while, and fades"]];

const sourceKeys = (about) => Object.keys(about.source_keys);

function effectFields(fields, source) {
  const path = [...source, "effect"];
  const effect = fields.get(path);
  const fades = at(effect, ["decay"]) !== undefined;
  const stated = fades ? "decay" : effect?.per ? `per ${effect.per}` : isTable(effect) ? IN_TOML : shown(effect).replace("systematic", "");
  const onchange = ({ target: { value } }) => {
    fields.setOpen(source, true);
    fields.restructure(path, (document) => {
      const [aside, old] = [fields.budget.aside(path), at(document, path)];
      if (isTable(old) && !old.per) aside[has(old, "decay") ? "decay" : IN_TOML] = old;
      const usual = value === "decay" ? { decay: "30 min" } : value.startsWith("per ") ? { per: value.slice(4) } : value || undefined;
      put(document, path, aside[value] ?? usual);
    });
  };
  const options = has(fields.budget.aside(path), IN_TOML) ? [...EFFECTS, IN_TOML] : EFFECTS;
  return [
    labelled("One error lasts", select(options, stated, { ...fields.marks(path), onchange })),
    fades && labelled("Its time constant", fields.text([...path, "decay"], { kind: "text", empty: "" })),
  ];
}

function moreFields(fields, path, source, needs) {
  const { about, budget } = fields;
  const basic = [...IN_ROW, ...about.sizes, "type", "effect"];
  const keys = sourceKeys(about).filter((key) => !basic.includes(key) && (key === "dof" || needs.includes(key) || has(source, key)));
  const control = (key) => (about.source_keys[key] === "flag" ? fields.flag([...path, key]) : fields.text([...path, key], { kind: about.source_keys[key] }));
  return [
    keys.map((key) => labelled(NAMES[key] ?? capital(spaced(key)), control(key))),
    labelled("Type", fields.choice([...path, "type"], [["", "as usual"], "A", "B"])),
    (has(budget.document, "data") || has(source, "effect")) && effectFields(fields, path),
  ];
}

/** `replaced` is the value that was typed before the observations took its place. */
function observationsAsRead(readings, replaced) {
  const count = Array.isArray(readings) && readings.every(Number.isFinite) ? readings.length : 0;
  const sample = count > 8 ? [...readings.slice(0, 6), "…", readings.at(-1)] : readings;
  const read = count ? `Read as ${count} observation${count > 1 ? "s" : ""}: ${sample.join("; ")}. ` : "";
  return read + (shown(replaced) ? `Their mean replaces the value ${shown(replaced)}, which comes back if this source is removed.` : "");
}

/** Puts a source's name, like "R.drift", in the labels that a screen reader gives to the controls of its `rows`. Returns the rows. */
function withLabels(rows, label) {
  rows.dataset.source = label;
  for (const control of rows.querySelectorAll("[aria-label]")) {
    control.ariaLabel = (control.dataset.label ??= control.ariaLabel).replace(SOURCE, () => label);
    if (control.title) control.title = control.ariaLabel;
  }
  return rows;
}

function sourceRows(fields, name, { path, source, label }, isBlank) {
  const { about } = fields;
  const shape = shown(source.distribution) || "normal";
  const { needs } = shapeOf(about, shape);
  const way = wayOf(about, source, shape);
  const [key, factor] = way.split(" ");
  const change = (how) => ({ target }) =>
    fields.restructure(path, (document) => {
      if (!isTable(at(document, path))) put(document, path, {});
      how(about, { entry: at(document, ["inputs", name]), source: at(document, path), memory: memoryOf(fields, path) }, target.value);
      const isFree = !statedSources(about, name, at(document, ["inputs", name])).some((other) => other.name === OF_READINGS);
      if (target.value === "readings" && /^source \d+$/.test(at(document, [...path, "name"])) && isFree) put(document, [...path, "name"], OF_READINGS);
    });
  const rename = (typed) => {
    fields.set([...path, "name"], typed?.trim());
    const renamed = statedSources(about, name, fields.get(["inputs", name])).find((row) => keyOf(row.path) === keyOf(path));
    withLabels(nameField.closest("tbody"), renamed?.label ?? name);
  };
  const nameField = fields.text([...path, "name"], { kind: "text", label: `Name of the source ${SOURCE}`, placeholder: "name it", list: "source-names", set: rename });
  const remove = () =>
    fields.restructure(path, (document) => {
      const row = { entry: at(document, ["inputs", name]), source: at(document, path), memory: memoryOf(fields, path) };
      if (row.source?.readings) restate(about, row, "u"); // which gives the input its value back
      if (path.length > 2) put(document, path, undefined);
      else {
        // This source stands among the input's own keys, and the next one to stand there starts afresh.
        for (const sourceKey of sourceKeys(about)) put(document, [...path, sourceKey], undefined);
        for (const place of [path, [...path, "effect"]]) delete fields.budget.draft.aside[keyOf(place)];
      }
      if (at(document, ["inputs", name, "sources"])?.length === 0) put(document, ["inputs", name, "sources"], undefined);
    }, ["add", name]);
  const isList = about.source_keys[key] === "numbers";
  const size = key && fields.text([...path, key], {
    kind: isList ? "numbers" : "size",
    isMultiline: key === "readings",
    label: `Uncertainty of ${SOURCE}`,
    placeholder: EXAMPLES[key] ?? "0.5 or 2%",
    empty: isBlank ? undefined : isList ? [] : "",
    set(typed) {
      memoryOf(fields, path); // to type a size is not to choose its kind
      fields.set([...path, key], typed);
      if (key === "readings") observations.textContent = observationsAsRead(typed, memoryOf(fields, path).value);
    },
  });
  const observations = key === "readings" && h("p.note.observations", null, observationsAsRead(source.readings, memoryOf(fields, path).value));
  const isOpen = fields.isOpen(path, false) || needs.length > 0 || sourceKeys(about).some((sourceKey) => has(source, sourceKey) && ![...IN_ROW, ...about.sizes, "type"].includes(sourceKey));
  const more = h("tr.more", { hidden: !isOpen }, h("td", { colspan: 7 }, h("div.row", null, moreFields(fields, path, source, needs))));
  const toggle = fields.action("⋯", ["more", ...path], () => {
    fields.setOpen(path, !(more.hidden = !more.hidden));
    toggle.setAttribute("aria-expanded", !more.hidden);
  }, `More of ${SOURCE}: degrees of freedom, type, and how long an error lasts`);
  toggle.setAttribute("aria-expanded", isOpen);
  const ways = waysOf(about, shape).map((option) => [option, WAYS[option] ?? spaced(option)]);
  const shapes = Object.keys(about.shapes).map((option) => [option, spaced(option)]);
  const rows = h("tbody.holder", { "data-place": path.length > 2 ? keyOf(path) : null },
    h("tr", null,
      h("td", null, nameField),
      h("td", null, select(shapes, shape, { ...fields.marks([...path, "distribution"], `Distribution of ${SOURCE}`), onchange: change(reshape) })),
      h("td", null, way && select(ways, way, { "data-key": keyOf(["way", ...path]), "aria-label": `How ${SOURCE} is stated`, onchange: change(restate) })),
      h("td.amount", null, size),
      h("td.divisor", { "data-heading": "Divisor" },
        factor && fields.text([...path, factor], { label: `${factor === "k" ? "k" : "Level"} of ${SOURCE}`, empty: "" }),
        h("output", { "aria-live": "off", hidden: factor === "k" })),
      h("td.figure", { "data-heading": "u" }),
      h("td.actions", null, toggle, fields.action("×", ["remove", ...path], remove, `Remove the source ${SOURCE}`))),
    more,
    h("tr", null, h("td", { colspan: 7 },
      observations,
      key === "limits" && h("p.note", null, "The error's low and high limit, which are added to the value. For 9.9 to 10.1 about a value of 10, type -0.1, 0.1."),
      h("div.problem"))));
  return withLabels(rows, label);
}

/** Returns the row of a source that a class or a logger brings. `drop` makes the button that leaves it out. */
export function presetRow(name, entry, drop) {
  const sourceName = entry.name.slice(name.length + 1);
  return h("tr.preset", null,
    h("td", null, sourceName),
    h("td", { colspan: 3 }, entry.detail.replaceAll("half_width", "±").replace(", expanded", ", U =").replace(/ \* \S+_beam \/ 1000/, " W/m² for a beam of 1000 W/m²")),
    h("td.divisor", { "data-heading": "Divisor" }, figure(entry.divisor)),
    h("td.figure", { "data-heading": "u" }, figure(entry.u) || "by record"),
    h("td.actions", null, drop?.(sourceName)));
}

export function sourceTable(name, ...bodies) {
  const heads = ["Source", "Distribution", "Stated as", "Uncertainty", "Divisor", "u"].map((text) => h("th", { scope: "col" }, text));
  const head = h("thead", null, h("tr", null, heads, h("td")));
  return h("div.scroll", null, h("table.sources", { "aria-label": `Sources of ${name}` }, head, bodies));
}

/** Returns the `table` of an input's sources, and the button to `add` one. An input with no source gets a blank row. */
export function sourcesOf(fields, name) {
  const { about } = fields;
  const entry = fields.get(["inputs", name]);
  const stated = statedSources(about, name, entry);
  const isBlank = !stated.length && !["instrument", "logger", "from"].some((key) => at(entry, [key]) !== undefined);
  const blank = { path: ["inputs", name], source: {}, label: name };
  const add = () => {
    const count = at(fields.get(["inputs", name]), ["sources"])?.length ?? 0;
    const taken = statedSources(about, name, fields.get(["inputs", name])).map((other) => other.name);
    let number = taken.length + 1;
    while (taken.includes(`source ${number}`)) number++;
    const path = ["inputs", name, "sources", count];
    const source = { name: `source ${number}`, u: "" };
    fields.budget.aside(["inputs", name, "instrument"]).asksForCalibration = true;
    fields.restructure(path, (document) => put(document, path, source), [...path, "name"]);
    document.activeElement.select?.();
  };
  return {
    table: sourceTable(name, (isBlank ? [blank] : stated).map((source) => sourceRows(fields, name, source, isBlank)), h("tbody.presets")),
    add: fields.action("+ Add a source", ["add", name], add, `Add a source to ${name}`),
  };
}
