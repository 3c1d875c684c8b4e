// @ts-check
// The three charts. Pointing at one makes all of them show that moment's figures.
/** @import {Point, Pool} from "./types.js" */
import { byId, html, show } from "./dom.js";
import { count, latency, percent } from "./format.js";
import { margin, plot } from "./plot.js";

const shortestMs = 20_000, longestMs = 300_000;

/** @type {{pool: Pool, points: Point[]} | undefined} */
let shown;
/** How far along the time axis the pointer is, from 0 to 1. @type {number | undefined} */
let pointer;

/** @param {Pool} pool @param {Point[]} points */
export function showCharts(pool, points) {
  shown = { pool, points };
  draw();
}

/** @param {Point[]} all */
function timelineOf(all) {
  const to = all.at(-1)?.at ?? 0;
  const from = to - Math.min(Math.max(to - (all[0]?.at ?? to), shortestMs), longestMs);
  const points = all.filter((p) => p.at >= from);
  const at = pointer === undefined ? Infinity : from + pointer * (to - from) - 500;
  return { points, from, to, cursor: points.find((p) => p.at >= at) };
}

function draw() {
  if (!shown) return;
  const { pool } = shown, timeline = timelineOf(shown.points);
  plot(byId("requests"), timeline, [{ field: "requests" }], count);
  plot(byId("latency"), timeline, [{ field: "p99", gapAtZero: true }, { field: "p50", gapAtZero: true }], latency);
  plot(byId("errors"), timeline, [{ field: "errors" }], count);

  const pulse = timeline.cursor ?? pool, unit = (/** @type {string} */ text) => html("small", {}, text);
  show(byId("requests-now"), count(pulse.requests), unit("a second"));
  show(byId("latency-now"), latency(pulse.p99), unit("p99"), html("span", { class: "second" }, latency(pulse.p50)), unit("p50"));
  show(byId("errors-now"), count(pulse.errors), unit("a second"));

  const moment = timeline.cursor && new Date(timeline.cursor.at).toLocaleTimeString(), reads = pool.hits + pool.misses;
  show(byId("requests-note"), moment ?? (reads > 0 ? `${percent(pool.hits / reads)} of reads hit` : ""));
  show(byId("latency-note"), moment ?? "of the servers");
  show(byId("errors-note"), moment ?? (pool.errors > 0 ? `mostly: ${pool.reason}` : ""));
}

for (const box of ["requests", "latency", "errors"].map(byId)) {
  box.addEventListener("pointermove", (event) => {
    const { left, width } = box.getBoundingClientRect();
    pointer = Math.min(1, (event.clientX - left - margin.left) / (width - margin.left - margin.right));
    draw();
  });
  box.addEventListener("pointerleave", () => {
    pointer = undefined;
    draw();
  });
}
addEventListener("resize", draw);
