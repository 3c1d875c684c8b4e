"""pymemcache, whose writes carry noreply unless they need the answer."""

import pymemcache
from driver import HOST, PORT, SPREAD, same


def main() -> None:
    print("pymemcache", pymemcache.__version__)
    client = pymemcache.Client((HOST, PORT))
    same(client.version()[:1].isdigit(), True)
    same(client.set_many(SPREAD), [])
    same(client.get_many([*SPREAD, "absent"]), SPREAD)
    same(client.stats()[b"curr_items"], len(SPREAD))

    client.set("count", "1")
    client.add("count", "refused in silence")
    client.append("count", "0")
    client.touch("count", 3600)
    same(client.incr("count", 5), 15)
    _, token = client.gets("count")
    same(client.cas("count", "swapped", token), True)
    same(client.cas("count", "stale", token), False)

    client.set("count", b"x" * (2 << 20), noreply=True)
    client.delete_many(list(SPREAD))
    same(client.get_many(list(SPREAD)), {})


main()
