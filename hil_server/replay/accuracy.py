"""How well the avatar follows a logged drive when fixes are withheld or the link is poor."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hil_server.arrays import Floats, Mask
from hil_server.core.inputs import Arrival
from hil_server.replay.script import Script, play
from obd_client.emulation.link import LinkDelays, LinkProfile
from obd_client.sample import Sample

MOVING_KMH = 5.0  # Below walking pace, a fix's own scatter would be measured instead of the tracker.
WITHHELD_FROM_S, WITHHELD_TO_S = 30.0, 40.0  # Of every minute.


class Errors(NamedTuple):
    """95th percentiles of the distance to the log's fixes, while the car moves."""

    avatar_m: float
    last_fix_m: float  # Had the newest fix to arrive simply been held.


def _is_withheld(t_s: Floats) -> Mask:
    return (t_s % 60 >= WITHHELD_FROM_S) & (t_s % 60 < WITHHELD_TO_S)


def _p95(errors: Floats) -> float:
    return float(np.percentile(errors, 95)) if len(errors) else math.nan


class Trial:
    """Runs the script of a log with positions through SUMO, under one handicap at a time."""

    def __init__(self, script: Script) -> None:
        self._script = script
        self._arrivals = [item for _, item in script.inputs() if isinstance(item, Arrival)]
        samples = [arrival.sample for arrival in self._arrivals]
        by_obd = [(s.t_s, s.obd_speed_kmh) for s in samples if s.obd_speed_kmh is not None]
        self._speeds = np.array(by_obd or [(s.t_s, s.speed_kmh) for s in samples if s.speed_kmh is not None])
        self._fixes = self._placed([(sample.t_s, sample) for sample in samples])
        self._moving = np.interp(self._fixes[:, 0], *self._speeds.T) > MOVING_KMH

    def undisturbed(self) -> tuple[Errors, float]:
        """Also the 95th percentile of the speed error in km/h."""
        trace = self._trace(self._arrivals)
        times_s, speeds_kmh = self._speeds[self._speeds[:, 1] > MOVING_KMH].T
        speed_errors = np.abs(np.interp(times_s, trace[:, 0], trace[:, 3]) - speeds_kmh)
        return self._errors(self._arrivals, trace, self._fixes[self._moving]), _p95(speed_errors)

    def with_fixes_withheld(self) -> Errors:
        """Only the withheld fixes are scored. GPS speed goes with them."""
        withheld = _is_withheld(np.array([arrival.measured_s for arrival in self._arrivals]))
        arrivals = [
            replace(arrival, sample=Sample(arrival.sample.t_s, arrival.sample.obd_speed_kmh))
            if hide
            else arrival
            for arrival, hide in zip(self._arrivals, withheld, strict=True)
        ]
        scored = self._fixes[self._moving & _is_withheld(self._fixes[:, 0])]
        return self._errors(arrivals, self._trace(arrivals), scored)

    def over_link(self, profile: LinkProfile, seed: int) -> Errors:
        """Scored at every step, against the log's path between its fixes."""
        delays = LinkDelays(profile, seed)
        arrivals = [replace(item, arrived_s=delays.arrival_s(item.measured_s)) for item in self._arrivals]
        trace = self._trace(arrivals)
        times_s = trace[np.interp(trace[:, 0], *self._speeds.T) > MOVING_KMH, 0]
        path = [np.interp(times_s, self._fixes[:, 0], self._fixes[:, axis]) for axis in (1, 2)]
        return self._errors(arrivals, trace, np.column_stack([times_s, *path]))

    def _placed(self, samples: list[tuple[float, Sample]]) -> Floats:
        to_xy = self._script.setup.map.projection.to_xy
        return np.array([(t_s, *to_xy(*sample.position)) for t_s, sample in samples if sample.position])

    def _trace(self, arrivals: list[Arrival]) -> Floats:
        # A delayed sample waits for the next step, as it does live. The others are due as in a replay.
        timed = [
            (arrival.arrived_s if arrival.arrived_s > arrival.measured_s else due_s, arrival)
            for (due_s, _), arrival in zip(self._script.inputs(), arrivals, strict=True)
        ]
        script = replace(self._script, inputs=lambda: timed)
        cars = ((frame.t_s, frame.cars[0]) for frame, _ in play(script))
        return np.array([(t_s, car.x_m, car.y_m, car.speed_kmh) for t_s, car in cars if car.x_m is not None])

    def _errors(self, arrivals: list[Arrival], trace: Floats, truth: Floats) -> Errors:
        times_s, places_m = truth[:, 0], truth[:, 1:]
        avatar_m = np.column_stack([np.interp(times_s, trace[:, 0], trace[:, axis]) for axis in (1, 2)])
        arrived = self._placed([(arrival.arrived_s, arrival.sample) for arrival in arrivals])
        held_m = arrived[np.maximum(arrived[:, 0].searchsorted(times_s, side="right") - 1, 0), 1:]
        return Errors(*(_p95(np.hypot(*(guess_m - places_m).T)) for guess_m in (avatar_m, held_m)))
