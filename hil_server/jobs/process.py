"""The parent's end of a worker process.

Every job runs in one, also on a cluster: libsumo allows one simulation a process, and a crash must cost only
its own job.
"""

from hil_server.jobs.job import Finished, Progress
from hil_server.processes.child import ChildProcess

DEAD_WITHIN_S = 5.0


class WorkerProcess(ChildProcess):
    def __init__(self, background: bool = False) -> None:
        super().__init__("hil_server.jobs.worker", background=background)

    def run(self, function: bytes, arguments: dict[str, bytes], progress: Progress) -> Finished:
        """The function and each argument are pickles."""
        self.send((function, arguments))
        for message in self:
            if isinstance(message, Finished):
                return message
            progress(message)
        cause = filter(None, (f"exit code {self.exit_code(DEAD_WITHIN_S)}", self.last_words()[:200]))
        return Finished(failure=f"its process died ({': '.join(cause)})")
