"""Runs jobs side by side."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from hil_server.cores import usable_cores
from hil_server.jobs.cluster import run_on_cluster
from hil_server.jobs.job import Finished, Job, Progress
from hil_server.jobs.local import run_locally
from obd_client.errors import InputError


@dataclass(frozen=True)
class Runner:
    processes: int | None = None  # On this machine; by default one a core.
    scheduler: str | None = None  # A Dask cluster's address, in the place of this machine.
    background: bool = False  # Local processes get low priority, and what they print is not shown.

    def run(self, jobs: Sequence[Job], take: Callable[[int, Finished], None], progress: Progress) -> None:
        """Calls `take` with each job's number as it ends, well or not. If that raises, the rest are ended."""
        if not jobs:
            return
        source = (
            run_on_cluster(jobs, self.scheduler)
            if self.scheduler
            else run_locally(jobs, self.processes or usable_cores(), self.background)
        )
        ended, shares = 0, dict[int, float]()
        with closing(source):
            for news in source:
                match news:
                    case number, Finished() as finished:
                        ended += 1
                        shares.pop(number, None)
                        take(number, finished)
                    case number, float(share):
                        shares[number] = share
                progress((ended + sum(shares.values())) / len(jobs))

    def results(self, jobs: Sequence[Job], progress: Progress = lambda share: None) -> list[Any]:
        """In the order of `jobs`. The first failure raises `InputError`."""
        results: list[Any] = [None] * len(jobs)

        def take(number: int, finished: Finished) -> None:
            if finished.failure is not None:
                raise InputError(": ".join(filter(None, (jobs[number].label, finished.failure))))
            results[number] = finished.result

        self.run(jobs, take, progress)
        return results
