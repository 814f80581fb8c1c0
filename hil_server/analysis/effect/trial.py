"""Replays of a recording, each under one seed and in one role."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hil_server.analysis.effect.tally import Outcome, Role, Window, cast, tally
from hil_server.cores import usable_cores
from hil_server.jobs.job import Job, Progress
from hil_server.jobs.parcel import Parcel, advisor_parcel
from hil_server.jobs.runner import Runner
from hil_server.recording.reader import Recording
from hil_server.replay.script import feed, recording_script
from hil_server.scenario.loading import Keys

ADVISOR_TIME_LIMIT_S = 60  # A trial has low priority, and may wait long for a core.
MAX_WORKERS = 6  # Each holds the whole map in memory.


@dataclass(frozen=True)
class Trial:
    seed: int
    role: Role
    window: Window
    advisor: str | None = None  # Without it, what a user's advisor answered is taken from the recording.
    sumo_output: Path | None = None


def run_trial(recording: Recording, trial: Trial, progress: Progress) -> Outcome:
    changes: Keys = {"seed": trial.seed, "advice": {"time_limit_s": ADVISOR_TIME_LIMIT_S}}
    script = cast(recording_script(recording, None, changes, advisor=trial.advisor), trial.role)
    with script.session(sumo_output=trial.sumo_output) as session:
        session.shows_cars = False
        return tally(
            session, script.setup, (frame for frame, _ in feed(script, session)), trial.window, progress
        )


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
