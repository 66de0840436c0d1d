// Choosing files, sending them, and opening what they hold.

import { button, h, notice } from "./dom.js";
import { findDraft, newDraftId, openDraft, openDraftId } from "./drafts.js";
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

/** Returns the server's folder that holds the file of a sheet's draft. Each corrected file gets a folder of its own. */
export const folderOf = (draft) => draft.folder ?? draft.id;

/** Returns the draft of the sheet that is open, or that the open budget was made from, if `files` is a file of that name. */
function sheetCorrectedBy(files) {
  const open = findDraft(openDraftId());
  const sheet = open?.kind === "file" ? open : open?.origin?.sheet;
  return files.length === 1 && files[0].name === sheet?.name ? sheet : null;
}

/**
 * Opens files as a draft of their own, so the one that is open stays. A sheet that corrects the draft `sheet` takes
 * the place of its file instead, as one step of undo. The equation and the other fields of that draft then stay.
 */
export async function openFiles(about, files, { say = notice, sheet = sheetCorrectedBy(files) } = {}) {
  const fresh = newDraftId();
  const id = (sheet?.id.slice(0, fresh.length) ?? "") + fresh; // the server removes it with the draft's first folder
  const sent = await send(about, id, files, { say });
  if (!sent) return;
  const discard = () => call(filesOf(id), "DELETE").catch(() => {});
  try {
    say(`Reading ${sent.names[0]}…`);
    const { unopened = [], ...opened } = await recognised(id, sent.names);
    if (sheet && opened.kind !== "file") return discard().then(() => openFiles(about, files, { say, sheet: null }));
    if (opened.kind === "station") {
      const [files, copies] = withoutCopies([], opened.files, sent.checksums);
      const isNamedAsUnusable = (name) => unopened.some((text) => text.startsWith(name));
      Object.assign(opened, { files, tomlFiles: sent.names.filter((name) => isToml(name) && !isNamedAsUnusable(name)) });
      unopened.push(...copies);
    }
    const earlier = sheet && (findDraft(sheet.id) ?? sheet);
    if (earlier?.heading || earlier?.columns) unopened.push("The heading and the uses of columns that you stated still apply. Check that they fit this file.");
    addEventListener("hashchange", () => notice([...sent.remarks, ...unopened].join("\n")), { once: true });
    // A sheet is listed on the start page only once it has been read.
    const { checksums } = sent;
    openDraft(earlier ? { ...earlier, name: opened.name, folder: id, checksums } : { ...opened, id, checksums, isOwn: opened.kind !== "file" });
  } catch (error) {
    say("");
    notice(error.message);
    discard();
  }
}

/** Opens a new budget that is made from a sheet or another program's file, which is in the folder `id`. `sheet` is a sheet's draft. */
export async function openAsBudget(id, subject, sheet) {
  try {
    const opened = await outcome({ draft: id, subject, want: "open" }, "opened");
    openDraft({ ...opened, origin: { ...opened.origin, draft: id, sheet }, isOwn: true });
  } catch (error) {
    notice(error.message);
  }
}
