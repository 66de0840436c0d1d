// The two distributions and the shares. They are drawn here, as they must follow each keystroke.

import { h, svg } from "../dom.js";
import { compact } from "../words.js";
import { roundStep, tidy } from "./ranges.js";

const [WIDEST, HEIGHT, SIDE, BASE] = [520, 176, 14, 116];
const DIGIT = 7.6; // the width of a digit in a label
const MOST_BARS = 10;

/** Returns about `count` round numbers from `low` to `high`. */
export function ticks(low, high, count) {
  const step = roundStep((high - low) / count);
  const first = Math.ceil(low / step);
  const length = Math.min(Math.floor(high / step) - first + 1, 2 * count);
  return Array.from({ length: length > 0 ? length : 0 }, (_, n) => tidy((first + n) * step));
}

export const tickText = (value) => compact(value).replace(/^-/, "−");

/** Returns each tick with its text. All have the same number of decimals, unless exponents are shorter. */
export function labelledTicks(low, high, count) {
  const values = ticks(low, high, count);
  const decimals = Math.max(0, -Math.floor(Math.log10(roundStep((high - low) / count)) + 1e-9));
  const hasExponents = values.every((value) => !value || tickText(value).includes("e")) || decimals > 20;
  return values.map((value) => [value, hasExponents ? tickText(value) : value.toFixed(decimals).replace(/^-/, "−")]);
}

export const points = (pairs) => pairs.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" ");

export const legend = (...entries) => h("ul.legend", null, entries.map(([kind, text]) => h("li", null, h(`span.key.${kind}`), text)));

/** Returns the figure of an output's two distributions, with their coverage intervals. */
export function distributions({ name, unit, level, distributions: drawn }) {
  const { edges, density, x = [], curve = [], interval, linear } = drawn;
  const all = [...edges, ...x].filter(Number.isFinite);
  const [low, high] = [Math.min(...all), Math.max(...all)];
  if (!(low < high)) return h("p.note", null, `${name} has no spread to draw.`);
  const width = Math.min(WIDEST, innerWidth - 32); // A drawing that was scaled down would have labels too small to read.
  const top = Math.max(...[...density, ...curve].filter(Number.isFinite));
  const across = (value) => SIDE + ((value - low) / (high - low)) * (width - 2 * SIDE);
  const up = (value) => BASE - ((value ?? 0) / top) * (BASE - 4);
  // The bins of a discrete quantity are padded with empty ones, or are uneven. Gaps then set its bars apart.
  const widths = density.map((_, n) => edges[n + 1] - edges[n]);
  const gap = Math.min(...widths) < Math.max(...widths) / 2 ? 0.15 : 0;
  const stairs = density.flatMap((value, n) => {
    const [left, right] = [across(edges[n] + gap * widths[n]), across(edges[n + 1] - gap * widths[n])];
    return gap ? [[left, BASE], [left, up(value)], [right, up(value)], [right, BASE]] : [[left, up(value)], [right, up(value)]];
  });
  const bracket = (ends, y, kind) =>
    ends.every(Number.isFinite) && svg("path", { class: kind, d: `M${across(ends[0])},${y - 4}v8m0,-4H${across(ends[1])}m0,-4v8` });
  const labelWidth = DIGIT * Math.max(1, ...labelledTicks(low, high, 7).map(([, text]) => text.length));
  const count = Math.max(2, Math.min(7, Math.floor(width / (labelWidth + 2 * DIGIT))));
  const inside = (place) => Math.min(Math.max(place, labelWidth / 2), width - labelWidth / 2);
  const picture = svg("svg", { class: "chart", viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": `The distributions of ${name} by Monte Carlo and by the linear budget, with their ${level} intervals` },
    svg("polygon", { class: "area", points: points([[across(edges[0]), BASE], ...stairs, [across(edges.at(-1)), BASE]]) }),
    svg("polyline", { class: "linear", points: points(x.map((value, n) => [across(value), up(curve[n])])) }),
    bracket(interval, BASE + 9, "monte-carlo"),
    bracket(linear, BASE + 20, "linear"),
    svg("path", { class: "axis", d: `M${SIDE},${BASE + 30}H${width - SIDE}` }),
    labelledTicks(low, high, count).map(([tick, text]) => [
      svg("path", { class: "axis", d: `M${across(tick)},${BASE + 30}v4` }),
      svg("text", { x: inside(across(tick)), y: BASE + 47, "text-anchor": "middle" }, text),
    ]));
  return h("figure", null, h("figcaption", null, `Distribution of ${name}${unit && ` (${unit})`}, with the ${level} intervals`), picture, legend(["area", "Monte Carlo"], ["linear", "Linear GUM"]));
}

/** Returns the figure of the sources' shares of an output's variance. */
export function shares({ name, shares: rows }) {
  const ranked = rows.filter((row) => row.share).sort((a, b) => Math.abs(b.share) - Math.abs(a.share));
  if (!ranked.length) return null;
  const bar = ({ label, share, text }) => {
    const length = h(share < 0 ? "span.bar-length.negative" : "span.bar-length");
    length.style.width = `${(100 * Math.abs(share)) / Math.max(1, Math.abs(ranked[0].share))}%`;
    return h("tr", null, h("th", { scope: "row" }, label), h("td.bar-cell", null, length), h("td.r", null, text));
  };
  const rest = ranked.length > MOST_BARS && h("p.note", null, `These are the ${MOST_BARS} largest of ${ranked.length}. All are under Details.`);
  return h("figure", null, h("figcaption", null, `Shares of the variance of ${name}`), h("table.shares", null, h("tbody", null, ranked.slice(0, MOST_BARS).map(bar))), rest);
}
