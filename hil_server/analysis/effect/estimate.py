"""The effect of the advice in a recording: replays with it and without, for each of several seeds."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hil_server.analysis.effect.comparison import Effect, compare
from hil_server.analysis.effect.seeds import choose_seeds
from hil_server.analysis.effect.tally import Outcome, Window
from hil_server.analysis.effect.trial import Trial, run_trials
from hil_server.analysis.stretches import Stretch, stretches_of
from hil_server.analysis.time_series import FleetSeries
from hil_server.recording.reader import Recording
from hil_server.simulator.start_files import output_options
from obd_client.errors import InputError

SAME_SPEED_KMH = 0.01
MOSTLY_ON = 0.8  # Of the time that counts.


def estimate_effect(
    recording: Recording,
    seeds: int | None = None,
    advisor: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
    scheduler: str | None = None,
    sumo_output: Path | None = None,
) -> Effect:
    """`advisor` is the user's own that made the recording, as FILE.py:CLASS. Other seeds need it.

    `sumo_output` gets a folder for each replay, with SUMO's own tripinfo and summary files.
    """
    figures = recording.figures()
    fleet = FleetSeries.of(figures)
    advice_on = [each for each in stretches_of(fleet) if each.advice_on]
    if not advice_on:
        return Effect("it was never on")
    if seeds == 0:
        return Effect("the control was not run, as --seeds is 0")
    if sumo_output and scheduler:
        raise InputError("--sumo-output: a cluster's workers cannot write here. Leave out --scheduler.")
    runs_on = recording.advisor is None or advisor is not None
    window = Window.of(recording.setup, advice_on, recording.duration_s, runs_on)
    numbers, caveats = choose_seeds(recording, fleet, window, seeds, advisor)
    trials = [
        Trial(seed, role, window, advisor if role == "advised" else None, _folder(sumo_output, seed, role))
        for seed in numbers
        for role in window.roles
    ]
    try:
        outcomes = run_trials(recording.path, trials, progress, scheduler)
    except InputError as error:
        if advisor is not None:
            raise InputError(f"{recording.path}: the replay with {advisor} failed: {error}") from error
        # The rest of the report needs no SUMO.
        return Effect("a replay failed", caveats=[f"The recording could not be replayed: {error}"])
    roles = len(window.roles)
    effect = compare(numbers, window, *(outcomes[role::roles] for role in range(roles)))
    if effect.missing:
        return effect
    parted_s = _parted_s(fleet, outcomes[0])
    if parted_s is not None:
        caveats.append(_mismatch(recording, advisor, parted_s))
    caveats += effect.caveats + _window_caveats(window, advice_on)
    if figures[-1].sampled:
        caveats.append("The fleet is so large that the effect rests on a sample of its cars.")
    return replace(effect, matches_recording=parted_s is None, caveats=caveats)


def _folder(sumo_output: Path | None, seed: int, role: str) -> Path | None:
    if sumo_output is None:
        return None
    output_options(folder := sumo_output.absolute() / f"seed-{seed}-{role}")  # Refuses before any wait.
    return folder


def _window_caveats(window: Window, advice_on: Sequence[Stretch]) -> list[str]:
    caveats, on_s = [], sum(stretch.to_s - stretch.from_s for stretch in advice_on)
    if window.trips and not window.drains:
        caveats.append(
            "The recorded advice ends with the run, so trips that were still under way count only as far as "
            "they had got. With the advisor's file they are driven to their end."
        )
    if window.trips and on_s < MOSTLY_ON * window.seconds:
        caveats.append(
            f"Trips count from the first switch-on, and the advice was on for only "
            f"{on_s / window.seconds:.0%} of that time."
        )
    return caveats


def _parted_s(fleet: FleetSeries, replayed: Outcome) -> float | None:
    """When the replay under the recorded seed first differs from the recording."""
    rounds = min(len(fleet.t_s), len(replayed.mean_speeds_kmh))
    speeds_kmh = np.array(replayed.mean_speeds_kmh[:rounds], dtype=np.float64)
    same = np.isclose(speeds_kmh, fleet.mean_speed_kmh[:rounds], 0, SAME_SPEED_KMH, equal_nan=True)
    return None if same.all() else float(fleet.t_s[same.argmin()])


def _mismatch(recording: Recording, advisor: str | None, parted_s: float) -> str:
    cause, subject = "sumo-hil or SUMO has changed since", "today's versions"
    if advisor is not None:
        cause = f"{recording.advisor} may have changed since, been too slow then, or draw random numbers"
        subject = "that advisor as it is now"
    return (
        f"From {parted_s:,.0f} s on, the replay no longer matches what was recorded: {cause}. The effect is "
        f"that of {subject}; every other figure is as recorded."
    )
