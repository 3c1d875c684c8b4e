// @ts-check
// The tables of shards, keys and slow requests.
/** @import {Key, Level, Pool, Server, SlowRequest} from "./types.js" */
import { byId, html, show } from "./dom.js";
import { bytes, count, latency, percent, span } from "./format.js";

/**
 * @template Row
 * @typedef {[heading: string, classes: string, cell: (row: Row) => Node | string]} Column the class "wide" hides it on a phone
 */

/**
 * @template {{key: Key} | {name: string}} Row
 * @param {string} id @param {(Row & {level?: Level})[]} rows @param {string} ifEmpty @param {Column<Row>[]} columns
 */
function table(id, rows, ifEmpty, columns) {
  if (rows.length === 0) {
    show(byId(id), html("tbody", {}, html("tr", {}, html("td", { class: "empty" }, ifEmpty))));
    return;
  }
  const head = html("tr", {}, ...columns.map(([heading, classes]) => html("th", { class: classes, scope: "col" }, heading)));
  const body = rows.map((row) =>
    html("tr", { "data-level": row.level ?? 0 }, ...columns.map(([, classes, cell]) => html("td", { class: classes }, cell(row)))));
  show(byId(id), html("thead", {}, head), html("tbody", {}, ...body));
}

/** @param {number} share @param {number} scale the share that fills the bar @param {number} fair */
function bar(share, scale, fair = 0) {
  const fill = html("span", { class: "fill" });
  fill.style.width = `${(100 * share) / scale}%`;
  const track = html("span", { class: "track" }, fill);
  if (fair > 0) {
    const tick = html("span", { class: "tick", title: `A fair share is ${percent(fair)}` });
    tick.style.left = `${(100 * fair) / scale}%`;
    track.append(tick);
  }
  return html("div", { class: "share" }, track, html("span", {}, percent(share)));
}

/** A key whose whole name is known is a button, which where.js answers. @param {{key: Key}} row */
const keyCell = ({ key }) => html(key.whole ? "button" : "span", { class: "key" }, key.text);

/** @param {Server} s */
function nameCell(s) {
  const notes = [s.replica ? "replica" : "", s.address === s.name ? "" : s.address];
  return html("span", {}, html("b", {}, s.name), " ", html("small", { class: "wide" }, notes.join(" ").trim()));
}

/** @param {SlowRequest} s */
function requestCell(s) {
  return html("span", { title: s.client && `From ${s.client}` },
    html("code", { class: "faint" }, s.command), " ", keyCell(s), " ", html("small", {}, s.more ? `and ${s.more} more` : ""));
}

/** @param {Pool} pool */
export function showTables({ servers, hot, big, slow }) {
  const scale = Math.min(1, 2 * Math.max(0.001, ...servers.map((s) => Math.max(s.share / 2, s.fair))));
  table("servers", [...servers].sort((a, b) => b.level - a.level), "No server has been found yet.", [
    ["Server", "name", nameCell],
    ["State", "", (s) => html("span", { class: "state" }, s.state)],
    ["Share", "balance", (s) => bar(s.share, scale, s.fair)],
    ["Requests/s", "number wide", (s) => count(s.requests)],
    ["Failed/s", "number wide", (s) => count(s.failed)],
    ["p99", "number", (s) => latency(s.p99)],
    ["Waiting", "number wide", (s) => count(s.queued)],
  ]);
  table("hot", hot, "No key has been used in the last few seconds.", [
    ["Key", "name", keyCell],
    ["Server", "server", (h) => h.server],
    ["Share", "", (h) => bar(h.share, hot[0].share)],
    ["Uses/s", "number wide", (h) => count(h.rate)],
  ]);
  table("slow", slow, "No request has passed slowlog_threshold.", [
    ["Request", "name", requestCell],
    ["Server", "server", (s) => s.server],
    ["Took", "number", (s) => latency(s.took)],
    ["Ago", "number faint", (s) => span(s.ago)],
  ]);
  table("big", big, "No request or reply has reached 4 KiB.", [
    ["Key", "name", keyCell],
    ["Server", "server", (b) => b.server],
    ["Command", "wide", (b) => html("code", { class: "faint" }, b.command)],
    ["Size", "number", (b) => bytes(b.bytes)],
    ["Ago", "number faint wide", (b) => span(b.ago)],
  ]);
}
