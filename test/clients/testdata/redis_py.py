"""redis-py through a pool with no settings."""

from concurrent.futures import ThreadPoolExecutor

import redis
from driver import HOST, PASSWORD, PATIENCE, PORT, SPREAD, eventually, same


def plain(client: redis.Redis) -> None:
    same(client.set("plain", "value", ex=3600), True)
    same(client.get("plain"), b"value")
    same(client.hset("hash", mapping={"field": "value"}), 1)
    same(client.hgetall("hash"), {b"field": b"value"})
    same(client.register_script("return redis.call('GET', KEYS[1])")(keys=["plain"]), b"value")


def pipeline(client: redis.Redis) -> None:
    pipe = client.pipeline(transaction=False)
    for key, value in SPREAD.items():
        pipe.set(key, value)
    same(pipe.mget(list(SPREAD)).execute(), [True] * len(SPREAD) + [list(SPREAD.values())])
    same(sorted(key.decode() for key in client.scan_iter("*:spread")), sorted(SPREAD))


def transaction(client: redis.Redis) -> None:
    same(client.pipeline().incr("count").incr("count").execute(), [1, 2])
    with client.pipeline() as pipe:
        pipe.watch("count")
        client.incrby("count", 10)
        pipe.multi()
        try:
            pipe.incr("count").execute()
        except redis.WatchError:
            pass
    same(client.get("count"), b"12")


def pubsub(client: redis.Redis) -> None:
    with client.pubsub() as subscriber:
        subscriber.subscribe("news")
        same(subscriber.get_message(timeout=PATIENCE)["type"], "subscribe")
        client.publish("news", "hello")
        same(subscriber.get_message(timeout=PATIENCE)["data"], b"hello")


def blocking_pop(client: redis.Redis) -> None:
    with ThreadPoolExecutor() as threads:
        popped = threads.submit(client.blpop, "jobs", PATIENCE)
        eventually("a blocked client", lambda: client.info()["blocked_clients"] == 1)
        client.rpush("jobs", "work")
        same(popped.result(), (b"jobs", b"work"))


def main() -> None:
    print("redis-py", redis.__version__)
    client = redis.Redis(HOST, PORT, password=PASSWORD)
    for step in plain, pipeline, transaction, pubsub, blocking_pop:
        step(client)


main()
