"""All that one driver is shown, step by step."""

import math
from collections.abc import Sequence
from itertools import islice
from typing import Literal, NamedTuple

from hil_server.advice.permission import Circumstances, reason_in_session
from hil_server.advice.way_ahead import Junction, WayAhead
from hil_server.arrays import Floats
from hil_server.core.car_frame import Cue, Guidance
from hil_server.core.guidance.bound import Bound
from hil_server.core.guidance.following import RealLeader, before_stop, behind_real, behind_virtual
from hil_server.core.guidance.junctions import JunctionsAhead, is_for_driver
from hil_server.core.guidance.outlook import GIVE_WAY_KMH, Outlook
from hil_server.core.guidance.pace_note import TOLD_BEFORE_S, PaceNote, past_bend
from hil_server.core.guidance.road_bound import LARGEST_ERROR_M, Place, RoadBound
from hil_server.core.guidance.shown import CRAWL_KMH, ShownCue, ShownNumber
from hil_server.core.guidance.wish import PLAN_FALL_KMH, PlannedWish, SteadyWish
from hil_server.settings import DisplaySettings
from hil_server.simulator.avatar import Avatar, Leader, Signal, is_avatar
from hil_server.tracking.course import Course
from hil_server.tracking.standing import STANDING_KMH
from obd_client.messages import Ahead, NearbyCar
from obd_client.sample import KMH_PER_MPS

LOOKS_AHEAD_M = 600.0  # More than gentle braking from 150 km/h takes.
WINDOW_M = 100  # An outlook covers whole multiples of this, so that it serves many steps.
READS_SIGNS_EVERY_S = 0.5
DOUBT_LASTS_S = 6.0  # Beyond a slow app's next sample, or the number would blink.
QUEUE_M = 150.0  # A virtual car this close before a junction may be waiting there.
TOO_LATE_MPS2 = 3.5  # A virtual signal that would take harder braking is driven through.
SIGNAL_GAP_M = 2.0
ROAD_LIMITS: dict[str, Literal["limit", "bend"]] = {"limit": "limit", "bend": "bend"}

WARN_TIME_TO_CONTACT_S, WARN_TIME_GAP_S = 4.0, 0.8
WARN_ABOVE_FACTOR, WARN_ABOVE_KMH = 1.5, 10.0  # Over the speed that is safe behind a real car.
WARNING_LASTS_S = 1.5  # Long enough to be seen in a glance.

PICTURE_AHEAD_M, PICTURE_BEHIND_M = 200.0, 50.0
CARS_AHEAD = 3  # More cannot be taken in at a glance. Only the avatar's own lane is shown.
LEAST_GAP_BEHIND_M = 0.1  # The sign says on which side a car is.


class Advice(NamedTuple):
    """What the session has for one car."""

    on: bool = False
    failed: bool = False
    kmh: float = math.nan  # NaN if the advisor has no speed for it.
    max_kmh: float = math.inf  # The operator's bound.
    plan: tuple[Floats, Floats] | None = None  # Places on the car's course, and the speed planned at each.
    red_flag: bool = False


class _Around(NamedTuple):
    """Of a car on the road."""

    place: Place
    outlook: Outlook
    road: RoadBound
    junctions: JunctionsAhead
    virtual: Leader | None  # The next vehicle in SUMO, if it is virtual and counts.
    real: list[tuple[RealLeader, Bound]]  # Nearest first.
    signal: Signal | None


