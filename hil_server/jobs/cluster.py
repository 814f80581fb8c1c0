"""Jobs on a Dask cluster. Dask repeats the jobs of a worker that is lost."""

import queue
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from typing import Any

import cloudpickle

from hil_server.jobs.job import Finished, Job, News
from hil_server.jobs.process import WorkerProcess
from hil_server.jobs.versions import versions
from obd_client.errors import InputError

CONNECT_WITHIN_S = 10
WORKER_WITHIN_S = 60
WAKE_EVERY_S = 0.5
LARGE_BYTES = 20_000  # Such an argument, a map for one, is sent once for all jobs that share it.
DECISIVE = ("sumo-hil", "eclipse-sumo", "source")


def _run(function: bytes, arguments: dict[str, bytes], wanted: dict[str, str]) -> Finished:
    """Checked for each job, because workers can join at any time."""
    if other := _other_versions(versions(), wanted):
        return Finished(failure=other)
    with closing(WorkerProcess()) as worker:
        return worker.run(function, arguments, lambda share: None)


def _other_versions(found: dict[str, str], wanted: dict[str, str]) -> str | None:
    other = [f"{name} {found[name]}, not {wanted[name]}" for name in DECISIVE if found[name] != wanted[name]]
    return f"a worker has {'; '.join(other)}. Install the same sumo-hil on all of them" if other else None


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('--scheduler needs Dask. Install it with: pip install ".[cluster]"') from error
    connect: Any = Client  # Dask has no type annotations here.
    try:
        return connect(address, timeout=CONNECT_WITHIN_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: {error}. Start `dask scheduler` and give its address."
        ) from error


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=WORKER_WITHIN_S)
        found = client.run(versions).values()
    except (OSError, ImportError) as error:
        raise InputError(
            f"--scheduler {address}: {error}. Start a `dask worker` that has sumo-hil."
        ) from error
    for each in found:
        if other := _other_versions(each, versions()):
            raise InputError(f"--scheduler {address}: {other}.")


def _submit(client: Any, jobs: Sequence[Job]) -> list[Any]:
    packed: dict[int, Any] = {}

    def pack(value: object) -> Any:
        if id(value) not in packed:
            data = cloudpickle.dumps(value)
            # A task, unlike scattered data, is made again when the worker that held it is lost.
            packed[id(value)] = client.submit(bytes, data) if len(data) > LARGE_BYTES else data
        return packed[id(value)]

    return [
        client.submit(
            _run,
            pack(job.function),
            {name: pack(value) for name, value in job.arguments.items()},
            versions(),
            pure=False,
            priority=-number,
        )
        for number, job in enumerate(jobs)
    ]


def _outcome(future: Any) -> Finished:
    try:
        finished: Finished = future.result()
    except Exception as error:  # As when the job has outlived several workers.
        return Finished(failure=f"the cluster gave it up ({type(error).__name__})")
    return finished


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[News, None, None]:
    with _connect(address) as client:
        _check_workers(client, address)
        futures, done = dict(enumerate(_submit(client, jobs))), queue.SimpleQueue[int]()
        for number, future in futures.items():
            future.add_done_callback(lambda _, number=number: done.put(number))
        checked_s = time.monotonic()
        while futures:
            try:
                number = done.get(timeout=WAKE_EVERY_S)
            except queue.Empty:
                if time.monotonic() - checked_s > WORKER_WITHIN_S:
                    _check_workers(client, address)
                    checked_s = time.monotonic()
                yield None
            else:
                yield number, _outcome(futures.pop(number))
