// A series' records, from the whole of it down to one day with each record's interval.

import { button, fill, h, labelled, select, svg } from "../dom.js";
import { clearProblems, markProblem } from "../problems.js";
import { Latest } from "../server.js";
import { labelledTicks, legend, points, tickText } from "./charts.js";
import { table } from "./document.js";

const [HEIGHT, RIGHT, TOP, BOTTOM] = [250, 12, 8, 24];
const [MINUTE, HOUR, DAY] = [6e4, 36e5, 864e5];
const STEPS = [1, 5, 15, 30].map((n) => n * MINUTE).concat([1, 2, 3, 6, 12].map((n) => n * HOUR), [1, 2, 5, 10].map((n) => n * DAY));

// Times come by the station's own clock, and are handled as if that were UTC.
const iso = (time) => new Date(Math.round(time)).toISOString();
const dateOf = (time) => iso(time).slice(0, 10);
const format = (options) => new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...options }).format;
const [dayText, monthText] = [format({ day: "numeric", month: "short" }), format({ month: "short", year: "numeric" })];
const dayOf = (time) => [Math.floor(time / DAY) * DAY, (Math.floor(time / DAY) + 1) * DAY];
const monthStart = (time, later = 0) => Date.UTC(new Date(time).getUTCFullYear(), new Date(time).getUTCMonth() + later);

function timeTicks(start, end, count) {
  const step = STEPS.find((length) => (end - start) / length <= count);
  const marks = [];
  if (step) {
    for (let time = Math.ceil(start / step) * step; time <= end; time += step) marks.push([time, time % DAY ? iso(time).slice(11, 16) : dayText(time)]);
    return marks;
  }
  const months = [1, 2, 3, 6, 12, 24, 60, 120, 600].find((length) => (end - start) / (30 * DAY * length) <= count) ?? 1200;
  for (let time = Date.UTC(new Date(start).getUTCFullYear(), 0); time <= end; time = monthStart(time, months)) if (time >= start) marks.push([time, monthText(time)]);
  return marks;
}

/** Returns the indices of the records, in runs that have no gap inside them. */
function runs({ x, step }) {
  const stretches = [];
  x.forEach((at, n) => (n && Math.abs(at - x[n - 1]) <= 1.6 * step ? stretches.at(-1).push(n) : stretches.push([n])));
  return stretches;
}

/** Returns the chart of a band from `low` to `high`, with a `line` inside it if single records are shown. */
function plot(shown, width, height, label, { low, high, line }) {
  const [start, end] = shown.window;
  const data = shown.records ?? shown.outline;
  const all = [...low, ...high].filter(Number.isFinite);
  let [least, most] = [Math.min(...all), Math.max(...all)];
  if (!(least < most)) [least, most] = [least - 1, most + 1];
  const levels = labelledTicks(least, most, Math.max(5, Math.floor(height / 40)));
  const margin = Math.max(52, 10 + 7.6 * Math.max(...levels.map(([, text]) => text.length))); // for the labels on the left
  const across = (at) => margin + ((at - start) / (end - start)) * (width - margin - RIGHT);
  const up = (value) => height - BOTTOM - ((value - least) / (most - least)) * (height - TOP - BOTTOM);
  const count = Math.floor(width / 90);
  const marks = shown.clock ? timeTicks(start, end, count) : labelledTicks(start, end, count);
  const along = (run, values) => {
    const places = run.filter((n) => Number.isFinite(values[n])).map((n) => [across(data.x[n]), up(values[n])]);
    return places.length === 1 ? [[places[0][0] - 1.5, places[0][1]], [places[0][0] + 1.5, places[0][1]]] : places;
  };
  return svg("svg", { class: "chart zoomable", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label, "data-margin": margin },
    shown.suspects.map(({ date }) => dayOf(Date.parse(date))).filter(([from, to]) => end - start > DAY && from < end && to > start).map(([from, to]) => {
      const [left, right] = [across(Math.max(from, start)), across(Math.min(to, end))];
      return svg("rect", { class: "suspect", x: left, width: right - left, y: 0, height: height - BOTTOM });
    }),
    levels.map(([tick, text]) => [
      svg("path", { class: "rule", d: `M${margin},${up(tick)}H${width - RIGHT}` }),
      svg("text", { x: margin - 6, y: up(tick) + 4, "text-anchor": "end" }, text),
    ]),
    marks.map(([at, text]) => [
      svg("path", { class: "rule", d: `M${across(at)},${TOP}V${height - BOTTOM + 4}` }),
      svg("text", { x: Math.min(across(at), width - 26), y: height - 6, "text-anchor": "middle" }, text),
    ]),
    runs(data).map((run) => [
      svg("polygon", { class: line ? "area" : "area outline", points: points([...along(run, high), ...along(run, low).reverse()]) }),
      line && svg("polyline", { class: "monte-carlo thin", points: points(along(run, line)) }),
      line && run.filter((n) => data.filled[n]).map((n) => svg("circle", { class: "filled", cx: across(data.x[n]), cy: up(line[n]), r: 2.5 })),
    ]));
}

