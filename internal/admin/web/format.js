// @ts-check
// Numbers as a person reads them: three digits and a unit.

/** @param {number} n */
const short = (n) => String(n >= 100 ? Math.round(n) : Number(n.toPrecision(n >= 10 ? 3 : 2)));

/** @param {number} n */
export function count(n) {
  if (n >= 1e6) return `${short(n / 1e6)}M`;
  return n >= 1e3 ? `${short(n / 1e3)}k` : short(n);
}

/** @param {number} seconds 0 when nothing was timed */
export function latency(seconds) {
  if (seconds === 0) return "–";
  if (seconds >= 1) return `${short(seconds)} s`;
  return seconds >= 1e-3 ? `${short(seconds * 1e3)} ms` : `${short(seconds * 1e6)} µs`;
}

/** @param {number} seconds */
export function span(seconds) {
  if (seconds < 120) return `${Math.max(0, Math.round(seconds))} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

/** @param {number} n */
export function bytes(n) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(n, 1)) / 10), units.length - 1);
  return `${short(n / 1024 ** power)} ${units[power]}`;
}

/** @param {number} share */
export const percent = (share) => (share > 0 && share < 0.005 ? "<1%" : `${Math.round(100 * share)}%`);

/** @param {number} n @param {string} noun */
export const plural = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
