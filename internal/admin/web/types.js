// @ts-check
// What api/status returns. Rates are per second, and durations are seconds.

/** @typedef {0 | 1 | 2} Level well, warning, critical */
/** @typedef {{text: string, whole: boolean}} Key */
/** @typedef {{requests: number, errors: number, p50: number, p99: number}} Pulse */
/** @typedef {Pulse & {at: number}} Point at is in Unix milliseconds */
/** @typedef {{level: Level, pool: string, kind: string, subject: string, problem: string, detail: string}} Finding */
/** @typedef {Pulse & {name: string, level: Level, up: number, total: number}} PoolBrief */

/**
 * @typedef {{name: string, address: string, replica: boolean, state: string, level: Level,
 *   requests: number, failed: number, share: number, fair: number, p99: number, queued: number}} Server
 * @typedef {{key: Key, server: string, rate: number, share: number, level: Level}} HotKey
 * @typedef {{key: Key, server: string, command: string, bytes: number, ago: number, level: Level}} BigKey
 * @typedef {{key: Key, server: string, command: string, client: string, took: number, more: number, ago: number}} SlowRequest
 */

/**
 * @typedef {PoolBrief & {protocol: string, mode: string, address: string, clients: number, hits: number, misses: number,
 *   reason: string, servers: Server[], hot: HotKey[], big: BigKey[], slow: SlowRequest[]}} Pool
 */

/**
 * @typedef {{host: string, version: string, engine: string, workers: number, workersInUse: number, now: number,
 *   uptime: number, memoryUsed: number, memoryLimit: number, findings: Finding[], pools: PoolBrief[], pool: Pool | null, chart: Point[]}} Status
 */

export {};
