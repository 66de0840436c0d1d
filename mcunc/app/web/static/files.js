// Choosing files, sending them, and opening what they hold.

import { button, h, notice } from "./dom.js";
import { newDraftId, openDraft } from "./drafts.js";
import { call, filesOf, outcome, upload } from "./server.js";

export const isToml = (name) => /\.toml$/i.test(name);
export const titleOfFiles = ([first, ...others]) => (others.length ? `${first} and ${others.length} more` : first);

/** Returns a button that opens the file chooser, and hands the chosen files to `take`. */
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
 * Sends files to a draft's folder. Returns null if one did not arrive. Otherwise returns their `names` there,
 * `remarks` on those that got another name, and the `checksums` of the whole folder. `say` shows the progress.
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
      if (name !== file.name) remarks.push(`Another ${file.name} was dropped before, with different content, so this one is called ${name}. If it is a correction, make sure that the other is removed.`);
    }
    const { checksums } = await call(filesOf(draftId));
    say("");
    return { names: [...names], remarks, checksums };
  } catch (error) {
    say("");
    notice(error.message);
    return null;
  }
}

/** Returns the names `present` with those of `added` whose content is new, and a sentence on each of the others. */
export function withoutCopies(present, added, checksums) {
  const [names, remarks] = [[...present], []];
  for (const name of added.filter((name) => !present.includes(name))) {
    const original = names.find((other) => checksums[other] === checksums[name]);
    if (original) remarks.push(`${name} has the same content as ${original}, so it is not added.`);
    else names.push(name);
  }
  return [names, remarks];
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
    if (opened.kind === "station") {
      const [files, copies] = withoutCopies([], opened.files, sent.checksums);
      const isNamedAsUnusable = (name) => unopened.some((text) => text.startsWith(name));
      Object.assign(opened, { files, tomlFiles: sent.names.filter((name) => isToml(name) && !isNamedAsUnusable(name)) });
      unopened.push(...copies);
    }
    addEventListener("hashchange", () => notice([...sent.remarks, ...unopened].join("\n")), { once: true });
    // A sheet is listed on the start page only once it has been read.
    openDraft(opened.kind === "file" ? { ...opened, ...ofSheet, id } : { ...opened, id, isOwn: true });
  } catch (error) {
    say("");
    notice(error.message);
    call(filesOf(id), "DELETE").catch(() => {});
  }
}

/** Opens a new budget that is made from a sheet or another program's file, which was dropped for the draft `id`. */
export async function openAsBudget(id, subject) {
  try {
    const opened = await outcome({ draft: id, subject, want: "open" }, "opened");
    openDraft({ ...opened, origin: { ...opened.origin, draft: id }, isOwn: true });
  } catch (error) {
    notice(error.message);
  }
}