class Guide:
    def __init__(self, course: Course, avatar: Avatar, settings: DisplaySettings) -> None:
        self._course, self._avatar, self._settings = course, avatar, settings
        self._wish, self._planned = SteadyWish(settings.step_kmh), PlannedWish()
        self._number, self._cue = ShownNumber(settings.step_kmh), ShownCue()
        self._note = PaceNote()
        self._outlook: tuple[Sequence[WayAhead], dict[str, float], Outlook] | None = None
        self._signs_read_s = self._warn_until_s = self._doubt_until_s = -math.inf
        self._warned_of_real = False
        self._waited_at: Junction | None = None

    def guidance(
        self, t_s: float, car: Circumstances, advice: Advice, place: Place | None, real: Sequence[RealLeader]
    ) -> Guidance:
        """Call once a step. `place` is None off the road."""
        answers = car.advised if place and advice.on else None
        car = car._replace(advisor_blinks=self._wish.blinks(t_s, answers))
        withheld = reason_in_session(car, advice.red_flag)
        if place is None:
            self._cue.clear()
            self._note.end(t_s)
            return Guidance(withheld=withheld, red_flag=advice.red_flag)
        leader = self._avatar.leader()
        around = self._look_around(t_s, place, leader, real, advice.plan is not None)
        cue = None
        if not withheld:
            car, cue = self._advise(t_s, car, advice, around)
            withheld = reason_in_session(car)
        if withheld:
            self._cue.clear()
            self._note.end(t_s)
        number, sign = self._number, self._number.sign
        if withheld or (sign and place.along_m > sign.to_m):
            sign = None
        warning = self._warns(t_s, around)
        followed = min(filter(None, (_virtual(leader), *real[:1])), key=lambda car: car.gap_m, default=None)
        if real and ((warning and self._warned_of_real) or number.held_by in ("real_car", "hazard")):
            followed = real[0]  # A virtual car in between must not hide it.
        hazard = next((other for other in real if other.hazard), None)
        # Without advice, a proving ground still shows its virtual world, or the two could not be compared.
        pictured = not withheld or (self._settings.proving_ground and car.placed and not advice.red_flag)
        signal = around.signal if pictured else None
        return Guidance(
            consensus_kmh=advice.kmh if car.advised else None,
            advice_kmh=None if withheld else number.kmh,
            next_kmh=None if cue in ("slower", "lift") else self._note.kmh,
            cue=cue,
            withheld=withheld,
            held_by=None if withheld else number.held_by,
            limited_by=None if withheld else self._limited_by(around.road, advice.kmh),
            red_flag=advice.red_flag,
            gap_m=followed.gap_m if followed else None,
            gap_warning=followed is not None and warning,
            leader_real=isinstance(followed, RealLeader),
            hazard=hazard.hazard if hazard else None,
            hazard_m=hazard.gap_m if hazard else None,
            hazard_car=hazard.car if hazard else None,
            sign=sign.kind if sign else None,
            sign_m=max(sign.from_m - place.along_m, 0.0) if sign else None,
            sign_kmh=number.floored(sign.kmh) if sign else None,
            signal=signal.colour if signal else None,
            signal_m=signal.distance_m if signal else None,
            ahead=self._picture(around, leader, 0.0 if withheld else advice.kmh) if pictured else None,
            ttl_s=place.lifetime_s if withheld else around.road.lifetime_s(number.kmh),
        )

    def _look_around(
        self, t_s: float, place: Place, leader: Leader | None, real: Sequence[RealLeader], planned: bool
    ) -> _Around:
        settings, outlook = self._settings, self._outlook_from(t_s, place)
        junctions, virtual = JunctionsAhead(outlook, place, settings.braking_mps2), _virtual(leader)
        if virtual and not settings.proving_ground and junctions.any_within(virtual.gap_m + QUEUE_M):
            virtual = None
        error_m = min(place.error_m, LARGEST_ERROR_M)
        bounds = [(car, behind_real(car, place.speed_mps, error_m, settings.braking_mps2)) for car in real]
        signal = self._avatar.next_signal(PICTURE_AHEAD_M) if settings.proving_ground else None
        return _Around(place, outlook, RoadBound(outlook, place, planned), junctions, virtual, bounds, signal)

    def _outlook_from(self, t_s: float, place: Place) -> Outlook:
        from_m = math.floor((place.along_m - place.error_m) / WINDOW_M) * WINDOW_M
        to_m = from_m + math.ceil((place.error_m + place.reach_m + LOOKS_AHEAD_M) / WINDOW_M + 1) * WINDOW_M
        ways, kept = self._course.ways(from_m, to_m), self._outlook
        same = kept is not None and kept[0] is ways and kept[2].stretch_m == (from_m, to_m)
        if kept and same and t_s - self._signs_read_s < READS_SIGNS_EVERY_S:
            return kept[2]
        self._signs_read_s = t_s
        signed_kmh = self._avatar.lowered_limits_kmh(street.edge for way in ways for street in way.streets)
        if not kept or not same or kept[1] != signed_kmh:
            outlook = Outlook(ways, from_m, to_m, signed_kmh, self._settings.braking_mps2)
            kept = self._outlook = ways, signed_kmh, outlook
        return kept[2]

    def _advise(
        self, t_s: float, car: Circumstances, advice: Advice, around: _Around
    ) -> tuple[Circumstances, Cue | None]:
        """Renews the number, and returns the cue. The circumstances may then forbid both after all."""
        place, number, junctions = around.place, self._number, around.junctions
        speed_kmh, road = place.speed_mps * KMH_PER_MPS, around.road
        if (waited := self._waited_at) is not None:
            if waited.from_m - LOOKS_AHEAD_M < place.along_m <= waited.to_m + place.error_m:
                return car._replace(at_junction=True), None
            self._waited_at = None
            number.forget()
        stops = junctions.stops()
        unsure = place.error_m > LARGEST_ERROR_M and not number.kmh < CRAWL_KMH
        if unsure and any(stop.now_kmh < CRAWL_KMH for stop in stops):
            self._doubt_until_s = t_s + DOUBT_LASTS_S
        if t_s <= self._doubt_until_s:
            return car._replace(doubt="place"), None
        bounds = [Bound("", advice.max_kmh, advice.max_kmh, advice.max_kmh), *stops, *self._traffic(around)]
        free_kmh = min(bound.now_kmh for bound in bounds)
        wish_kmh = self._wish_kmh(t_s, advice, place)
        if advice.plan and self._planned.coasts_until_m > place.along_m:
            bounds += road.coasting_to(self._planned.coasts_until_m, wish_kmh)
        waits_at = junctions.next_wait(but_signals=self._settings.proving_ground)
        rises_to_kmh = junctions.urges_to_kmh(waits_at)
        first_kmh = max(rises_to_kmh, speed_kmh, GIVE_WAY_KMH)
        note = self._note
        at_most_kmh = min(number.rounded(wish_kmh), rises_to_kmh, *(bound.now_kmh for bound in bounds))
        note.check(t_s, number.kmh, place, at_most_kmh)
        number.update(t_s, wish_kmh, speed_kmh, road, bounds, rises_to_kmh, first_kmh, note.kmh)
        note.check(t_s, number.kmh, place, at_most_kmh)
        if max(road.now_kmh, number.kmh) < min(at_most_kmh, road.limit_kmh) and note.may_be_told(t_s, place):
            self._tell_next(t_s, wish_kmh, around, bounds, advice.plan is not None)
        held = [*bounds, Bound("", wish_kmh, wish_kmh, min(wish_kmh, road.now_kmh))]
        if waits_at and rises_to_kmh < CRAWL_KMH and is_for_driver(waits_at, place, number.kmh, held):
            self._waited_at = waits_at
            return car._replace(at_junction=True), None
        return car, self._renew_cue(t_s, around, free_kmh, advice.plan is not None)

    def _wish_kmh(self, t_s: float, advice: Advice, place: Place) -> float:
        if not advice.plan:
            return self._wish.kmh(t_s, advice.kmh)
        kmh, shown_kmh = (
            self._planned.kmh(t_s, place.along_m, place.speed_mps, *advice.plan),
            self._number.kmh,
        )
        # A small rise in a bend would hold up the large one after it.
        return shown_kmh if CRAWL_KMH <= shown_kmh < kmh < shown_kmh + PLAN_FALL_KMH else kmh

    def _renew_cue(self, t_s: float, around: _Around, free_kmh: float, planned: bool) -> Cue | None:
        """`free_kmh` is what all but the road and the advisor allow."""
        place, road, junctions, number = around.place, around.road, around.junctions, self._number
        speed_kmh = place.speed_mps * KMH_PER_MPS
        may_hasten = (
            speed_kmh >= STANDING_KMH
            and number.kmh <= min(free_kmh, junctions.urges_to_kmh(junctions.next_wait()))
            and t_s > self._warn_until_s
        )
        may_coast = planned and speed_kmh <= min(free_kmh, road.unbraked_kmh())
        # Braking may have ended since the newest reading, so only a reading ends the call to slow down.
        above_kmh = max(speed_kmh, place.measured_mps * KMH_PER_MPS) - number.kmh
        if self._note.kmh and above_kmh > 0:  # Speeding up out of the bend is what was asked for.
            above_kmh = max(above_kmh - max(min(self._note.kmh, road.here_kmh) - number.kmh, 0.0), 0.0)
        return self._cue.update(t_s, above_kmh, number.held_by is not None, may_hasten, may_coast)

    def _tell_next(
        self, t_s: float, wish_kmh: float, around: _Around, bounds: list[Bound], planned: bool
    ) -> None:
        there = past_bend(around.place)
        road = RoadBound(around.outlook, there, planned)
        if road.now_kmh <= around.road.now_kmh:
            return
        junctions = JunctionsAhead(around.outlook, there, self._settings.braking_mps2)
        # Also on a proving ground, as a signal may change before the car is there.
        at_most_kmh = min(each.urges_to_kmh(each.next_wait()) for each in (around.junctions, junctions))
        bounds = [*bounds, *junctions.stops()]
        rise = self._number.rise(t_s + TOLD_BEFORE_S, wish_kmh, road, bounds, at_most_kmh)
        if rise and around.road.now_kmh < rise[0] <= around.road.limit_kmh:
            self._note.tell(rise[0], self._number.kmh, around.place)

    def _limited_by(self, road: RoadBound, asked_kmh: float) -> Literal["limit", "bend"] | None:
        reason = self._number.held_by
        if reason not in ROAD_LIMITS and road.now_kmh < asked_kmh:
            reason = road.falling().reason
        return ROAD_LIMITS.get(reason or "")

    def _traffic(self, around: _Around) -> list[Bound]:
        bounds, braking_mps2 = [bound for _, bound in around.real], self._settings.braking_mps2
        if virtual := around.virtual:
            bounds.append(behind_virtual(virtual.gap_m, virtual.speed_mps, braking_mps2))
        if (signal := around.signal) and signal.colour != "green":
            speed_mps = around.place.speed_mps
            if speed_mps**2 <= 2 * TOO_LATE_MPS2 * signal.distance_m or self._number.held_by == "signal":
                bounds.append(
                    before_stop("signal", signal.distance_m - SIGNAL_GAP_M, speed_mps, braking_mps2)
                )
        return bounds

    def _warns(self, t_s: float, around: _Around) -> bool:
        speed_mps = around.place.speed_mps
        too_fast_below_kmh = (speed_mps * KMH_PER_MPS - WARN_ABOVE_KMH) / WARN_ABOVE_FACTOR
        real = any(
            _closing_in(car, speed_mps) or cap.now_kmh < too_fast_below_kmh for car, cap in around.real
        )
        if real or (around.virtual and _closing_in(around.virtual, speed_mps)):
            self._warn_until_s, self._warned_of_real = t_s + WARNING_LASTS_S, real
        return t_s <= self._warn_until_s

    def _picture(self, around: _Around, leader: Leader | None, below_kmh: float) -> Ahead:
        """A bend is shown if it has to be taken slower than `below_kmh`."""
        virtual = filter(_virtual, self._avatar.queue(leader, PICTURE_AHEAD_M))
        cars = [_nearby(car.gap_m, car.speed_mps, False) for car in islice(virtual, CARS_AHEAD)]
        real = [
            _nearby(car.gap_m, car.speed_mps, True) for car, _ in around.real if car.gap_m <= PICTURE_AHEAD_M
        ]
        cars = sorted([*real, *cars][:CARS_AHEAD], key=lambda car: car.gap_m)
        if behind := self._avatar.follower(PICTURE_BEHIND_M):
            gap_m = -max(behind.gap_m, LEAST_GAP_BEHIND_M)
            cars.append(_nearby(gap_m, behind.speed_mps, is_avatar(behind.name)))
        signal = around.signal
        return Ahead(
            cars=tuple(cars),
            bend=around.outlook.next_bend(around.place.along_m, PICTURE_AHEAD_M, below_kmh),
            red_signal_m=round(signal.distance_m, 1) if signal and signal.colour == "red" else None,
        )


def _virtual(car: Leader | None) -> Leader | None:
    return None if car is None or is_avatar(car.name) else car


def _nearby(gap_m: float, speed_mps: float, real: bool) -> NearbyCar:
    return NearbyCar(gap_m=round(gap_m, 1), speed_kmh=round(speed_mps * KMH_PER_MPS), real=real)


def _closing_in(leader: Leader | RealLeader, speed_mps: float) -> bool:
    closing_mps = speed_mps - leader.speed_mps
    return leader.gap_m < max(closing_mps * WARN_TIME_TO_CONTACT_S, speed_mps * WARN_TIME_GAP_S)
