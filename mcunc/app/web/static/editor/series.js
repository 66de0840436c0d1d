// The parts of the form for a budget that has data: the files, the site, the totals and a fit.

import { h, labelled } from "../dom.js";
import { filePicker } from "../files.js";
import { hintOf, nameOf } from "../station/names.js";
import { at, isTable, put } from "./budget.js";
import { keyOf } from "./fields.js";

const FIRST = ["timezone", "stamp", "exclude"];

const part = (key, ...children) => h("div.holder", { "data-place": keyOf([key]) }, children, h("div.problem"));

/** Returns the field for a key of a table like [site]. The table is removed with its last key. */
function keyed(fields, table, key, text, { choices, usual = "as usual", hint = "", ...more } = {}) {
  const after = (document) => Object.keys(at(document, [table]) ?? {}).length || delete document[table];
  const control = choices ? fields.choice([table, key], [["", usual], ...choices], { after, ...more }) : fields.text([table, key], { after, ...more });
  return labelled(text, control, hint);
}

function dataField(fields, key) {
  const option = fields.about.data[key];
  const how = option.kind === "choice" ? { choices: option.choices, usual: key === "quality" ? undefined : "as the file says" } : { kind: option.kind === "list" ? "lines" : "text" };
  return keyed(fields, "data", key, nameOf(key), { ...how, hint: hintOf(key, option), "data-flag": option.flag });
}

/** Returns the part "Data and totals". `add` sends files to the budget's folder, and returns whether they arrived. */
export function seriesPart(fields, add) {
  const choose = async (files) => {
    if (!(await add(files))) return;
    fields.setOpen(["data"], true);
    fields.restructure(["data"], (document) => put(document, ["data", "files"], files.map((file) => file.name)), ["data", "files"]);
  };
  if (fields.get(["data"]) === undefined) {
    const hint = "Evaluate the budget for each record of a data file, and for its totals. An input then takes a column in place of a value.";
    return fields.folding(["data"], "Data and totals", false, h("p.note", null, hint), filePicker("Choose data files", choose));
  }
  const offered = Object.keys(fields.about.data).filter((key) => !["pairs", "flag"].includes(fields.about.data[key].kind));
  const others = offered.filter((key) => !FIRST.includes(key));
  const remove = (document) => ["data", "site", "totals"].forEach((key) => delete document[key]);
  return fields.folding(["data"], "Data and totals", true,
    part("data",
      h("div.grid", null, keyed(fields, "data", "files", "Files", { kind: "lines", empty: [], "data-flag": "--data" }), FIRST.map((key) => dataField(fields, key))),
      h("div.row", null, filePicker("Choose other files", choose), fields.action("Remove the data", ["remove", "data"], () => fields.restructure(["data"], remove, ["summary", "data"]))),
      fields.folding(["data", "more"], "More about the files", others.some((key) => fields.get(["data", key]) !== undefined), h("div.grid", null, others.map((key) => dataField(fields, key))))),
    part("site", h("div.grid", null,
      keyed(fields, "site", "latitude", "Latitude, north", { "data-flag": "--site", "data-flag-name": "the site", hint: "Where the files do not state the site." }),
      keyed(fields, "site", "longitude", "Longitude, east"),
      keyed(fields, "site", "elevation", "Elevation in m"))),
    fields.get(["fit"]) === undefined && part("totals",
      h("div.grid", null,
        keyed(fields, "totals", "by", nameOf("by"), { kind: "names", placeholder: "all", hint: hintOf("by", fields.about.station.by) }),
        keyed(fields, "totals", "night", nameOf("night"), { choices: fields.about.station.night.choices })),
      keyed(fields, "totals", "equations", "Equations on totals", { kind: "lines", class: "equations", hint: "Like albedo = up/down, or level = mean(G). A name stands for that result's total." })));
}

export function fitPart(fields) {
  const start = fields.get(["fit", "start"]);
  return fields.get(["fit"]) !== undefined && part("fit",
    labelled("Equation to fit", fields.text(["fit", "equation"], { kind: "text", class: "equations", empty: "" }), "Names that are no column, input or result are its coefficients."),
    h("div.grid", null,
      keyed(fields, "fit", "where", "Only the rows where", { kind: "text", placeholder: "like G > 300" }),
      keyed(fields, "fit", "weights", "Weights", { kind: "text", placeholder: "like 1/s^2" }),
      keyed(fields, "fit", "errors", "Random errors", { choices: ["scatter", "stated"], usual: "the larger of the two", "data-flag": "--errors" }),
      Object.keys(isTable(start) ? start : {}).map((name) => labelled(`Start of ${name}`, fields.text(["fit", "start", name], { empty: "" })))),
    keyed(fields, "fit", "derived", "Equations in the coefficients", { kind: "lines", class: "equations" }));
}
