// A dropped sheet as it was read, row by row, beside its answer.

import { answerPane } from "./answer/pane.js";
import { button, fill, h, labelled, rebuild, select, showTitle, textInput } from "./dom.js";
import { History, forget, keep, openDraft } from "./drafts.js";
import { filePicker, folderOf, openAsBudget, openFiles } from "./files.js";
import { bullets, capital, prose, sentence } from "./words.js";

const USES = { source: "Source", used: "Used", converted: "Converted", checked: "Checked", differs: "Differs", "left out": "Left out" };

const STATED = ["equation", "sheet", "heading", "columns", "decimal"];
const COLUMN_USES = {
  source: "name of the source", uncertainty: "uncertainty, with a divisor", u: "standard uncertainty", expanded: "expanded, k = 2",
  rectangular: "rectangular half-width", dof: "degrees of freedom", type: "type A or B", remark: "remark, left out",
};

const badge = (use) => h(`span.badge.${use === "differs" ? "left-out" : use.replace(" ", "-")}`, null, USES[use] ?? use);

/** A number that was checked and does not agree must not look approved. */
function withFinding(entry, remarks) {
  const isDoubted = /\bdiffers\b/.test(entry.detail) || remarks.some(({ text }) => placesIn(text)[0] === entry.place);
  return entry.use === "checked" && isDoubted ? { ...entry, use: "differs" } : entry;
}

/** Returns the places that a message names, like "line 7", and "lines 7 and 9". */
function placesIn(text) {
  const named = [...text.matchAll(/\b([Ll]ine|[Cc]olumn)s? ((?:\d+|[A-Z]{1,2})\b(?:(?:, | and )(?:\d+|[A-Z]{1,2})\b)*)/g)];
  return named.flatMap(([, kind, list]) => list.split(/, | and /).map((label) => `${kind.toLowerCase()} ${label}`));
}

/** Rounds a computed cell, whose 15 digits would push the totals out of view. Its tooltip has them all. */
const shortened = (cell = "") =>
  cell.replace(/^([-−±]?)(\d+)([.,])((0*)\d{7,})(?=(e[-+]?\d+)?( ?[^\d\s]\S*)?$)/i, (_, sign, whole, mark, decimals, zeros) =>
    sign + Number(`${whole}.${decimals}`).toFixed(Math.min(zeros.length + 4, 20)).replace(".", mark));

/** Returns the sheet's cells, with what became of each row. `pointing` has the controls that state the layout, or is null. */
function grid({ columns, rows }, ledger, remarks, pointing) {
  const about = (place) => ledger.filter((entry) => entry.place === place);
  const column = (place, n) => h("th", { scope: "col" }, place.split(" ")[1], pointing?.useOf(place, n + 1), about(place).map((entry) => h("small", null, entry.use === "left out" ? "left out" : entry.detail)));
  const isLeft = (place) => about(place).some((entry) => entry.use === "left out");
  const row = ({ place, cells }) => {
    const ofRow = remarks.filter(({ text }) => placesIn(text).includes(place));
    const isSpanning = cells.filter(Boolean).length === 1 && cells[0];
    const shown = isSpanning ? h("td", { colspan: columns.length }, cells[0]) : columns.map((name, n) => h(isLeft(name) ? "td.unused" : "td", { title: cells[n] }, shortened(cells[n])));
    const read = [about(place).map((entry) => h("div", null, badge(entry.use), entry.detail)), ofRow.map(({ text, question, kind }) => h(`p.${kind}`, null, prose(question ?? sentence(text))))];
    return h(`tbody${isLeft(place) ? ".unused" : ""}${ofRow.length ? ".doubted" : ""}`, null,
      h("tr", null, h("th", { scope: "row" }, pointing?.headingAt(place.split(" ")[1]) ?? place.split(" ")[1]), shown),
      read.flat().length > 0 && h("tr.reading", null, h("td"), h("td", { colspan: columns.length }, h("div.said", null, read))));
  };
  const head = h("thead", null, h("tr", null, h("th", { scope: "col" }, capital(rows[0].place.split(" ")[0])), columns.map(column)));
  return h("div.scroll", { tabindex: 0, role: "group", "aria-label": "The sheet as it was read" }, h("table.sheet", null, head, rows.map(row)));
}

