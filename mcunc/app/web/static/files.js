// Choosing files, sending them, and opening what they hold.

import { button, h, notice } from "./dom.js";
import { newDraftId, openDraft } from "./drafts.js";
import { outcome, upload } from "./server.js";

export function filePicker(text, take, classes = "") {
  const input = h("input", { type: "file", multiple: "", hidden: true });
  input.addEventListener("change", () => {
    const files = [...input.files];
    input.value = ""; // or the same file, saved anew, could not be chosen again
    if (files.length) take(files);
  });
  return [button(text, () => input.click(), {}, classes), input];
}

/**
 * Sends files to a draft's folder. Returns their `names` there, and `remarks` on any that got another
 * name; or null if one did not arrive. `say` shows the progress.
 */
export async function send(about, draftId, files, { say = notice, replaces = false } = {}) {
  try {
    const large = files.find((file) => file.size > about.upload_limit);
    const limit = `${about.upload_limit / 1e6} MB`;
    if (large) throw new Error(`${large.name} is larger than the page's limit of ${limit}; compress it with gzip, or use the command line.`);
    const twice = replaces && files.find((file, n) => files.findIndex((other) => other.name === file.name) < n);
    if (twice) throw new Error(`Two of the files are called ${twice.name}; rename one.`);
    const [names, remarks] = [new Set(), []];
    for (const file of files) {
      await file.slice(0, 1).arrayBuffer().catch(() => {
        throw new Error(`${file.name} cannot be read. If it is a folder, drop the files in it.`);
      });
      say(`Taking ${file.name}…`);
      const name = await upload(draftId, file, replaces);
      names.add(name);
      if (name !== file.name) remarks.push(`There is another ${file.name} with different content, so this one is called ${name}. If it corrects the other, remove the other.`);
    }
    say("");
    return { names: [...names], remarks };
  } catch (error) {
    say("");
    notice(error.message);
    return null;
  }
}

/** Returns what the server makes of the files `names`: a draft's content, and sentences on those left `unopened`. */
export const recognised = (id, names) => outcome({ draft: id, subject: { kind: "dropped", files: names }, want: "open" }, "opened");

/** Opens files as a draft of their own, so the one that is open stays. A sheet starts with the fields `ofSheet`. */
export async function openFiles(about, files, { say = notice, ofSheet = {} } = {}) {
  const id = newDraftId();
  const sent = await send(about, id, files, { say });
  if (!sent) return;
  try {
    say(`Reading ${sent.names[0]}…`);
    const { unopened = [], ...opened } = await recognised(id, sent.names);
    addEventListener("hashchange", () => notice([...sent.remarks, ...unopened].join("\n")), { once: true });
    // A sheet is listed on the start page only once it has been read.
    openDraft(opened.kind === "file" ? { ...opened, ...ofSheet, id } : { ...opened, id, isOwn: true });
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
