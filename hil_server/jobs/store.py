"""Keeps each job's result in a folder, so that work can resume after an interruption."""

import hashlib
import json
from collections.abc import Sequence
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
    """Results are what JSON can hold."""

    folder: Path
    runner: Runner

    def run(self, jobs: Sequence[Job], progress: Progress) -> None:
        """Runs them all, done before or not."""

        def keep(number: int, finished: Finished) -> None:
            with replacing(self._path(jobs[number])) as file:
                file.write(json.dumps(vars(finished)))

        self.runner.run(jobs, keep, progress)

    def load(self, job: Job) -> Finished:
        try:
            kept = Finished(**json.loads(self._path(job).read_bytes()))
        except (OSError, ValueError, TypeError):
            return Finished(failure=f"its result is missing from {self.folder}")
        return replace(kept, warnings=tuple(kept.warnings))

    def is_done(self, job: Job) -> bool:
        """One that failed or warned is tried again, as the cause may have been the machine's."""
        kept = self.load(job)
        return kept.failure is None and not kept.warnings

    def _path(self, job: Job) -> Path:
        return self.folder / f"{key_of(job)}.json"
