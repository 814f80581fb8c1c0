"""What the advisor asks for, steadied so that no advisor can shake the number or make it blink."""

import math
from collections import deque

import numpy as np

from hil_server.arrays import Floats, Mask
from obd_client.sample import KMH_PER_MPS

# A new speed counts once it has been asked for this long. A rise can better afford to wait.
LOWER_AFTER_S, HIGHER_AFTER_S = 1.9, 3.9
HYSTERESIS_STEPS = 0.75
GENTLE_FALL_KMH, GENTLE_FALL_S = 20.0, 3.7  # Steps that add up to braking at 1.5 m/s².
TURN_COUNTS = 2  # As so many changes: a turn from rising to falling, or back, also turns the cue.
CHANGES_SAVED, CHANGE_EARNED_S = 4.0, 15.0  # A few changes may come close together, but only four a minute.
# Two spells with or without an answer that are this short, and within this long of each other, are blinking.
BRIEF_S, BLINKS_WITHIN_S = 10.0, 60.0

# For a planned speed.
PLAN_LEAD_S = 2.0  # The driver lifts off this much later than the cue.
FOOT_BEYOND_PLAN_M = 200.0  # A fall that outlasts the plan leads to a bend within this.
LEAST_COASTING_MPS2 = 0.15  # A plan that falls more slowly is held.
LEVEL_M = 20.0  # Over this, a plan that is held is told from one that coasts.
PLAN_FALL_KMH = 4.0  # A smaller dip is driven through.


class SteadyWish:
    def __init__(self, step_kmh: float) -> None:
        self._step_kmh = step_kmh
        self._asked: deque[tuple[float, float]] = deque()  # From when, and what. Only changes are kept.
        self._kmh = math.nan
        self._rose: bool | None = None
        self._changes = CHANGES_SAVED
        self._changed_s = self._spell_from_s = -math.inf
        self._brief_spells_s = deque([-math.inf] * 2, maxlen=2)
        self._answers: bool | None = None

    def blinks(self, t_s: float, answers: bool | None) -> bool:
        """Call once a step. `answers` is None while the advisor is not asked about this car."""
        if answers != self._answers:
            turned = answers is not None and self._answers is not None
            if turned and t_s - self._spell_from_s < BRIEF_S:
                self._brief_spells_s.append(t_s)
            self._answers, self._spell_from_s = answers, t_s if turned else -math.inf
            if not answers:
                self._asked.clear()
        earlier_s, later_s = self._brief_spells_s
        return later_s - earlier_s < BLINKS_WITHIN_S and t_s - later_s < BLINKS_WITHIN_S / 2

    def kmh(self, t_s: float, asked_kmh: float) -> float:
        asked = self._asked
        if not asked:
            self._kmh = asked_kmh
        if not asked or asked[-1][1] != asked_kmh:
            asked.append((t_s, asked_kmh))
        while len(asked) > 1 and asked[1][0] <= t_s - HIGHER_AFTER_S:
            asked.popleft()
        changes = min(self._changes + (t_s - self._changed_s) / CHANGE_EARNED_S, CHANGES_SAVED)
        margin_kmh = HYSTERESIS_STEPS * self._step_kmh
        shown_kmh = round(self._kmh / self._step_kmh) * self._step_kmh
        if abs(asked_kmh - shown_kmh) <= margin_kmh or changes < 1 or t_s - self._changed_s < GENTLE_FALL_S:
            return self._kmh
        lowest_kmh, highest_kmh = min(kmh for _, kmh in asked), asked_kmh
        for from_s, kmh in reversed(asked):
            highest_kmh = max(highest_kmh, kmh)
            if from_s <= t_s - LOWER_AFTER_S:
                break
        if lowest_kmh > shown_kmh + margin_kmh:
            new_kmh = lowest_kmh
        elif highest_kmh < shown_kmh - margin_kmh:
            new_kmh = max(highest_kmh, shown_kmh - GENTLE_FALL_KMH)
        else:
            return self._kmh
        rises = new_kmh > self._kmh
        price = 1 if self._rose in (None, rises) else TURN_COUNTS
        if changes >= price:
            self._kmh, self._rose, self._changes, self._changed_s = new_kmh, rises, changes - price, t_s
        return self._kmh


class PlannedWish:
    """A speed plan as a person can follow it: the coming peak, and from where to coast, the foot after it."""

    def __init__(self) -> None:
        self._kmh = math.nan
        self.coasts_until_m = self._changed_s = -math.inf

    def kmh(self, t_s: float, along_m: float, speed_mps: float, plan_m: Floats, plan_kmh: Floats) -> float:
        """`plan_m` are the plan's places on the course."""
        lead_m = along_m + speed_mps * PLAN_LEAD_S
        if lead_m < self.coasts_until_m and t_s - self._changed_s < GENTLE_FALL_S:
            return self._kmh
        first = min(int(plan_m.searchsorted(lead_m)), len(plan_m) - 1)
        ahead_kmh, step_m = plan_kmh[first:], float(plan_m[1] - plan_m[0])
        peak = _first(np.maximum.accumulate(ahead_kmh) - ahead_kmh >= PLAN_FALL_KMH)
        peak = int(ahead_kmh[:peak].argmax())
        # A fall ends where the plan no longer coasts, although it may fall further later.
        energies, span = (ahead_kmh[peak:] / KMH_PER_MPS) ** 2 / 2, max(round(LEVEL_M / step_m), 1)
        level = energies[:-span] - energies[span:] < LEAST_COASTING_MPS2 * span * step_m
        foot = peak + int(ahead_kmh[peak : peak + _first(level) + span].argmin())
        speed_kmh, peak_kmh, foot_kmh = speed_mps * KMH_PER_MPS, ahead_kmh[peak], ahead_kmh[foot]
        falling = peak_kmh - foot_kmh >= PLAN_FALL_KMH and peak == 0
        if falling:
            shed_m2ps2 = (peak_kmh**2 - ahead_kmh[1] ** 2) / KMH_PER_MPS**2
            falling = shed_m2ps2 > 2 * LEAST_COASTING_MPS2 * step_m
        until_m = -math.inf
        if falling and speed_kmh >= peak_kmh - 1:
            beyond_m = FOOT_BEYOND_PLAN_M if foot == len(ahead_kmh) - 1 else 0.0
            wanted_kmh, until_m = foot_kmh, float(plan_m[first + foot]) + beyond_m
            self.coasts_until_m = min(self.coasts_until_m, until_m)
        elif lead_m < self.coasts_until_m or (falling and self._kmh >= peak_kmh):
            return self._kmh
        else:
            wanted_kmh = peak_kmh
        if not abs(wanted_kmh - self._kmh) < PLAN_FALL_KMH / 2 and t_s - self._changed_s >= PLAN_LEAD_S:
            self._kmh, self._changed_s, self.coasts_until_m = float(wanted_kmh), t_s, until_m
        return self._kmh


def _first(holds: Mask) -> int:
    """The first row that holds, or the count of rows."""
    return int(holds.argmax()) if holds.any() else len(holds)
