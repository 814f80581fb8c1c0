"""OBD speed and GPS positions as witnesses against each other.

About once a second, the distance between two fixes is compared with the distance that OBD speed gives.

- The two rise and fall alike, but the fixes do so later: the receiver lags, and its fixes are dated back.
- The fixes stand still while the wheels turn: the receiver is frozen, and its fixes are rejected.
- The fixes move on steadily, at a speed that OBD has not shown for as long as any lag: OBD is wrong.

What follows from each is in `trust`.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from hil_server.arrays import Floats, Mask
from hil_server.tracking.lag import LAGS_S, LEAST_LAG_S, Lag
from hil_server.tracking.odometer import MAX_ACCELERATION_MPS2, Odometer
from hil_server.tracking.speedometer import STRIDE_S, Position
from hil_server.tracking.standing import CRAWLING_MPS, MOVING_MPS
from hil_server.tracking.trust import Event, Trust
from obd_client.sample import KMH_PER_MPS, Sample

# A frozen receiver.
FROZEN_AFTER_M = 5.0  # Driven. Less than this is within a fix's error.
FROZEN_SHARE = 0.15  # Of the distance driven. A frozen fix may jitter, but no bend cuts this much.
STUCK_AFTER_S = 3.0  # No driver holds one whole km/h for long, but cruise control does.
# Speeds that differ.
DISAGREE_MPS = 3.0  # What the noise of two fixes a second apart can explain.
DISAGREE_SHARE = 0.25  # More than a speedometer errs, and less than mph taken for km/h.
DISAGREE_S, DISAGREE_STRIDES = 2.5, 3  # One wild fix spoils two strides, so it takes a third.
# A speed that changes as no car can, or a change of witness, is doubted until further fixes have come.
LEAP_WITHIN_S = 0.5  # Readings that are closer count as this far apart, because they are whole km/h.
LEAP_DOUBT_S = 2.5  # Two fixes, at one a second.
# The fixes that are compared.
LONGEST_STRIDE_S = 6.0  # An app that sends every 5 s still counts. Over longer, the way is no straight line.
LAG_BASE_S = 2.5  # Long enough to quieten noisy fixes, and short enough to follow a bend.
STEADY_STRIDES, STEADY_SDS = 3, 4.0  # With no GPS speed, fixes must have gone this far to be a witness.


class Anchor(NamedTuple):
    """Where the fixes last moved to."""

    position: Position
    seen_arriving: bool  # Or the receiver may have been frozen there for any time before.
    driven_m: float = 0.0  # Since then, by OBD speed.


class CrossCheck:
    def __init__(self, trust: Trust) -> None:
        self._trust = trust
        self._wheels = Odometer()
        self._obd_kmh: float | None = None
        self._obd_changed_s = self._leapt_s = -math.inf
        self._gps_mps: tuple[float, float] | None = None  # With its time.
        self._anchor: Anchor | None = None
        self._last: Position | None = None
        self._strides: deque[Position] = deque(maxlen=8)
        self._against_obd: tuple[float, int] | None = None  # Since when, and for how many strides.
        self.lag = Lag()

    def undecided(self, now_s: float) -> bool:
        """Whether either witness may be the faulty one."""
        if self._trust.frozen and self._anchor is not None:
            both_still_s = now_s - max(self._obd_changed_s, self._anchor.position.t_s)
            if not self._anchor.seen_arriving or both_still_s > STUCK_AFTER_S:
                return True
        return self._trust.disputed or now_s - self._leapt_s < LEAP_DOUBT_S

    def observe_speeds(self, sample: Sample, t_s: float) -> None:
        if sample.gps_speed_kmh is not None:
            self._gps_mps = t_s, sample.gps_speed_kmh / KMH_PER_MPS
        if sample.obd_speed_kmh is not None:
            speed_mps, before_s = sample.obd_speed_kmh / KMH_PER_MPS, self._wheels.newest_s
            if before_s is not None and abs(speed_mps - self._wheels.speed_mps(before_s)) > (
                MAX_ACCELERATION_MPS2 * max(t_s - before_s, LEAP_WITHIN_S)
            ):
                self._leapt_s = t_s
            self._wheels.add(t_s, speed_mps)
            if sample.obd_speed_kmh != self._obd_kmh:
                self._obd_kmh, self._obd_changed_s = sample.obd_speed_kmh, t_s

    def observe_position(self, position: Position) -> None:
        newest_s = self._wheels.newest_s
        if newest_s is None or position.t_s - newest_s > LONGEST_STRIDE_S:
            self.forget()
            return
        trust, before = self._trust, self._anchor
        # An app may just repeat a fix when it uploads before the next has come.
        long_frozen = trust.frozen and before and position.t_s - before.position.t_s > STUCK_AFTER_S
        self._anchor = self._anchor_after(position)
        trust.note(Event.FIXES_STAND if self._is_frozen(position, self._anchor) else Event.FIXES_MOVE)
        self._last = position
        if trust.frozen:
            return
        if not self._anchor.seen_arriving and self._says_standing_against_obd(position.t_s):
            self._leapt_s = position.t_s
        if long_frozen:
            self._strides.clear()
            self.lag.forget_evidence()  # Receivers come back from a freeze with another lag.
        if self._strides and position.t_s - self._strides[-1].t_s > LONGEST_STRIDE_S:
            self._strides.clear()
        if not self._strides or position.t_s - self._strides[-1].t_s >= STRIDE_S:
            self._strides.append(position)
            if len(self._strides) > 1:
                self._compare(self._strides[-2], position)

    def forget(self) -> None:
        self._anchor = self._last = None
        self._strides.clear()
        self._against_obd = None
        self._trust.note(Event.NOTHING_TO_COMPARE)

    def _anchor_after(self, position: Position) -> Anchor:
        anchor, last, lag_s = self._anchor, self._last, self.lag.adopted_s
        if anchor is None or last is None:
            return Anchor(position, seen_arriving=False)
        if position.distance_m(anchor.position) > position.sd_m:
            return Anchor(position, seen_arriving=position.t_s - last.t_s <= LONGEST_STRIDE_S)
        driven_m = self._wheels.distance_m(last.t_s - lag_s, position.t_s - lag_s)
        return anchor._replace(driven_m=anchor.driven_m + driven_m)

    def _is_frozen(self, position: Position, anchor: Anchor) -> bool:
        """Once it is, only a fix that leaves the anchor ends that."""
        if anchor.position is position or self._last is None:
            return False
        moving = self._wheels.speed_mps(position.t_s - self.lag.adopted_s) >= MOVING_MPS
        repeated = position.distance_m(self._last) == 0  # As Torque does when the sky is gone.
        moved_m = position.distance_m(anchor.position)
        still = anchor.driven_m >= FROZEN_AFTER_M and moved_m <= FROZEN_SHARE * anchor.driven_m
        still &= (self._gps_speed_mps(position.t_s) or 0.0) < MOVING_MPS / 2  # Or it is just noise.
        return self._trust.frozen or (moving and (repeated or still))

    def _compare(self, before: Position, position: Position) -> None:
        by_obd_mps, by_fixes_mps = self._speeds_mps(before, position)
        margin_mps = max(DISAGREE_MPS, DISAGREE_SHARE * by_fixes_mps)
        disagrees = self._disagreement(by_obd_mps, by_fixes_mps, margin_mps)
        at_known_lag = disagrees[np.abs(LAGS_S - self.lag.adopted_s) <= LEAST_LAG_S].all()
        self._trust.note(Event.SPEEDS_DIFFER if at_known_lag else Event.SPEEDS_FIT)
        if disagrees.all():
            since_s, strides = self._against_obd or (before.t_s, 0)
            self._against_obd = since_s, strides + 1
            if strides + 1 >= DISAGREE_STRIDES and position.t_s - since_s >= DISAGREE_S:
                self._leapt_s = position.t_s if self._trust.uses_obd else self._leapt_s
                self._trust.note(Event.OBD_REFUTED)
                self.lag = Lag()
            return
        self._against_obd = None
        agrees = abs(np.interp(self.lag.adopted_s, LAGS_S, by_obd_mps) - by_fixes_mps) < margin_mps / 2
        if agrees and by_fixes_mps >= MOVING_MPS and self._obd_changed_s >= before.t_s:
            self._trust.note(Event.OBD_CONFIRMED)
        if self._trust.uses_obd and by_obd_mps.max() >= MOVING_MPS:
            base = next((at for at in reversed(self._strides) if position.t_s - at.t_s >= LAG_BASE_S), None)
            if base is not None:
                self.lag.compare(*self._speeds_mps(base, position), position.t_s - before.t_s)

    def _speeds_mps(self, before: Position, position: Position) -> tuple[Floats, float]:
        """By OBD at each lag, and by the fixes."""
        elapsed_s = position.t_s - before.t_s
        by_obd_m = self._wheels.distances_m(before.t_s - LAGS_S, position.t_s - LAGS_S)
        return by_obd_m / elapsed_s, position.distance_m(before) / elapsed_s

    def _disagreement(self, by_obd_mps: Floats, by_fixes_mps: float, margin_mps: float) -> Mask:
        """At each lag. Fixes that scatter or jump overrule nothing, so a second measure has to back them."""
        newest, second_mps = self._strides[-1], self._gps_speed_mps(self._strides[-1].t_s)
        if second_mps is None and len(self._strides) > STEADY_STRIDES:
            first = self._strides[-1 - STEADY_STRIDES]
            if newest.distance_m(first) > STEADY_SDS * newest.sd_m:
                second_mps = newest.distance_m(first) / (newest.t_s - first.t_s)
        if second_mps is None or abs(second_mps - by_fixes_mps) > margin_mps:
            return np.zeros(len(LAGS_S), dtype=bool)
        return np.minimum(np.abs(by_obd_mps - by_fixes_mps), np.abs(by_obd_mps - second_mps)) > margin_mps

    def _says_standing_against_obd(self, t_s: float) -> bool:
        gps_mps = self._gps_speed_mps(t_s)
        return (
            self._trust.uses_obd
            and gps_mps is not None
            and gps_mps < CRAWLING_MPS
            and self._wheels.speed_mps(t_s) > MOVING_MPS
        )

    def _gps_speed_mps(self, t_s: float) -> float | None:
        return self._gps_mps[1] if self._gps_mps and t_s - self._gps_mps[0] < STRIDE_S else None
