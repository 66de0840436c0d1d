// A dropped sheet as it was read, row by row, beside its answer.

import { answerPane } from "./answer/pane.js";
import { button, fill, h, labelled, textInput } from "./dom.js";
import { keep, openDraft } from "./drafts.js";
import { filePicker, openAsBudget, openFiles } from "./files.js";
import { bullets, capital, prose, sentence } from "./words.js";

const USES = { source: "Source", used: "Used", converted: "Converted", checked: "Checked", "left out": "Left out" };

const badge = (use) => h(`span.badge.${use.replace(" ", "-")}`, null, USES[use] ?? use);

/** The places that a message names, like "line 7", and "lines 7 and 9". */
function placesIn(text) {
  const named = [...text.matchAll(/\b([Ll]ine|[Cc]olumn)s? ((?:\d+|[A-Z]{1,2})\b(?:(?:, | and )(?:\d+|[A-Z]{1,2})\b)*)/g)];
  return named.flatMap(([, kind, list]) => list.split(/, | and /).map((label) => `${kind.toLowerCase()} ${label}`));
}

/** A computed cell has 15 digits, which would push the totals out of view. Its tooltip has them all. */
const shortened = (cell = "") => cell.replace(/^(-?\d+\.0*\d{4})\d{8,}(e[-+]?\d+)?$/i, "$1…$2");

function grid({ columns, rows }, ledger, remarks) {
  const about = (place) => ledger.filter((entry) => entry.place === place);
  const column = (place) => h("th", { scope: "col" }, place.split(" ")[1], about(place).map((entry) => h("small", null, entry.use === "left out" ? "left out" : entry.detail)));
  const isLeft = (place) => about(place).some((entry) => entry.use === "left out");
  const row = ({ place, cells }) => {
    const ofRow = remarks.filter(({ text }) => placesIn(text).includes(place));
    const isSpanning = cells.filter(Boolean).length === 1 && cells[0];
    const shown = isSpanning ? h("td", { colspan: columns.length }, cells[0]) : columns.map((name, n) => h(isLeft(name) ? "td.unused" : "td", { title: cells[n] }, shortened(cells[n])));
    const read = [about(place).map((entry) => h("div", null, badge(entry.use), entry.detail)), ofRow.map(({ text, kind }) => h(`p.${kind}`, null, prose(sentence(text))))];
    return h(`tbody${isLeft(place) ? ".unused" : ""}${ofRow.length ? ".doubted" : ""}`, null,
      h("tr", null, h("th", { scope: "row" }, place.split(" ")[1]), shown),
      read.flat().length > 0 && h("tr.reading", null, h("td"), h("td", { colspan: columns.length }, h("div.said", null, read))));
  };
  const head = h("thead", null, h("tr", null, h("th", { scope: "col" }, capital(rows[0].place.split(" ")[0])), columns.map(column)));
  return h("div.scroll", { tabindex: 0, role: "group", "aria-label": "The sheet as it was read" }, h("table.sheet", null, head, rows.map(row)));
}

function account(sheet, ledger, remarks) {
  const places = new Set([...sheet.rows.map((row) => row.place), ...sheet.columns]);
  const ofSheet = ledger.filter((entry) => !entry.place.startsWith("inputs.") && entry.place !== "correlations");
  const count = (use) => ofSheet.filter((entry) => entry.use === use).length;
  const tally = ["source", "checked", "left out"].filter(count).map((use) => h("span", null, badge(use), count(use)));
  const elsewhere = ofSheet.filter((entry) => !places.has(entry.place) || (entry.use === "left out" && sheet.columns.includes(entry.place)));
  const item = ({ place, name, use, detail }) => h("li", null, badge(use), `${capital(place)}${name && !place.includes(name) ? ` (${name})` : ""}: ${detail}`);
  return [
    tally.length > 0 && h("p.tally", null, tally),
    sheet.rows.length > 0 && grid(sheet, ofSheet, remarks),
    elsewhere.length > 0 && h("ul.plain", null, elsewhere.map(item)),
  ];
}

