"""pylibmc in the binary protocol."""

import pylibmc
from driver import HOST, PORT, SPREAD, same


def main() -> None:
    print("pylibmc", pylibmc.__version__)
    client = pylibmc.Client([f"{HOST}:{PORT}"], binary=True)
    same(client.set_multi(SPREAD), [])
    same(client.get_multi([*SPREAD, "absent"]), SPREAD)
    same(int(client.get_stats()[0][1]["curr_items"]), len(SPREAD))

    same(client.add("count", 1), True)
    same(client.add("count", 2), False)
    same(client.incr("count", 41), 42)
    same(client.touch("count", 3600), True)
    same(client.set("large", b"x" * 500_000), True)
    same(client.get("large"), b"x" * 500_000)

    client.behaviors["cas"] = True
    _, token = client.gets("count")
    same(client.cas("count", "swapped", token), True)
    same(client.cas("count", "stale", token), False)

    same(client.delete_multi(list(SPREAD)), True)
    same(client.get_multi(list(SPREAD)), {})


main()
