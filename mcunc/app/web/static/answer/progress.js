// A bar with a cancel button. It appears only once a job has lasted long enough to be waited for.

import { button, h } from "../dom.js";

const WAITS = {
  starting: "Starting. The very first time, this takes about ten seconds.",
  busy: "Waiting for another job…",
};

export function progressBar(oncancel, delay = 500) {
  const [bar, words] = [h("progress", { max: 1, "aria-label": "Progress" }), h("span")];
  const element = h("div.progress", { hidden: true }, words, bar, button("Cancel", oncancel));
  let [timer, doing, stage, last] = [0, "", 0, Infinity];
  return {
    element,
    begin(text = "Working…") {
      words.textContent = doing = text;
      [stage, last] = [0, Infinity];
      bar.removeAttribute("value");
      if (element.hidden) timer ||= setTimeout(() => (element.hidden = false), delay);
    },
    hear({ waiting, progress }) {
      if (progress < Math.min(last, 1)) stage++; // the engine tells the share of each stage, like a radiometer's records
      last = progress ?? last;
      words.textContent = WAITS[waiting] ?? (progress === undefined ? doing : `Drawing trials${stage > 1 ? `, stage ${stage}` : ""}…`);
      // The number of stages is not known beforehand, so each one fills half of what is left.
      if (stage) bar.value = Math.max(bar.value, 1 - 0.5 ** (stage - 1) * (1 - last / 2));
    },
    end() {
      clearTimeout(timer);
      [timer, element.hidden] = [0, true];
    },
  };
}
