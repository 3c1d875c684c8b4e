"""Jobs through a Celery worker, with the pool as broker and result store."""

import os
import subprocess
import sys

import celery
from celery.exceptions import Reject
from celery.platforms import set_pdeathsig
from driver import HOST, PATIENCE, PORT, eventually, same

# These outrank any other setting, so an inherited value must not stand.
for name in "BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND":
    os.environ["CELERY_" + name] = f"redis://{HOST}:{PORT}"

app = celery.Celery("jobs")


@app.task(name="add")
def add(a: int, b: int) -> int:
    return a + b


@app.task(name="total")
def total(numbers: list[int]) -> int:
    return sum(numbers)


@app.task(name="second_try", bind=True, acks_late=True)
def second_try(task: celery.Task) -> str:
    """Goes back to its queue once, as the jobs of a worker that stops do."""
    if app.backend.client.incr("tries") == 1:
        raise Reject(requeue=True)
    return "done"


def submit_jobs() -> None:
    same(add.delay(2, 3).get(PATIENCE), 5)
    same(add.apply_async((4, 5), priority=6).get(PATIENCE), 9)
    same(celery.group(add.s(i, i) for i in range(10))().get(PATIENCE), list(range(0, 20, 2)))
    same(celery.chord(add.s(i, i) for i in range(10))(total.s()).get(PATIENCE), 90)
    same(second_try.delay().get(PATIENCE), "done")
    same(app.control.ping(timeout=PATIENCE, limit=1), [{"worker@test": {"ok": "pong"}}])
    eventually("every job's acknowledgement", lambda: app.backend.client.hlen("unacked") == 0)


def main() -> None:
    print("Celery", celery.__version__, flush=True)
    with subprocess.Popen([sys.executable, *sys.argv], env={**os.environ, "DRIVER_ROLE": "worker"}) as worker:
        try:
            submit_jobs()
        finally:
            worker.terminate()
    same(worker.returncode, 0)


if os.environ.get("DRIVER_ROLE") == "worker":
    set_pdeathsig("SIGKILL")  # the test kills a driver that hangs
    app.worker_main(["--quiet", "worker", "--concurrency=1", "--hostname=worker@test"])
else:
    main()
