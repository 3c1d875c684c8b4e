<?php
// php-memcached: its client speaks text, and its session store binary.

declare(strict_types=1);

require __DIR__ . '/driver.php';

$client = new Memcached();
$client->addServer(HOST, (int) $argv[1]);
same(preg_match('/^\d+\.\d+/', current($client->getVersion())), 1);
same($client->setMulti(spread()), true);
same($client->getMulti(array_keys(spread()), Memcached::GET_PRESERVE_ORDER), spread());
same(current($client->getStats())['curr_items'], 30);

same($client->add('count', 1), true);
same($client->add('count', 2), false);
same($client->increment('count', 41), 42);
same($client->touch('count', 3600), true);
$token = $client->get('count', null, Memcached::GET_EXTENDED)['cas'];
same($client->cas($token, 'count', 'swapped'), true);
same($client->cas($token, 'count', 'stale'), false);

same($client->deleteMulti(array_keys(spread())), array_fill_keys(array_keys(spread()), true));
same($client->getMulti(array_keys(spread())), []);

keepSession('memcached', HOST . ":$argv[1]");
echo 'php-memcached ', phpversion('memcached'), "\n";
