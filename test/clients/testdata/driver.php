<?php
// What the PHP drivers share.

declare(strict_types=1);

const HOST = '127.0.0.1';
const PATIENCE = 30;

set_error_handler(fn (int $level, string $message) => throw new ErrorException($message, 0, $level));

function same(mixed $got, mixed $want): void
{
    if ($got !== $want) {
        throw new Exception('got ' . var_export($got, true) . ', want ' . var_export($want, true));
    }
}

/** Keys that lie on every shard, with their values. */
function spread(): array
{
    return array_combine(array_map(fn ($i) => "$i:spread", range(0, 29)), array_map(fn ($i) => "value $i", range(0, 29)));
}

/** Stores a session with one of PHP's handlers and reads it back. */
function keepSession(string $handler, string $path): void
{
    session_start(['save_handler' => $handler, 'save_path' => $path, 'use_cookies' => 0, 'cache_limiter' => '']);
    $_SESSION['user'] = 'ada';
    session_write_close();
    $_SESSION = [];
    session_start();
    same($_SESSION, ['user' => 'ada']);
    same(session_destroy(), true);
}