export function sheetView(about, draft) {
  const [body, notes, names] = [h("div"), h("div"), h("datalist", { id: "worksheets" })];
  let [sheet, ledger] = [null, []];
  const subject = () => ({ kind: "file", name: draft.name, sheet: draft.sheet ?? "", equation: (draft.equation ?? "").split("\n").filter((line) => line.trim()) });
  const ask = () => pane.ask({ draft: draft.id, subject: subject() });
  const bound = (key) => ({ value: draft[key] ?? "", "data-flag": `--${key}`, oninput: ({ target }) => (keep(Object.assign(draft, { [key]: target.value, isOwn: true })), ask()) });
  const equation = labelled("Equation", h("textarea.equations", { rows: 1, spellcheck: "false", placeholder: "like G = V / R", ...bound("equation") }),
    "Optional, in the sheet's own symbols. Without it only the shapes are tested, and not the model's curvature.");
  const choice = labelled("Worksheet or budget", textInput({ list: "worksheets", ...bound("sheet") }));
  choice.hidden = !draft.sheet;

  function onmessage(message) {
    ({ sheet = sheet, ledger = ledger } = message);
    if (!sheet || !(message.answer || message.problems)) return;
    if (message.answer && !draft.isOwn && !draft.name.startsWith("example:")) keep(Object.assign(draft, { isOwn: true }));
    const texts = message.problems?.map((problem) => problem.message.replace(`${draft.name}: `, "")) ?? message.answer.document.warnings.map((warning) => warning.statement ?? warning);
    const remarks = texts.map((text) => ({ text, kind: message.problems ? "wrong" : "warning" }));
    if (sheet.worksheets.length > 1 || texts.some((text) => text.includes("--sheet"))) choice.hidden = false;
    const offered = texts.filter((text) => text.includes("--sheet")).flatMap((text) => [...text.matchAll(sheet.is_sheet ? /"(.+?)" \(/g : /--sheet (\d+)/g)].map((match) => match[1]));
    const choose = (name) =>
      sheet.is_sheet
        ? button(name, () => ((choice.querySelector("input").value = draft.sheet = name), keep(draft), ask()))
        : button(`Item ${name}`, () => openAsBudget(draft.id, { ...subject(), sheet: name }));
    fill(names, [...new Set([...offered, ...sheet.worksheets])].map((name) => h("option", { value: name })));
    const isGone = texts.some((text) => text === "no such file");
    fill(body,
      isGone && h("p.warning", null, `Dropped files are removed when mcunc stops. Drop ${draft.name} again.`),
      offered.length > 0 && h("div.row", { role: "group", "aria-label": "Budgets" }, "Which budget?", offered.map(choose)),
      account(sheet, ledger, remarks));
    fill(notes, message.answer && bullets(message.answer.document.notes.slice(0, -2), ".note"));
    [edit.disabled, asData.hidden] = [!message.answer, Boolean(message.answer) || isGone || !sheet.is_sheet];
    equation.hidden = !sheet.is_sheet;
    summed.hidden = !message.answer || subject().equation.length > 0 || !sheet.rows.length;
  }

  const pane = answerPane(about, { onmessage });

  const replace = (files) => openFiles(about, files, { ofSheet: { equation: draft.equation, sheet: draft.sheet } });

  const edit = button("Edit it as a budget", () => openAsBudget(draft.id, subject()), { disabled: true });
  const asData = button("It is a station's data", () => openDraft({ id: draft.id, kind: "station", files: [draft.name], isOwn: true }), { hidden: true }, ".link");
  const summed = h("p.note", { hidden: true }, "The result Y is the error: the sum of sensitivity × error over the rows.");
  const editor = h("section.editor", { "aria-label": "Sheet" },
    h("h1", null, `${draft.name.replace("example:", "")}, as it was read`),
    h("div.row", null, edit, filePicker("Open a corrected file", replace), asData),
    equation, summed, choice, names, body, notes);
  return {
    element: h("div.split", null, pane.skip, editor, pane.element),
    title: draft.name,
    take: (files) => pane.take(files) || (files.length === 1 && files[0].name === draft.name ? replace(files) : openFiles(about, files)),
    dropHint: "Drop to open, or to read this sheet again",
    open: ask,
    close: pane.close,
  };
}
