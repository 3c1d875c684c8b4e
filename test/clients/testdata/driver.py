"""What the Python drivers share."""

import sys
import time
from collections.abc import Callable

HOST: str = "127.0.0.1"
PORT: int = int(sys.argv[1])
PASSWORD: str | None = sys.argv[2] if len(sys.argv) > 2 else None
PATIENCE: int = 30

# These keys lie on every shard.
SPREAD: dict[str, bytes] = {f"{i}:spread": b"value %d" % i for i in range(30)}


def same(got: object, want: object) -> None:
    if got != want:
        raise AssertionError(f"got {got!r}, want {want!r}")


def eventually(what: str, done: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not done():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {PATIENCE} s for {what}")
        time.sleep(0.01)
