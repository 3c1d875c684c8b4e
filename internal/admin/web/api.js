// @ts-check
// The page's only way to the network.

const patienceMs = 7000;

/**
 * @param {string} path @param {Record<string, string>} query
 * @returns {Promise<any>} the answer's JSON
 */
export async function ask(path, query) {
  // fetch refuses an address with a password in it, which the page's own may have.
  const url = new URL(path, location.origin + location.pathname);
  url.search = new URLSearchParams(query).toString();
  const response = await fetch(url, { signal: AbortSignal.timeout(patienceMs) });
  if (!response.ok) throw new Error((await response.text()).trim() || response.statusText);
  return response.json();
}

/** @param {unknown} error */
export const explain = (error) => (error instanceof Error ? error.message : String(error));