/** Dragging chooses a stretch. A click goes a level down: to its month, and then to its day. */
function zoomable(picture, shown, zoom) {
  const [start, end] = shown.window;
  const { width, height } = picture.viewBox.baseVal;
  const margin = Number(picture.dataset.margin);
  const band = svg("rect", { class: "choice", y: 0, height, width: 0 });
  const xOf = (event) => {
    const box = picture.getBoundingClientRect();
    return Math.min(Math.max(((event.clientX - box.left) / box.width) * width, margin), width - RIGHT);
  };
  const at = (x) => start + ((x - margin) / (width - margin - RIGHT)) * (end - start);
  let from = null;
  picture.append(band);
  picture.addEventListener("pointerdown", (event) => {
    from = xOf(event);
    picture.setPointerCapture(event.pointerId);
  });
  picture.addEventListener("pointermove", (event) => {
    if (from === null) return;
    band.setAttribute("x", Math.min(from, xOf(event)));
    band.setAttribute("width", Math.abs(xOf(event) - from));
  });
  picture.addEventListener("pointercancel", () => (band.setAttribute("width", 0), (from = null)));
  picture.addEventListener("pointerup", (event) => {
    if (from === null) return;
    const [a, b] = [from, xOf(event)].sort((one, other) => one - other);
    from = null;
    band.setAttribute("width", 0);
    if (b - a > 6) zoom([at(a), at(b)]);
    else if (shown.clock && end - start > 45 * DAY) zoom([monthStart(at(a)), monthStart(at(a), 1)]);
    else if (shown.clock && end - start > DAY) zoom(dayOf(at(a)));
    else if (shown.outline) zoom([at(a) - (end - start) / 24, at(a) + (end - start) / 24]);
  });
  return picture;
}

/** Returns the figures of the stretch `shown`: its outline, or each record with its interval. */
function drawn(shown, name, width, zoom) {
  const { records, outline, unit, level, clock, count } = shown;
  const [start, end] = shown.window;
  const stretch = clock ? [...new Set([dateOf(start), dateOf(end - 1)])].join(" to ") + ` (${clock})` : `along ${shown.axis}`;
  const title = `${name}${unit && ` (${unit})`}, ${stretch}: ${count.toLocaleString("en")} record${count === 1 ? "" : "s"}`;
  const chart = (height, label, series) => zoomable(plot(shown, width, height, label, series), shown, zoom);
  if (!count) return h("p.status", null, `${title}.`);
  if (outline) {
    return h("figure", null, h("figcaption", null, title), chart(HEIGHT, title, { low: outline.least, high: outline.most }),
      h("p.note", null, `From the least record to the greatest${shown.suspects.length ? ", with the suspect days in yellow" : ""}. ${clock ? "Click or drag" : "Drag"} to zoom in; each record's interval shows once they are few enough.`));
  }
  const apart = (ends) => ends.map((endpoint, n) => (endpoint === null ? NaN : endpoint - records.value[n]));
  const hasDays = end - start > DAY;
  const place = (at) => (clock ? iso(at).slice(hasDays ? 0 : 11, 19).replace("T", " ") : tickText(at));
  const about = `The ${level} interval, as a difference from the record's value`;
  const filled = records.filled.includes(true) ? [["filled", "Filled"]] : [];
  const rows = records.rows.map((row, n) => [place(records.x[n]) + (records.filled[n] ? " (filled)" : ""), ...row]);
  const headings = [clock ? "Middle of the record" : shown.axis, name, `Monte Carlo ${level}`, "Linear budget"];
  return [
    h("figure", null, h("figcaption", null, title), chart(HEIGHT, title, { low: records.low, high: records.high, line: records.value }), legend(["monte-carlo", "Value"], ["area", `${level} interval`], ...filled)),
    h("figure", null, h("figcaption", null, about), chart(0.7 * HEIGHT, about, { low: apart(records.low), high: apart(records.high), line: records.value.map(() => 0) })),
    h("details", null, h("summary", null, "These records as a table"), table({ title: "", headings, rows, align: "lrrl", brief: 200 })),
  ];
}

