"""Keeps each job's result in a folder, so that work can resume after an interruption."""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from hil_server.jobs.job import Finished, Job, Progress
from hil_server.jobs.runner import Runner
from hil_server.jobs.versions import versions
from hil_server.recording.derived_files import replacing


def key_of(job: Job) -> str:
    """An argument is what JSON can hold, or has a `digest` of its contents."""
    described = [job.function.__module__, job.function.__qualname__, dict(job.arguments), versions()]
    text = json.dumps(described, sort_keys=True, default=lambda argument: argument.digest)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


@dataclass(frozen=True)
class Store:
    """Results are what JSON can hold. One with a failure or a warning is not kept, so it is tried again."""

    folder: Path
    runner: Runner

    def kept(self, job: Job) -> Finished | None:
        with suppress(OSError, ValueError, KeyError, TypeError):
            return Finished(json.loads(self._path(job).read_bytes())["result"])
        return None

    def run(
        self, jobs: Sequence[Job], progress: Progress, tell: Callable[[Job, Finished], None] | None = None
    ) -> list[Finished]:
        """Runs them all, kept or not. `tell` hears of each as it ends."""
        ended: dict[int, Finished] = {}

        def take(number: int, finished: Finished) -> None:
            text = json.dumps({"result": finished.result})
            if finished.failure is None and not finished.warnings:
                with replacing(self._path(jobs[number])) as file:
                    file.write(text)
            ended[number] = replace(finished, result=json.loads(text)["result"])  # As a resumed run has it.
            if tell:
                tell(jobs[number], finished)

        self.runner.run(jobs, take, progress)
        return [ended[number] for number in range(len(jobs))]

    def _path(self, job: Job) -> Path:
        return self.folder / f"{key_of(job)}.json"
