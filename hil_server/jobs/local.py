"""Jobs on this machine's cores: a thread for each core keeps a worker process busy."""

import queue
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import cloudpickle

from hil_server.jobs.job import Finished, Job, News
from hil_server.jobs.process import WorkerProcess

JOBS_PER_PROCESS = 50  # Whatever libsumo or an advisor leaks goes with the process.
WAKE_EVERY_S = 0.2


def run_locally(jobs: Sequence[Job], processes: int, background: bool) -> Generator[News, None, None]:
    """Closing the iterator ends all workers."""
    waiting, news = deque(enumerate(jobs)), queue.SimpleQueue[News | BaseException]()
    workers: set[WorkerProcess] = set()
    starting = threading.Lock()

    def tell(number: int, state: float | Finished) -> None:
        news.put((number, state))

    def use(worker: WorkerProcess) -> None:
        for _ in range(JOBS_PER_PROCESS):
            with starting:
                if not waiting:
                    return
                number, job = waiting.popleft()
            arguments = {name: cloudpickle.dumps(value) for name, value in job.arguments.items()}
            finished = worker.run(cloudpickle.dumps(job.function), arguments, partial(tell, number))
            tell(number, finished)
            if finished.failure is not None:  # It may have left a simulation open, or be gone.
                return

    def keep_busy() -> None:
        try:
            while True:
                with starting:
                    if not waiting:
                        return
                    workers.add(worker := WorkerProcess(background))
                with closing(worker):
                    use(worker)
                with starting:
                    workers.remove(worker)
        except BaseException as error:
            news.put(error)

    with ThreadPoolExecutor(processes) as threads:
        try:
            for _ in range(min(processes, len(jobs))):
                threads.submit(keep_busy)
            left = len(jobs)
            while left:
                try:
                    # With a time limit, because Windows delivers no Ctrl-C to an endless wait.
                    item = news.get(timeout=WAKE_EVERY_S)
                except queue.Empty:
                    item = None
                if isinstance(item, BaseException):
                    raise item
                left -= item is not None and isinstance(item[1], Finished)
                yield item
        finally:
            with starting:
                waiting.clear()
                for worker in workers:
                    worker.kill()