/** Returns the chart of a series' records, with the controls that zoom it. Each stretch is fetched from the server. */
export function recordsOf(task, { series: names, suspect_days: suspects }, signal) {
  const body = h("div", null, h("p.note", null, "Fetching the records…"));
  let [shown, window] = [null, null];
  const latest = new Latest(({ records, fault, problems, progress }, isLatest) => {
    if (progress !== undefined) fill(body, h("p.note", null, "The result was no longer held, and is worked out again…"));
    if (fault || problems) fill(body, h("p.warning", null, fault ?? problems[0].message));
    if (records && isLatest) show(records);
  }, Infinity);
  const zoom = (wanted) => {
    const [first, last] = shown?.whole ?? [];
    window = wanted && wanted[1] - wanted[0] < last - first ? wanted : wanted?.[1] - wanted?.[0] <= DAY ? wanted : null;
    element.setAttribute("aria-busy", true);
    latest.ask({ ...task, want: "records", output: output.value, window });
  };
  const isMonth = ([start, end]) => start === monthStart(start) && end === monthStart(start, 1);
  const shift = (by) => {
    const [start, end] = window;
    zoom(isMonth(window) ? [monthStart(start, by), monthStart(start, by + 1)] : [start + by * (end - start), end + by * (end - start)]);
  };
  const widen = () => {
    const [start, end] = window;
    if (!shown.clock) zoom([2 * start - end, 2 * end - start]);
    else zoom(end - start < DAY ? dayOf(start) : end - start < 27 * DAY ? [monthStart(start), monthStart(start, 1)] : null);
  };
  const output = select(names, names[0], { onchange: () => zoom(window) });
  const day = h("input", { type: "date", onchange: goToDay });
  const dayField = labelled("Go to a day", day);
  function goToDay() {
    clearProblems(dayField);
    if (day.value && day.validity.valid) zoom(dayOf(day.valueAsNumber));
    else if (day.value) markProblem(day, day.min === day.max ? `the records are all of ${day.min}` : `the records are from ${day.min} to ${day.max}`);
  }
  const suspect = select([["", "choose"], ...suspects.map(({ date }) => date)], "", { onchange: () => suspect.value && inspect(suspect.value) });
  function inspect(date) {
    const { components } = suspects.find((suspectDay) => suspectDay.date === date);
    if (!components.includes(output.value.toUpperCase())) output.value = names.find((name) => components.includes(name)) ?? output.value;
    zoom(dayOf(Date.parse(date)));
  }
  const moves = [button("‹ Earlier", () => shift(-1)), button("Later ›", () => shift(1)), button("Zoom out", widen), button("All", () => zoom(null))];
  const element = h("div.records", null, h("div.row", null, names.length > 1 && labelled("Records of", output), dayField, suspects.length > 0 && labelled("Go to a suspect day", suspect), moves), body);

  function show(records) {
    shown = records;
    const [first, last] = shown.whole;
    dayField.hidden = !shown.clock;
    if (shown.clock) Object.assign(day, { min: dateOf(first), max: dateOf(last - 1) });
    if (shown.clock && day !== document.activeElement) {
      day.value = window && window[1] - window[0] <= DAY ? dateOf(window[0]) : "";
      clearProblems(dayField);
    }
    const pressed = moves.find((move) => move === document.activeElement);
    [!(window?.[0] > first), !(window?.[1] < last), !window, !window].forEach((isOff, n) => (moves[n].disabled = isOff));
    if (pressed?.disabled) (moves.find((move) => !move.disabled) ?? (shown.clock ? day : output)).focus();
    const wasOpen = body.querySelector("details")?.open;
    const [start, end] = shown.window;
    const doubted = shown.clock && suspects.find(({ date }) => end - start <= DAY && date === dateOf(start));
    suspect.value = doubted?.date ?? "";
    fill(body, doubted && h("p.warning", null, `This day is suspect: ${doubted.reason}`), drawn({ ...shown, suspects }, output.value, element.clientWidth || Math.min(480, innerWidth - 32), zoom));
    if (wasOpen && body.querySelector("details")) body.querySelector("details").open = true;
    element.setAttribute("aria-busy", false);
  }

  signal.addEventListener("abort", () => latest.cancel());
  for (const move of moves) move.disabled = true;
  zoom(null);
  return element;
}
