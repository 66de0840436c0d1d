// Choosing files, sending them, and opening what they hold.

import { button, h, notice } from "./dom.js";
import { newDraftId, openDraft } from "./drafts.js";
import { outcome, upload } from "./server.js";
import { listed, namesFiles } from "./words.js";

export function filePicker(text, take, classes = "") {
  const input = h("input", { type: "file", multiple: "", hidden: true });
  input.addEventListener("change", () => {
    const files = [...input.files];
    input.value = ""; // or the same file, saved anew, could not be chosen again
    if (files.length) take(files);
  });
  return [button(text, () => input.click(), {}, classes), input];
}

/** Whether all of them arrived. */
export async function send(about, draftId, files, say = notice) {
  try {
    const large = files.find((file) => file.size > about.upload_limit);
    const limit = `${about.upload_limit / 1e6} MB`;
    if (large) throw new Error(`${large.name} is larger than the page's limit of ${limit}; compress it with gzip, or use the command line.`);
    const twice = files.find((file, n) => files.findIndex((other) => other.name === file.name) < n);
    if (twice) throw new Error(`Two of the files are called ${twice.name}; rename one.`);
    for (const file of files) {
      await file.slice(0, 1).arrayBuffer().catch(() => {
        throw new Error(`${file.name} cannot be read. If it is a folder, drop the files in it.`);
      });
      say(`Taking ${file.name}…`);
      await upload(draftId, file);
    }
    say("");
    return true;
  } catch (error) {
    say("");
    notice(error.message);
    return false;
  }
}

/** As a budget of their own. What was open before stays on the start page. */
export async function openFiles(about, files, say = notice) {
  const id = newDraftId();
  if (!(await send(about, id, files, say))) return;
  const subject = { kind: "dropped", files: files.map((file) => file.name) };
  try {
    say(`Reading ${subject.files[0]}…`);
    const opened = await outcome({ draft: id, subject, want: "open" }, "opened");
    const unopened = subject.files.filter((name) => !JSON.stringify(opened).includes(JSON.stringify(name).slice(1, -1)));
    const isAlone = opened.kind === "file" || (opened.kind === "budget" && !namesFiles(opened.text));
    if (isAlone && unopened.length) addEventListener("hashchange", () => notice(`One budget is opened at a time, so ${listed(unopened)} must be dropped again.`), { once: true });
    openDraft({ ...opened, id, isOwn: true });
  } catch (error) {
    say("");
    notice(error.message);
  }
}

/** A sheet, or another program's file, which was dropped for the draft `id`, as a new budget to edit. */
export async function openAsBudget(id, subject) {
  try {
    const opened = await outcome({ draft: id, subject, want: "open" }, "opened");
    openDraft({ ...opened, origin: { ...opened.origin, draft: id }, isOwn: true });
  } catch (error) {
    notice(error.message);
  }
}