/** Returns the count of each use, the grid, and the entries of the ledger that have no place in the grid. */
function account(sheet, ledger, remarks, pointing) {
  const places = new Set([...sheet.rows.map((row) => row.place), ...sheet.columns]);
  const ofSheet = ledger.filter((entry) => !entry.place.startsWith("inputs.") && entry.place !== "correlations").map((entry) => withFinding(entry, remarks));
  const count = (use) => ofSheet.filter((entry) => entry.use === use).length;
  const tally = ["source", "checked", "differs", "left out"].filter(count).map((use) => h("span", null, badge(use), count(use)));
  const elsewhere = ofSheet.filter((entry) => !places.has(entry.place) || (entry.use === "left out" && sheet.columns.includes(entry.place)));
  const item = ({ place, name, use, detail }) => h("li", null, badge(use), `${capital(place)}${name && !place.includes(name) ? ` (${name})` : ""}: ${detail}`);
  return [
    tally.length > 0 && h("p.tally", null, tally),
    sheet.rows.length > 0 && grid(sheet, ofSheet, remarks, pointing),
    elsewhere.length > 0 && h("ul.plain", null, elsewhere.map(item)),
  ];
}

const linesOf = (text = "") => text.split("\n").map((line) => line.trim()).filter(Boolean);

/** Joins the lines of one use, as the command takes them: "remark=2" and "remark=5" become "remark=2,5". */
function byUse(lines) {
  const columns = new Map();
  for (const [use, name = ""] of lines.map((line) => line.split(/ *= */))) columns.set(use, [...(columns.get(use) ?? []), name]);
  return [...columns].map(([use, names]) => `${use}=${names.join(",")}`);
}

