"""A Dask scheduler and worker processes on loopback."""

import json
import subprocess
import sys
from contextlib import ExitStack, contextmanager

from tests.live_server import eventually


@contextmanager
def dask_cluster(folder, workers=2):
    """Yields the scheduler's address and the workers' processes."""

    def start(module, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.{module}", "--host=127.0.0.1", "--no-dashboard"]
        shared = ["--dashboard-address=127.0.0.1:0", "--scheduler-file=scheduler.json"]
        process = stack.enter_context(
            subprocess.Popen([*command, *shared, *arguments], cwd=folder, stderr=log)
        )
        stack.callback(process.kill)
        return process

    folder.mkdir(exist_ok=True)
    with ExitStack() as stack:
        log = stack.enter_context((folder / "dask.log").open("w"))
        start("dask_scheduler", "--port=0")
        processes = [start("dask_worker", "--nthreads=1", "--no-nanny") for _ in range(workers)]
        eventually(lambda: (folder / "dask.log").read_text().count("Registered to:") == workers, within_s=90)
        yield json.loads((folder / "scheduler.json").read_text())["address"], processes
