// @ts-check
// Asks for the status once a second and draws it. The pool on show is in the address, after the #.
/** @import {Pool, Status} from "./types.js" */
import { ask, explain } from "./api.js";
import { showCharts } from "./charts.js";
import { byId, html, show } from "./dom.js";
import { bytes, plural, span } from "./format.js";
import { showTables } from "./tables.js";
import { showSilence, showVerdict } from "./verdict.js";
import { askAbout } from "./where.js";

const refreshMs = 1000;

/** @type {Date | undefined} */
let lastAnswer;
let latestRound = 0;
/** The pool that the proxy chose at first, kept so that the page does not change under its reader. */
let firstPool = "";

const wantedPool = () => new URLSearchParams(location.hash.slice(1)).get("pool") ?? firstPool;

/** @param {Status} status @param {Pool} pool */
function showPool(status, pool) {
  firstPool ||= pool.name;
  show(byId("pools"), ...status.pools.map(({ name, level, up, total }) =>
    html("a", { href: `#${new URLSearchParams({ pool: name })}`, "data-level": level, "aria-current": String(name === pool.name) },
      name, html("small", {}, `${up}/${total} up`))));
  const kind = pool.mode === "static" ? pool.protocol : `${pool.protocol} ${pool.mode}`;
  show(byId("about"), `${kind} on ${pool.address} · ${plural(pool.clients, "client")}`);
  showTables(pool);
  showCharts(pool, status.chart);
  askAbout(pool.name);
}

/** @param {Status} status */
function showStatus(status) {
  const buffers = `buffers ${bytes(status.memoryUsed)} of ${bytes(status.memoryLimit)}`;
  const details = [status.version, `${status.workersInUse} of ${plural(status.workers, "worker")} in use, on ${status.engine}`, buffers].filter(Boolean);
  show(byId("process"), `${status.host} · up ${span(status.uptime)}`, html("span", { class: "wide" }, ` · ${details.join(" · ")}`));
  showVerdict(status);
  byId("pool").hidden = !status.pool;
  if (status.pool) showPool(status, status.pool);
}

/** Starts a round of refreshes, which ends any earlier round. */
async function watch() {
  const round = ++latestRound;
  while (round === latestRound) {
    /** @type {Status | string} */
    const answer = await ask("api/status", { pool: wantedPool() }).catch(explain);
    if (round !== latestRound) return;
    byId("pool").classList.toggle("stale", typeof answer === "string");
    if (typeof answer === "string") {
      showSilence(answer, lastAnswer);
    } else {
      lastAnswer = new Date();
      showStatus(answer);
    }
    await new Promise((resolve) => setTimeout(resolve, refreshMs));
  }
}

addEventListener("hashchange", watch);
watch();
