"""How a place to stop at, or a car ahead, holds the number down."""

import math
from typing import NamedTuple

from hil_server.advice.permission import ADVICE_LIFETIME_S
from hil_server.core.car_frame import HazardKind
from hil_server.core.guidance.bound import Bound
from obd_client.sample import KMH_PER_MPS

# A stop is reached in a few steps. In one, a driver would stand far short of it.
RUNGS_KMH = (70.0, 40.0, 20.0, 0.0)
RUNG_SHARE = 0.8  # A step is at least a fifth of the number.
LASTS_S = 8.0
SLACK_M = 3.0  # A rise leaves this much for the noise in a gap.

# Behind a real car.
REACTION_S = 2.5  # 1.5 s for the driver, and 1 s for the number to reach the screen.
HARD_BRAKING_MPS2 = 8.0  # The car ahead: an emergency stop on a dry road.
FIRM_BRAKING_MPS2 = 3.0  # The driver: what people do unhurried at a light.
STANDING_GAP_M = 3.0
SAMPLE_INTERVAL_S = 1.0  # News counts as at least this old, or the bound would jump with every sample.
ONCOMING_S = 15.0  # A car that comes the wrong way gets this long, in which the driver stops and pulls over.
FALLING_BACK_SHARE = 0.5  # Of the speed of a car that is too close ahead. That opens the gap without a stop.

# Behind a virtual one.
VIRTUAL_GAP_M, VIRTUAL_GAP_S = 8.0, 0.8
VIRTUAL_TOLERANCE_KMH, VIRTUAL_FALLING_BACK_KMH = 3.0, 5.0


class RealLeader(NamedTuple):
    """Another real car on the way ahead."""

    car: str
    gap_m: float  # Bumper to bumper.
    speed_mps: float  # Along the way: negative if it comes towards the driver.
    error_m: float  # Of its place.
    age_s: float  # Of what is known of it.
    hazard: HazardKind | None


def stopping_mps(room_m: float, reaction_s: float, braking_mps2: float) -> float:
    """The speed from which a driver who reacts so late stops within `room_m`."""
    late_mps = braking_mps2 * reaction_s
    return math.sqrt(late_mps**2 + 2 * braking_mps2 * max(room_m, 0.0)) - late_mps


def before_stop(reason: str, room_m: float, speed_mps: float, braking_mps2: float) -> Bound:
    return _behind(reason, room_m, 0.0, speed_mps, ADVICE_LIFETIME_S, braking_mps2)


def behind_real(leader: RealLeader, speed_mps: float, error_m: float, braking_mps2: float) -> Bound:
    """The car ahead may have begun an emergency stop just after its newest sample."""
    room_m = leader.gap_m - math.hypot(error_m, leader.error_m) - STANDING_GAP_M
    if leader.hazard or leader.speed_mps <= 0:
        room_m += min(leader.speed_mps, 0.0) * ONCOMING_S
        return before_stop("hazard" if leader.hazard else "real_car", room_m, speed_mps, braking_mps2)
    room_m += leader.speed_mps**2 / (2 * HARD_BRAKING_MPS2)
    room_m -= leader.speed_mps * max(leader.age_s, SAMPLE_INTERVAL_S)
    bound = _behind("real_car", room_m, leader.speed_mps, speed_mps, REACTION_S, FIRM_BRAKING_MPS2)
    least_kmh = FALLING_BACK_SHARE * leader.speed_mps * KMH_PER_MPS
    return bound._replace(
        now_kmh=max(bound.now_kmh, least_kmh), then_kmh=max(bound.then_kmh, least_kmh // 10 * 10)
    )


def behind_virtual(gap_m: float, leader_mps: float, braking_mps2: float) -> Bound:
    """A late and gentle braking ends at the leader's speed, a steady gap behind it."""
    room_m, leader_kmh = gap_m - VIRTUAL_GAP_M - VIRTUAL_GAP_S * leader_mps, leader_mps * KMH_PER_MPS
    now_kmh, lasting_kmh = (
        max(leader_kmh + (stopping_mps(room_m, s, braking_mps2) + min(room_m, 0.0) / s) * KMH_PER_MPS, 0.0)
        for s in (REACTION_S, REACTION_S + LASTS_S)
    )
    now_kmh = max(now_kmh, leader_kmh - VIRTUAL_FALLING_BACK_KMH)
    tolerated_kmh = now_kmh + VIRTUAL_TOLERANCE_KMH
    return Bound("traffic", tolerated_kmh, _then_kmh(now_kmh, leader_kmh), lasting_kmh, gentle=True)


def _behind(
    reason: str, room_m: float, leader_mps: float, speed_mps: float, reaction_s: float, braking_mps2: float
) -> Bound:
    # The second is for a driver who is above the number, and so uses up more of the room.
    now_kmh = KMH_PER_MPS * min(
        stopping_mps(room_m, reaction_s, braking_mps2),
        math.sqrt(2 * braking_mps2 * max(room_m - speed_mps * reaction_s, 0.0)),
    )
    lasting_kmh = KMH_PER_MPS * min(
        stopping_mps(room_m - SLACK_M, reaction_s, braking_mps2),
        stopping_mps(room_m - SLACK_M + leader_mps * LASTS_S, reaction_s + LASTS_S, braking_mps2),
    )
    return Bound(reason, now_kmh, _then_kmh(now_kmh, leader_mps * KMH_PER_MPS), min(lasting_kmh, now_kmh))


def _then_kmh(now_kmh: float, leader_kmh: float) -> float:
    """The leader's speed, by way of the rungs if that is far below. When too close, a little less."""
    if now_kmh < leader_kmh + 1:
        return max(now_kmh - 2, 0.0) // 5 * 5
    rung_kmh = next(kmh for kmh in RUNGS_KMH if kmh <= RUNG_SHARE * now_kmh)
    return max(rung_kmh, round(leader_kmh) if leader_kmh >= 10 else 0)
