// A result's own figures, as the report has them. They come one by one.

import { h } from "../dom.js";
import { perform } from "../server.js";
import { picture } from "./document.js";

/** `delay` spares the drawing where another edit is likely to follow. */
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
