// The figures of a result's report. The server draws and sends them one by one.

import { h } from "../dom.js";
import { perform } from "../server.js";
import { picture } from "./document.js";

/** Returns the element that the figures will fill. They are asked for after `delay` milliseconds, in case another edit follows. */
export function figuresOf(task, signal, delay = 0) {
  const waiting = h("p.note", null, "Drawing the figures…");
  const element = h("div.pictures", null, waiting);
  const hear = ({ figure, fault }) => {
    if (figure) waiting.before(picture(figure));
    if (fault) waiting.before(h("p.warning", null, fault));
  };
  setTimeout(() => perform({ ...task, want: "figures" }, hear, signal).then(() => waiting.remove()), delay);
  return element;
}
