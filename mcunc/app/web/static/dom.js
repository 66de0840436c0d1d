// Elements are built here, and text only ever becomes a text node: nothing is parsed as HTML.

const PROPERTIES = new Set(["value", "checked", "disabled", "hidden", "open"]);
let lastId = 0;

export const newId = () => `e${++lastId}`;

const nodes = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function built(element, attributes, children) {
  element.append(...nodes(children));
  for (const [key, value] of Object.entries(attributes ?? {})) {
    if (value === undefined || value === null) continue;
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (PROPERTIES.has(key)) element[key] = value;
    else element.setAttribute(key, value);
  }
  return element;
}

/** Returns an element for a tag with its classes, like "p.note". Children that are false or null are left out. */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = built(document.createElement(tag), attributes, children);
  element.classList.add(...classes);
  return element;
}

export const svg = (tag, attributes, ...children) =>
  built(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const fill = (element, ...children) => element.replaceChildren(...nodes(children));

export const button = (text, onclick, attributes = {}, classes = "") =>
  h(`button${classes}`, { type: "button", onclick, ...attributes }, text);

/** Returns a dropdown. `options` are values, or pairs of a value and its text. */
export function select(options, value, attributes) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  if (!pairs.some(([optionValue]) => optionValue === value)) pairs.push([value, value]);
  const items = pairs.map(([optionValue, text]) => h("option", { value: optionValue }, text));
  return h("select", { ...attributes, value }, items);
}

export const textInput = (attributes) =>
  h("input", { type: "text", autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });

/** Returns a control under its label, with a place for messages about it. */
export function labelled(text, control, hint = "", classes = "") {
  control.id ||= newId();
  const help = hint && h("small", { id: newId() }, hint);
  if (help) control.setAttribute("aria-describedby", help.id);
  const label = h("label", { for: control.id }, text);
  const parts = control.type === "checkbox" ? h("span.check", null, control, label) : [label, control];
  return h(`div.field.holder${classes}`, null, parts, help, h("div.problem"));
}

/** Returns the elements from just below `top` down to `element`. */
const ancestry = (element, top) => (element === top ? [] : [...ancestry(element.parentNode, top), element]);

/** Replaces all around the nested elements `kept` by what is around their new versions, `twins`. The `kept` never leave the page. */
function graft(kept, twins) {
  kept.forEach((node, n) => {
    const siblings = [...twins[n].parentNode.childNodes];
    const place = siblings.indexOf(twins[n]);
    for (const other of [...node.parentNode.childNodes]) if (other !== node) other.remove();
    node.before(...siblings.slice(0, place));
    node.after(...siblings.slice(place + 1));
    for (const name of node.getAttributeNames()) if (!twins[n].hasAttribute(name)) node.removeAttribute(name);
    for (const { name, value } of twins[n].attributes) node.setAttribute(name, value);
  });
  const [node, twin] = [kept.at(-1), twins.at(-1)];
  const { value } = twin;
  if (node.textContent !== twin.textContent) fill(node, [...twin.children]);
  if (node.value !== value) node.value = value;
}

/**
 * Replaces an element's children, and keeps the keyboard's focus on the control with the same `data-key`. A focused
 * dropdown stays the same element, with its old listeners, because a new one would forget the letters typed so far.
 */
export function rebuild(element, ...children) {
  const active = element.contains(document.activeElement) ? document.activeElement : null;
  const fresh = h("div", null, children);
  const twin = active?.dataset.key && byKey(fresh, active.dataset.key);
  if (twin && active.matches("select")) {
    const [kept, twins] = [ancestry(active, element), ancestry(twin, fresh)];
    const tags = (line) => line.map((node) => node.tagName).join();
    if (tags(kept) === tags(twins)) return graft(kept, twins);
  }
  fill(element, [...fresh.childNodes]);
  if (!twin) return;
  twin.focus({ preventScroll: true });
  if (twin.type === active.type && typeof active.selectionStart === "number") {
    twin.value = active.value;
    twin.setSelectionRange(active.selectionStart, active.selectionEnd);
  }
}

export const byKey = (element, key) =>
  [...element.querySelectorAll("[data-key]")].find((other) => other.dataset.key === key);

/** Unfolds the parts around an element, scrolls to it, and gives it the keyboard's focus. */
export function reveal(element) {
  for (let at = element; at; at = at.parentElement) if (at.matches("details")) at.open = true;
  element.scrollIntoView({ block: "center" });
  (element.matches("input, select, textarea") ? element : element.querySelector("input, select"))?.focus();
}

/** Types a text into a field, as the user would. */
export function enter(control, text) {
  control.value = text;
  reveal(control);
  for (const type of ["input", "change"]) control.dispatchEvent(new Event(type, { bubbles: true }));
}

/** Returns tabs as WAI-ARIA describes them. Each item has a `name`, a `panel`, and may have `onshow`. `first` names the tab to start on. */
export function tabs(label, items, first) {
  const heads = items.map((item, n) => {
    const head = button(item.name, () => show(n), { role: "tab", id: newId() });
    built(item.panel, { role: "tabpanel", id: newId(), "aria-labelledby": head.id }, []);
    return built(head, { "aria-controls": item.panel.id }, []);
  });
  function mark(chosen) {
    heads.forEach((head, n) => {
      head.setAttribute("aria-selected", n === chosen);
      head.tabIndex = n === chosen ? 0 : -1;
      items[n].panel.hidden = n !== chosen;
    });
  }
  function show(chosen) {
    mark(chosen);
    items[chosen].onshow?.();
  }
  function onkeydown(event) {
    const shown = heads.filter((head) => !head.hidden);
    const at = shown.indexOf(document.activeElement);
    const next = { ArrowRight: at + 1, ArrowLeft: at - 1, Home: 0, End: -1 }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    shown.at(next % shown.length).focus();
  }
  mark(Math.max(items.findIndex((item) => item.name === first), 0));
  return {
    list: h("div.tabs", { role: "tablist", "aria-label": label, onkeydown }, heads),
    show: (name) => show(items.findIndex((item) => item.name === name)),
    offer(name, isOffered) {
      const n = items.findIndex((item) => item.name === name);
      heads[n].hidden = !isOffered;
      if (!isOffered && !items[n].panel.hidden) show(0);
    },
  };
}

/** Shows a message in the bar at the top of the page. An empty text hides the bar. */
export function notice(text) {
  const bar = document.getElementById("notice");
  fill(bar, text && [h("span", null, text), button("Close", () => notice(""))]);
  bar.hidden = !text;
}

export function showTitle(title) {
  document.getElementById("crumb").textContent = title;
  document.title = [title, "mcunc"].filter(Boolean).join(" – ");
}
