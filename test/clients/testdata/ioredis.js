// ioredis.

import { once } from 'node:events';
import { Redis } from 'ioredis';
import { awaitBlocked, host, password, port, printVersion, same, spread, strict } from './driver.js';

printVersion('ioredis');
const connect = () => strict(new Redis({ host, port, password }));
const succeeded = (replies) => replies.map((reply) => [null, reply]);

const client = connect();
same(await client.set('plain', 'value'), 'OK');
same(await client.get('plain'), 'value');
await client.hset('hash', { field: 'value' });
same({ ...(await client.hgetall('hash')) }, { field: 'value' });
client.defineCommand('read', { numberOfKeys: 1, lua: "return redis.call('GET', KEYS[1])" });

const pipeline = client.pipeline();
for (const key of spread) pipeline.set(key, key);
same(await pipeline.mget(spread).exec(), succeeded([...spread.map(() => 'OK'), spread]));
// The library sends a script's text once, and takes it as known to "the server" from then on.
same(await Promise.all(spread.map((key) => client.read(key))), spread);
same((await client.scanStream({ match: '*:spread' }).toArray()).flat().sort(), spread.toSorted());

const other = connect();
same(await client.multi().incr('count').incr('count').exec(), succeeded([1, 2]));
await client.watch('count');
await other.incrby('count', 10);
same(await client.multi().incr('count').exec(), null);

const popped = other.blpop('jobs', 0);
await awaitBlocked(client);
await client.rpush('jobs', 'work');
same(await popped, ['jobs', 'work']);

await other.subscribe('news');
const heard = once(other, 'message');
await client.publish('news', 'hello');
same(await heard, ['news', 'hello']);

same(await Promise.all([client.quit(), other.quit()]), ['OK', 'OK']);
