// What the Node drivers share.

import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';

export { deepStrictEqual as same } from 'node:assert';

export const host = '127.0.0.1';
export const port = Number(process.argv[2]);
export const password = process.argv[3];

// These keys lie on every shard.
export const spread = Array.from({ length: 30 }, (_, i) => `${i}:spread`);

export function printVersion(name) {
  console.log(name, createRequire(import.meta.url)(`${name}/package.json`).version);
}

// The libraries reconnect after an error, which would hide it.
export function strict(emitter) {
  return emitter.on('error', (error) => {
    console.error(error);
    process.exit(1);
  });
}

export async function awaitBlocked(client) {
  while (!(await client.info()).includes('blocked_clients:1\r\n')) await sleep(10);
}
