// node-redis.

import { rejects } from 'node:assert';
import { createClient, WatchError } from 'redis';
import { awaitBlocked, host, password, port, printVersion, same, spread, strict } from './driver.js';

printVersion('redis');
const connect = () => strict(createClient({ socket: { host, port }, password })).connect();
const client = await connect();
const other = await connect();

same(await client.set('plain', 'value'), 'OK');
same(await client.get('plain'), 'value');
await client.hSet('hash', { field: 'value' });
same({ ...(await client.hGetAll('hash')) }, { field: 'value' });

const pipeline = client.multi();
for (const key of spread) pipeline.set(key, key);
same(await pipeline.mGet(spread).execAsPipeline(), [...spread.map(() => 'OK'), spread]);
const scanned = [];
for await (const keys of client.scanIterator({ MATCH: '*:spread' })) scanned.push(...keys);
same(scanned.sort(), spread.toSorted());

same(await client.multi().incr('count').incr('count').exec(), [1, 2]);
await client.watch('count');
await other.incrBy('count', 10);
await rejects(client.multi().incr('count').exec(), WatchError);

const popped = other.blPop('jobs', 0);
await awaitBlocked(client);
await client.rPush('jobs', 'work');
same(await popped, { key: 'jobs', element: 'work' });

let hear;
const heard = new Promise((resolve) => (hear = resolve));
await other.subscribe('news', hear);
await client.publish('news', 'hello');
same(await heard, 'hello');
await other.unsubscribe('news');

await Promise.all([client.close(), other.close()]);
