// @ts-check
// Draws lines over time as SVG.
/** @import {Point, Pulse} from "./types.js" */
import { show, svg } from "./dom.js";
import { span } from "./format.js";

export const margin = { left: 48, right: 2, top: 10, bottom: 18 };

/** @typedef {{field: keyof Pulse, gapAtZero?: boolean}} Series */
/** @typedef {{points: Point[], from: number, to: number, cursor: Point | undefined}} Timeline */

/** The least round number that reaches n, and whose half is round too. @param {number} n */
function ceiling(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * ([1, 2, 3, 4, 6, 8].find((step) => step * power >= n) ?? 10);
}

/** Splits points where the series has no value. @param {Point[]} points @param {Series} series */
function runs(points, { field, gapAtZero }) {
  /** @type {Point[][]} */
  const all = [[]];
  for (const point of points) {
    if (gapAtZero && point[field] === 0) all.push([]);
    else all[all.length - 1].push(point);
  }
  return all.filter((run) => run.length > 0);
}

/** @param {HTMLElement} box @param {Timeline} timeline @param {Series[]} series @param {(n: number) => string} format */
export function plot(box, { points, from, to, cursor }, series, format) {
  const { clientWidth: width, clientHeight: height } = box;
  const right = width - margin.right, floor = height - margin.bottom;
  const top = ceiling(Math.max(0, ...points.flatMap((p) => series.map((s) => p[s.field]))) || 1);
  const x = (/** @type {number} */ at) => (margin.left + ((at - from) / (to - from)) * (right - margin.left)).toFixed(1);
  const y = (/** @type {number} */ value) => (floor - (value / top) * (floor - margin.top)).toFixed(1);

  const parts = [0, top / 2, top].flatMap((value) => [
    svg("line", { class: "grid", x1: margin.left, x2: right, y1: y(value), y2: y(value) }),
    svg("text", { x: margin.left - 6, y: y(value), dy: 4, "text-anchor": "end" }, value ? format(value) : "0"),
  ]);
  parts.push(
    svg("text", { x: margin.left, y: height - 2 }, `${span((to - from) / 1000)} ago`),
    svg("text", { x: right, y: height - 2, "text-anchor": "end" }, "now"),
  );
  series.forEach((s, i) => {
    for (const run of runs(points, s)) {
      const line = `M${run.map((p) => `${x(p.at)},${y(p[s.field])}`).join("L")}h0`; // h0 gives a lone point a dot
      parts.push(svg("g", { class: i > 0 ? "second" : "" },
        svg("path", { class: "area", d: `${line}V${floor}H${x(run[0].at)}Z` }), svg("path", { class: "line", d: line })));
    }
  });
  if (cursor) parts.push(svg("line", { class: "cursor", x1: x(cursor.at), x2: x(cursor.at), y1: margin.top, y2: floor }));
  show(box, svg("svg", { width: "100%", height, role: "img", "aria-label": `Chart of ${box.id}` }, ...parts));
}
