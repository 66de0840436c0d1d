// The start page: a file, a blank budget, an example, or an earlier budget.

import { button, fill, h, labelled, notice, textInput } from "./dom.js";
import { forget, openDraft, ownDrafts } from "./drafts.js";
import { filePicker, openFiles, titleOfFiles } from "./files.js";
import { call, filesOf } from "./server.js";

const OF_RECORDS = { station: "Station", calibration: "Calibration" }; // what a draft of that kind is called
const FEATURED = [
  ["pyranometer", "A pyranometer's reading", "Four inputs. The linear interval is slightly off; see why."],
  ["beam", "The beam at low sun", "Slide the zenith, and see where the linear budget holds."],
  ["budget-sheet", "A laboratory's spreadsheet", "Read row by row, and checked against its own total."],
];

async function openExample({ name, file }) {
  if (!file.endsWith(".toml")) return openDraft({ kind: "file", name: `example:${name}` });
  try {
    openDraft({ kind: "budget", name: file, text: (await call(`examples/${name}`)).text });
  } catch (error) {
    notice(error.message);
  }
}

const card = (title, text, onclick) => button([h("strong", null, title), h("span", null, text)], onclick, {}, ".card");

function allExamples(examples) {
  const items = examples.map((example) =>
    h("li", null, button(example.title, () => openExample(example), {}, ".link"), " ", h("small", null, example.name)),
  );
  const oninput = ({ target }) => {
    const words = target.value.toLowerCase().split(/\s+/);
    for (const item of items) item.hidden = !words.every((word) => item.textContent.toLowerCase().includes(word));
  };
  const search = labelled("Find an example", textInput({ type: "search", oninput }));
  return h("details", null, h("summary", null, `All ${examples.length} examples`), search, h("ul.examples", null, items));
}

/** Groups the drafts that hold the same work, as when one file is dropped twice. The latest is first in each group. */
function withCopies(drafts) {
  const groups = new Map();
  for (const draft of drafts) {
    const { id, changed, origin, ...work } = draft;
    const key = JSON.stringify([work.checksums ? "" : id, work]);
    groups.set(key, [...(groups.get(key) ?? []), draft]);
  }
  return [...groups.values()];
}

/** Returns the list of the user's drafts, each with a link and a Remove button. */
function earlierDrafts() {
  const section = h("section");
  const when = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });
  const row = (copies) => {
    const [draft] = copies;
    const name = OF_RECORDS[draft.kind] ? `${OF_RECORDS[draft.kind]}: ${titleOfFiles(draft.files)}` : draft.title || draft.name;
    const remove = () => {
      if (!confirm(`Remove "${name}" from this browser? Your own files are not touched.`)) return;
      for (const { id } of copies) {
        forget(id);
        call(filesOf(id), "DELETE").catch(() => {});
      }
      show();
    };
    const removal = button("Remove", remove, { "aria-label": `Remove ${name}` }, ".quiet");
    const file = draft.title && draft.name !== "budget.toml" && (draft.origin ? `made from ${draft.origin.name}` : draft.name);
    const about = [file, draft.kind === "file" && draft.equation?.trim()].filter(Boolean).join(", ");
    return h("li", null, h("a", { href: `#${draft.id}` }, name), about && h("small", null, about), h("small", null, when.format(draft.changed)), removal);
  };
  function show() {
    const drafts = ownDrafts();
    fill(section, drafts.length > 0 && [h("h2", null, "Go on with"), h("ul.earlier", null, withCopies(drafts).map(row))]);
  }
  show();
  return section;
}

export function startView(about) {
  const status = h("p.status", { role: "status" });
  const take = (files) => openFiles(about, files, { say: (text) => (status.textContent = text) });
  const example = (name) => about.examples.find((other) => other.name === name);
  const station = { kind: "station", files: ["example:station-month"], options: { class: "A" } };
  const calibration = { kind: "calibration", files: ["example:calibration-day"], options: { signal: "V" } };
  const element = h(
    "div.start",
    null,
    h("h1", null, "Can your uncertainty budget be trusted?"),
    h("p.lead", null, "mcunc evaluates it by the linear GUM law and by Monte Carlo, and tells you which interval to quote, and why."),
    h(
      "div.ways",
      null,
      h(
        "section.dropzone",
        null,
        h("h2", null, "Drop your files here"),
        h("p", null, "A budget in a spreadsheet, a scenario, a suncal or NIST Uncertainty Machine file, a stored result, or the data of a station or of a calibration."),
        filePicker("Choose files", take, ".primary"),
        h("p.note", null, `They stay on this computer. Up to ${about.upload_limit / 1e6} MB each.`),
        status,
      ),
      h(
        "section.blank",
        null,
        h("h2", null, "Or type a budget"),
        h("p", null, "Write the equation, and its inputs appear. The answer follows as you type."),
        button("New budget", () => openDraft({ kind: "budget", name: "budget.toml", text: "" }), {}, ".primary"),
      ),
    ),
    earlierDrafts(),
    h("h2", null, "Or try an example"),
    h(
      "div.cards",
      null,
      FEATURED.map(([name, title, text]) => card(title, text, () => openExample(example(name)))),
      card("A station's month", "Synthetic records of three radiometers, with faults to find.", () => openDraft(station)),
      card("A calibration day", "Synthetic records of a pyranometer beside its references.", () => openDraft(calibration)),
    ),
    allExamples(about.examples),
    h("p.note", null, `mcunc ${about.version}`),
  );
  return { element, title: "", take, dropHint: "Drop to open" };
}
