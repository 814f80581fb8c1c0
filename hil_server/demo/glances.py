"""What a simulated driver has taken in from the page, which is always a reaction time old."""

import math
from collections import deque
from typing import NamedTuple

from hil_server.core.car_frame import Guidance
from obd_client.messages import Display

Shown = Guidance | Display  # A frame's car, or the message that a phone gets.

SPEED_JUDGED_OVER_S = 0.8
CAR_LENGTH_M, FASTEST_MPS = 4.0, 40.0


class Glance(NamedTuple):
    """Places are on the driver's own odometer, so they stay right while the glance ages."""

    t_s: float = -math.inf
    advice_kmh: float | None = None
    next_kmh: float | None = None
    lift: bool = False
    red_flag: bool = False
    leader_m: float | None = None
    leader_mps: float = 0.0
    hazard_m: float | None = None
    signal_m: float | None = None  # Of one that is not green.
    road_end: bool = False


class Glances:
    """Uses only what is shown with the advice on and off alike, apart from the advice itself."""

    def __init__(self, reaction_s: float) -> None:
        self._reaction_s = reaction_s
        self._waiting: deque[Glance] = deque()
        self._leader_trail: deque[tuple[float, float]] = deque()
        self._understood = Glance()

    def take(self, t_s: float, along_m: float, speed_mps: float, shown: Shown | None) -> Glance:
        """Notes what is shown now, and returns what the driver acts on now."""

        def place(ahead_m: float | None) -> float | None:
            return None if ahead_m is None else along_m + ahead_m

        shown = shown or Guidance()
        leader_m = place(shown.gap_m)
        glance = Glance(
            t_s,
            shown.advice_kmh,
            shown.next_kmh,
            shown.cue == "lift",
            shown.red_flag,
            leader_m,
            self._leader_mps(t_s, leader_m, speed_mps),
            place(shown.hazard_m),
            place(shown.signal_m) if shown.signal in ("red", "yellow") else None,
            shown.held_by == "road_end",
        )
        self._waiting.append(glance)
        while self._waiting and self._waiting[0].t_s <= t_s - self._reaction_s + 1e-6:
            self._understood = self._waiting.popleft()
        return self._understood

    def _leader_mps(self, t_s: float, leader_m: float | None, own_mps: float) -> float:
        """From how the gap changes. A car that has just come into view is taken to be as fast as ours."""
        trail = self._leader_trail
        if leader_m is None or (trail and abs(leader_m - trail[-1][1]) > _reach_m(t_s - trail[-1][0])):
            trail.clear()
        if leader_m is None:
            return own_mps
        trail.append((t_s, leader_m))
        while len(trail) > 2 and t_s - trail[1][0] >= SPEED_JUDGED_OVER_S:
            trail.popleft()
        since_s = t_s - trail[0][0]
        return max((leader_m - trail[0][1]) / since_s, 0.0) if since_s > 0 else own_mps


def _reach_m(elapsed_s: float) -> float:
    """Beyond this, the gap has jumped to another car."""
    return CAR_LENGTH_M + FASTEST_MPS * elapsed_s
