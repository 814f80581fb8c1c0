"""An experiment's seeded runs. Each result is kept, so that the experiment can resume."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hil_server.jobs.job import Job as Job
from hil_server.jobs.parcel import advisor_parcel
from hil_server.jobs.store import Store
from obd_client.console import progress, stderr
from obd_client.errors import InputError

Result = dict[str, Any]


def _with_advisors_file(job: Job) -> Job:
    parcel = advisor_parcel(spec) if (spec := job.arguments.get("advisor")) else None
    return replace(job, arguments={**job.arguments, "advisor": parcel}) if parcel else job


@dataclass(frozen=True)
class Sweep:
    store: Store
    fresh: bool = False
    warnings: list[str] = field(default_factory=list)  # Of all runs so far, each with its run's name.

    def run(self, label: str, jobs: Sequence[Job]) -> list[Result]:
        """Results in the order of `jobs`. If some fail, the others are still run and kept."""
        jobs = [_with_advisors_file(job) for job in jobs]
        missing = [job for job in jobs if self.fresh or not self.store.is_done(job)]
        stderr.print(f"{label}: {len(missing)} runs to do, {len(jobs) - len(missing)} done before.")
        with progress(label) as report:
            self.store.run(missing, report)
        ended, failures = list(map(self.store.load, jobs)), []
        for number, (job, finished) in enumerate(zip(jobs, ended, strict=True), 1):
            name = f"{label}, run {number} of {len(jobs)} (seed {job.arguments['keys']['seed']})"
            self.warnings.extend(f"{name}: {text}" for text in finished.warnings[:1])
            if finished.failure is not None:
                failures.append(f"{name}: {finished.failure.rstrip('.')}.")
        if failures:
            raise InputError("\n".join([*failures, "Repeat the command to try these runs again."]))
        return [finished.result for finished in ended]
