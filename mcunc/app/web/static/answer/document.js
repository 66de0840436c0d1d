// The sentences and tables of a result, which are the same as in the terminal and in the report.

import { button, fill, h } from "../dom.js";
import { bullets, prose } from "../words.js";

const FIRST_ROWS = 40;
const VERDICT_HEADINGS = ["Verdict", "Linear budget"];
const MARKS = { validated: "✓", "not validated": "✗", undecided: "?" };

export const toneClass = (tone) => (tone ? `.${tone.replaceAll(" ", "-")}` : "");
export const mark = (verdict) => h("span.mark", { "aria-hidden": "true" }, MARKS[verdict] ?? "");

/** Fits a table to its box, `scroll`: by intervals on two lines, or else by a short paragraph for each row. */
function keepInView(scroll) {
  const mayWrap = !/\de-/.test(scroll.textContent); // a browser would break 1e-05 at its sign
  let width = 0;
  const fit = () => {
    if (width === scroll.clientWidth) return;
    width = scroll.clientWidth;
    scroll.classList.remove("wrapped", "stacked");
    scroll.classList.toggle("wrapped", mayWrap && scroll.scrollWidth > width);
    scroll.classList.toggle("stacked", scroll.scrollWidth > width);
  };
  new ResizeObserver(() => requestAnimationFrame(fit)).observe(scroll);
}

export function table({ title, headings, rows, align, note, brief }) {
  const kind = (n) => (align[n] === "r" ? ".r" : "");
  const cell = (text, n) => h(`td${kind(n)}${Object.hasOwn(MARKS, text) ? `.word${toneClass(text)}` : ""}`, { "data-heading": headings[n] }, prose(text));
  const some = (count) => rows.slice(0, count).map((row) => h("tr", null, row.map(cell)));
  const first = brief ?? FIRST_ROWS;
  const isCut = rows.length > first + 3;
  const body = h("tbody", null, some(isCut ? first : rows.length));
  const more = isCut && button(`Show all ${rows.length.toLocaleString("en")} rows`, () => (fill(body, some(rows.length)), more.remove()), {}, ".link");
  const head = h("thead", null, h("tr", null, headings.map((text, n) => h(`${text ? "th" : "td"}${kind(n)}`, null, text))));
  const scroll = h("div.scroll", { tabindex: 0, role: "group", "aria-label": title || headings.filter(Boolean)[0] }, h("table.figures", null, head, body));
  if (headings.some((text) => VERDICT_HEADINGS.includes(text))) keepInView(scroll); // a verdict must not be out of view
  return h("div.table", null, title && h("h3", null, title), scroll, more, note && h("p.note", null, prose(note)));
}

const line = ({ text, tone }) => h(`p.line${toneClass(tone)}`, null, prose(text));

export const blocks = (items = []) => items.map((item) => ("rows" in item ? table(item) : line(item)));

export const warnings = (texts) => texts.length > 0 && h("div.warning", null, h("strong", null, texts.length > 1 ? `${texts.length} warnings` : "Warning"), bullets(texts));

export const conclusions = (document) => h("div.conclusions", null, blocks(document.lead), blocks(document.conclusions));

export function details(document) {
  return [
    blocks(document.body),
    blocks(document.details),
    document.appendix.length > 0 && h("details", null, h("summary", null, "How it was read"), blocks(document.appendix)),
    document.notes.length > 0 && [h("h3", null, "Assumptions"), bullets(document.notes, ".note")],
  ];
}

/** Returns a figure as an image. An image runs no scripts, so a user's text in it is harmless. */
export const picture = ({ title, svg }) => h("img.figure", { alt: title, src: `data:image/svg+xml;charset=utf-8,${encodeURIComponent(svg)}` });
