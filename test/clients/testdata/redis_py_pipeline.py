"""redis-py's default pipeline, which is a transaction, over keys of every shard."""

import redis
from driver import HOST, PORT, SPREAD, same


def main() -> None:
    print("redis-py", redis.__version__)
    pipe = redis.Redis(HOST, PORT).pipeline()
    pipe.mset(SPREAD)
    for key in SPREAD:
        pipe.expire(key, 3600)
    same(pipe.execute(), [True] * (1 + len(SPREAD)))
    for key in SPREAD:
        pipe.get(key)
    same(pipe.execute(), list(SPREAD.values()))


main()