/** The draft has the file's `name`, the `folder` of a corrected file, and the texts of the fields in STATED. */
export function sheetView(about, draft) {
  const [heading, body, notes, names] = [h("h1"), h("div"), h("div"), h("datalist", { id: "worksheets" })];
  let [sheet, ledger, remarks] = [null, [], []];
  const subject = () => ({
    kind: "file", name: draft.name, sheet: draft.sheet ?? "", equation: linesOf(draft.equation),
    columns: byUse(linesOf(draft.columns)), heading: draft.heading?.trim() ?? "", decimal: draft.decimal ?? "",
  });
  const ask = () => pane.ask({ draft: folderOf(draft), subject: subject() });
  const history = new History(draft, [...STATED, "name", "folder", "checksums"], showDraft);
  const bound = (key, flag = `--${key}`) => ({ "data-flag": flag, oninput: ({ target }) => ((draft[key] = target.value), history.record(key), ask()) });
  const controls = {
    equation: h("textarea.equations", { rows: 1, spellcheck: "false", placeholder: "like G = V / R", ...bound("equation") }),
    sheet: textInput({ list: "worksheets", ...bound("sheet") }),
    heading: textInput(bound("heading")),
    columns: h("textarea", { rows: 2, spellcheck: "false", "data-by-column": true, ...bound("columns", "--column") }),
    decimal: select([["", "as the numbers show"], ".", ","], "", bound("decimal")),
  };
  const equation = labelled("Equation", controls.equation, "Optional, in the sheet's own symbols. Without it only the distributions are tested, and not the model's curvature.");
  const choice = labelled("Worksheet or budget", controls.sheet);
  const layout = h("details.sheet-layout", { hidden: true, ontoggle: showSheet },
    h("summary", null, "Say where the heading is, and what each column is"),
    h("p.note", null, "In the sheet below, press the number of the heading's line, and choose a use above each column. Your choices are written here."),
    h("div.grid", null, labelled("Line of the heading", controls.heading), labelled("Uses of columns", controls.columns, "Like divisor=4. One on a line."), labelled("Decimal mark", controls.decimal)));
  choice.hidden = !draft.sheet;
  controls.columns.describeAnswer = (line) => {
    const [use, number] = line.split("=");
    return `${capital(sheet?.columns[number - 1] ?? `column ${number}`)}: ${COLUMN_USES[use] ?? use}`;
  };

  function showDraft() {
    for (const key of STATED) controls[key].value = draft[key] ?? "";
    heading.textContent = `${draft.name.replace("example:", "")}, as it was read`;
    showTitle(draft.name);
    layout.open ||= Boolean(draft.folder && (draft.heading || draft.columns));
    ask();
  }

  function enter(key, text) {
    draft[key] = text;
    history.record();
    showDraft();
  }

  const pointing = {
    headingAt(line) {
      const isChosen = draft.heading === line;
      return button(line, () => enter("heading", isChosen ? "" : line), { "aria-label": `Line ${line} is the heading`, "aria-pressed": isChosen, "data-key": `line ${line}` }, ".remedy");
    },
    useOf(place, number) {
      const isOfColumn = (line) => line.split(/ *= */)[1] === String(number);
      const onchange = ({ target: { value } }) => enter("columns", [...linesOf(draft.columns).filter((line) => !isOfColumn(line)), value && `${value}=${number}`].filter(Boolean).join("\n"));
      const uses = sheet.uses.map((use) => [use, COLUMN_USES[use] ?? use]);
      return select([["", "as detected"], ...uses], linesOf(draft.columns).find(isOfColumn)?.split(/ *=/)[0] ?? "", { onchange, "aria-label": `Use of ${place}`, "data-key": place });
    },
  };

  function showSheet() {
    const isGone = remarks.some(({ text }) => text === "no such file");
    const hasSourcesInRows = sheet.rows[0]?.place.startsWith("line");
    layout.hidden = !hasSourcesInRows;
    rebuild(body,
      isGone && h("p.warning", null, `Dropped files are removed when mcunc stops. Drop ${draft.name} again.`),
      account(sheet, ledger, remarks, layout.open && hasSourcesInRows ? pointing : null));
  }

  function onmessage(message) {
    ({ sheet = sheet, ledger = ledger } = message);
    const { answer, problems } = message;
    if (!sheet || !(answer || problems)) return;
    if (answer && !draft.name.startsWith("example:")) {
      const title = answer.document.title === draft.name ? "" : answer.document.title;
      if (!draft.isOwn || title !== draft.title) keep(Object.assign(draft, { isOwn: true, title }));
    }
    remarks = problems?.map(({ message: text, question }) => ({ text: text.replace(`${draft.name}: `, ""), question, kind: "wrong" })) ??
      answer.document.warnings.map((warning) => ({ text: warning.statement ?? warning, question: warning.remedies && warning, kind: "warning" }));
    const flags = remarks.flatMap(({ question }) => question?.remedies.flatMap((remedy) => remedy.flags) ?? []);
    if (sheet.worksheets.length > 1 || flags.includes("--sheet")) choice.hidden = false;
    if (problems && (flags.includes("--column") || flags.includes("--heading"))) layout.open = true;
    fill(names, sheet.worksheets.map((name) => h("option", { value: name })));
    showSheet();
    fill(notes, answer && bullets(answer.document.notes.slice(0, -2), ".note"));
    [edit.disabled, asData.hidden] = [!answer, Boolean(answer) || !sheet.rows.length];
    equation.hidden = !sheet.is_sheet && !draft.equation;
    summed.hidden = !answer || subject().equation.length > 0 || !sheet.rows.length;
  }

  const pane = answerPane(about, { onmessage });

  const replace = (files) => openFiles(about, files, { sheet: draft });

  const edit = button("Edit it as a budget", () => openAsBudget(folderOf(draft), subject(), draft), { disabled: true });
  const openAsData = () => (forget(draft.id), openDraft({ id: folderOf(draft), kind: "station", files: [draft.name], isOwn: true }));
  const asData = button("It is a station's data", openAsData, { hidden: true }, ".link");
  const summed = h("p.note", { hidden: true }, "The result Y is the error: the sum of sensitivity × error over the rows.");
  const editor = h("section.editor", { "aria-label": "Sheet" },
    heading,
    h("div.row", null, edit, filePicker("Open a corrected file", replace), asData, history.buttons),
    equation, summed, choice, names, layout, body, notes);
  return {
    element: h("div.split", null, pane.skip, editor, pane.element),
    title: draft.name,
    take: (files) => pane.take(files) || openFiles(about, files),
    dropHint: "Drop to open, or to read this sheet again",
    open: showDraft,
    close: () => (pane.close(), history.close()),
  };
}
