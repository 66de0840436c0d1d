// Budgets are kept in this browser at every keystroke, so neither a reload nor a restart loses one.

import { notice } from "./dom.js";

const PREFIX = "mcunc 1 "; // with the version of what is stored
const unkept = new Map(); // where the browser refuses to store

function stored(key) {
  try {
    return JSON.parse(localStorage.getItem(key));
  } catch {
    return null;
  }
}

export const newDraftId = () =>
  [...crypto.getRandomValues(new Uint8Array(8))].map((byte) => byte.toString(16).padStart(2, "0")).join("");

export const findDraft = (id) => unkept.get(id) ?? stored(PREFIX + id);

export function keep(draft) {
  draft.changed = Date.now();
  try {
    localStorage.setItem(PREFIX + draft.id, JSON.stringify(draft));
    unkept.delete(draft.id);
  } catch {
    if (!unkept.has(draft.id)) notice("This browser will not store this budget, so a reload would lose it. Download the scenario.");
    unkept.set(draft.id, draft);
  }
}

export function forget(id) {
  unkept.delete(id);
  if (stored(PREFIX + id)) localStorage.removeItem(PREFIX + id);
}

/** The latest first. An example that was only looked at is not listed, and goes after a day. */
export function ownDrafts() {
  let keys = [];
  try {
    keys = Object.keys(localStorage).filter((key) => key.startsWith(PREFIX));
  } catch {
    // keep() has said so
  }
  const drafts = [...unkept.values(), ...keys.map(stored).filter((draft) => draft && !unkept.has(draft.id))];
  for (const draft of drafts) if (!draft.isOwn && Date.now() - draft.changed > 864e5) forget(draft.id);
  return drafts.filter((draft) => draft.isOwn).sort((a, b) => b.changed - a.changed);
}

export function openDraft(draft) {
  keep((draft = { id: newDraftId(), ...draft }));
  if (location.hash === `#${draft.id}`) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = draft.id;
}

/** Stores what belongs to this tab and outlives a reload: the steps of undo, or the last run. */
export function keepForTab(id, content) {
  try {
    sessionStorage.removeItem(PREFIX + id);
    sessionStorage.setItem(PREFIX + id, JSON.stringify(content));
  } catch {
    // With no room, this is given up. The draft itself is stored by keep().
  }
}

export function storedForTab(id) {
  try {
    return JSON.parse(sessionStorage.getItem(PREFIX + id)) ?? {};
  } catch {
    return {};
  }
}
