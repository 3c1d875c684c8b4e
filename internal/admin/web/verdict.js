// @ts-check
// The banner: the one thing most wrong, then the rest.
/** @import {Finding, Level, Status} from "./types.js" */
import { byId, html, show } from "./dom.js";
import { count, plural } from "./format.js";

const shownFindings = 4;

/** @param {Finding} f */
const title = (f) => (f.subject ? [`${f.kind} `, html("code", { class: "key" }, f.subject), ` ${f.problem}`] : [`${f.kind} ${f.problem}`]);

/** @param {Level} level @param {(Node | string)[]} headline @param {string} detail @param {Node[]} others */
function announce(level, headline, detail, others = []) {
  byId("verdict").dataset.level = String(level);
  show(byId("headline"), ...headline);
  show(byId("detail"), detail);
  show(byId("findings"), ...others);
  document.title = `${byId("headline").textContent} · nuthatch`;
}

/** @param {Status} status */
export function showVerdict({ findings, pools }) {
  if (findings.length === 0) {
    const sum = (/** @type {"up" | "requests"} */ field) => pools.reduce((total, pool) => total + pool[field], 0);
    const traffic = sum("requests") > 0 ? `${count(sum("requests"))} requests a second` : "no requests just now";
    announce(0, ["All is well"], `${plural(sum("up"), "server")} up in ${plural(pools.length, "pool")}, ${traffic}.`);
    return;
  }
  const placed = (/** @type {Finding} */ f) =>
    f.pool && f.kind !== "Pool" && pools.length > 1 ? [...title(f), html("span", { class: "faint" }, ` in pool ${f.pool}`)] : title(f);
  const [first, ...rest] = findings.slice(0, shownFindings);
  const others = rest.map((f) => html("li", { "data-level": f.level }, html("b", {}, ...placed(f)), " ", html("span", {}, f.detail)));
  if (findings.length > shownFindings) others.push(html("li", { class: "faint" }, `And ${findings.length - shownFindings} more, marked below.`));
  announce(first.level, placed(first), first.detail, others);
}

/** @param {string} cause @param {Date | undefined} lastAnswer */
export function showSilence(cause, lastAnswer) {
  const since = lastAnswer ? ` The figures below are from ${lastAnswer.toLocaleTimeString()}.` : "";
  announce(2, ["The proxy does not answer"], `${cause}.${since}`);
}
