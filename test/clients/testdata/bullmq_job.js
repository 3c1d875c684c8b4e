// Jobs through a BullMQ worker: plain, delayed, retried, and a flow over two queues.

import { FlowProducer, Queue, QueueEvents, Worker } from 'bullmq';
import { host, port, printVersion, same, strict } from './driver.js';

printVersion('bullmq');
const options = { connection: { host, port } };
const patience = 30_000;

async function double(job) {
  if (job.name === 'flaky' && job.attemptsMade === 0) throw new Error('first attempt');
  return 2 * job.data.number;
}

async function total(job) {
  return Object.values(await job.getChildrenValues()).reduce((a, b) => a + b);
}

const queue = new Queue('doubles', options);
const flows = new FlowProducer(options);
const doubles = new QueueEvents('doubles', options);
const totals = new QueueEvents('totals', options);
const workers = [new Worker('doubles', double, options), new Worker('totals', total, options)];
const parts = [...workers, doubles, totals, flows, queue].map(strict);
await Promise.all(parts.map((part) => part.waitUntilReady()));

for (const [name, settings] of [['plain', {}], ['delayed', { delay: 100 }], ['flaky', { attempts: 2 }]]) {
  const job = await queue.add(name, { number: 21 }, settings);
  same(await job.waitUntilFinished(doubles, patience), 42);
}

const children = [1, 2, 3].map((number) => ({ name: 'child', queueName: 'doubles', data: { number } }));
const flow = await flows.add({ name: 'parent', queueName: 'totals', children });
same(await flow.job.waitUntilFinished(totals, patience), 12);

same(await queue.getJobCounts('completed', 'failed'), { completed: 6, failed: 0 });
same((await queue.getWorkers()).length, 1);

await Promise.all(parts.map((part) => part.close()));
