<?php
// phpredis, with a persistent connection and as a session store too.

declare(strict_types=1);

require __DIR__ . '/driver.php';

function connect(string $method = 'connect'): Redis
{
    global $argv;
    $client = new Redis();
    $client->$method(HOST, (int) $argv[1]);
    if (isset($argv[2])) {
        same($client->auth($argv[2]), true);
    }
    return $client;
}

$client = connect();
same($client->set('plain', 'value'), true);
same($client->get('plain'), 'value');

$pipeline = $client->pipeline();
foreach (spread() as $key => $value) {
    $pipeline->set($key, $value);
}
same($pipeline->mget(array_keys(spread()))->exec(), [...array_fill(0, 30, true), array_values(spread())]);

same($client->multi()->incr('count')->incr('count')->exec(), [1, 2]);
$client->watch('count');
connect()->incrBy('count', 10);
same($client->multi()->incr('count')->exec(), false);

same($client->rawCommand('BLPOP', 'jobs', '0.05'), []);
$client->rPush('jobs', 'work');
same($client->blPop(['jobs'], PATIENCE), ['jobs', 'work']);

// A persistent connection is reused only if it passes the library's check.
same(connect('pconnect')->client('setname', 'kept'), true);
same(connect('pconnect')->client('getname'), 'kept');

keepSession('redis', 'tcp://' . HOST . ":$argv[1]" . (isset($argv[2]) ? "?auth=$argv[2]" : ''));

// subscribe() never returns, not even for exit(), so a child does the listening.
$child = pcntl_fork();
same($child >= 0, true);
if ($child === 0) {
    connect()->subscribe(['news'], fn ($_, string $channel, string $message) => connect()->rPush('heard', "$channel $message"));
    exit(1);
}
try {
    for ($deadline = time() + PATIENCE; $client->publish('news', 'hello') === 0 && time() < $deadline;) {
        usleep(10000);
    }
    same($client->blPop(['heard'], PATIENCE), ['heard', 'news hello']);
} finally {
    posix_kill($child, SIGKILL);
    pcntl_wait($status);
}
echo 'phpredis ', phpversion('redis'), "\n";
