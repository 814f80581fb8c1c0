"""Runs trials side by side."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hil_server.analysis.effect.trial import Outcome, Trial, run_trial
from hil_server.cores import usable_cores
from hil_server.jobs.job import Job, Progress
from hil_server.jobs.parcel import Parcel, advisor_parcel
from hil_server.jobs.process import NICENESS as NICENESS
from hil_server.jobs.runner import Runner
from hil_server.recording.reader import Recording

MAX_WORKERS = 6  # Each holds the whole map in memory.


def _trial_of_file(path: str, trial: Trial, advisor: str | None, progress: Progress) -> Outcome:
    with Recording(Path(path)) as recording:
        return run_trial(recording, replace(trial, advisor=advisor), progress)


def run_trials(
    recording: Path, trials: Sequence[Trial], progress: Progress, scheduler: str | None = None
) -> list[Outcome]:
    """Outcomes in the order of `trials`."""
    path = Parcel.of_file(recording) if scheduler else str(recording.resolve())
    sent = {spec: advisor_parcel(spec) or spec for spec in {trial.advisor for trial in trials} if spec}
    jobs = [
        Job(_trial_of_file, {"path": path, "trial": trial, "advisor": sent.get(trial.advisor or "")})
        for trial in trials
    ]
    return Runner(min(usable_cores(), MAX_WORKERS), scheduler, background=True).results(jobs, progress)
