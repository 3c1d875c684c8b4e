// @ts-check
// The "where is this key" box.
import { ask, explain } from "./api.js";
import { byId, html, show } from "./dom.js";

const input = /** @type {HTMLInputElement} */ (byId("key"));
let pool = "";
let latestQuestion = 0;

/** Points the box at a pool, and drops an answer about another. @param {string} name */
export function askAbout(name) {
  if (name === pool) return;
  pool = name;
  latestQuestion++;
  show(byId("place"));
}

/** @param {{key: string, server: string, address?: string, down?: string, why: string[]}} answer */
function describe({ key, server, address, down, why }) {
  const place = server ? [" is on ", html("b", {}, server), address && address !== server ? ` (${address})` : ""] : [" has no one server"];
  const trouble = down ? [", which is ", html("b", { class: "down" }, "down"), `: ${down}`] : [];
  return html("div", {},
    html("p", {}, html("code", { class: "key" }, key), ...place, ...trouble, "."),
    html("ol", { class: "faint" }, ...why.map((step) => html("li", {}, step))));
}

async function find() {
  const question = ++latestQuestion;
  const answer = await ask("api/where", { pool, key: input.value })
    .then(describe, (error) => html("p", { class: "faint" }, explain(error)));
  if (question === latestQuestion) show(byId("place"), answer);
}

byId("where").addEventListener("submit", (event) => {
  event.preventDefault();
  find();
});

document.addEventListener("click", async ({ target }) => {
  if (!(target instanceof HTMLButtonElement && target.matches(".key"))) return;
  input.value = target.textContent ?? "";
  await find();
  byId("place").scrollIntoView({ block: "nearest" });
});
