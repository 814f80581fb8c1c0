"""One real car inside a session: its tracker, its avatar, and what its driver is shown."""

import math

from hil_server.advice.permission import ADVICE_LIFETIME_S, Circumstances, reason_in_session
from hil_server.advice.private_terms import PrivateTerms
from hil_server.advice.shown import Number, ShownAdvice
from hil_server.core.car_frame import CarFrame, Cue
from hil_server.core.frame import Event
from hil_server.core.inputs import Arrival
from hil_server.core.road_ahead import road_ahead
from hil_server.scenario.loading import Setup
from hil_server.simulator.avatar import Avatar, Leader, RouteAvatar
from hil_server.simulator.connection import Simulator
from hil_server.simulator.start_files import avatar_type_id
from hil_server.simulator.street_avatar import StreetAvatar
from hil_server.tracking.course import Course
from hil_server.tracking.route_course import RouteCourse
from hil_server.tracking.streets.course import StreetCourse
from hil_server.tracking.tracker import Track, Tracker
from obd_client.messages import CarStatus
from obd_client.sample import KMH_PER_MPS

WARN_TIME_TO_CONTACT_S = 4.0
WARN_TIME_GAP_S = 0.8
WARNING_LASTS_S = 1.5  # Long enough to be seen in a glance.
SAME_PASS_S = 2.0  # SUMO reports an overlap on many steps in a row.
STATUS_TEXTS: dict[CarStatus, str] = {
    "live": "is live",
    "coasting": "is coasting without a position",
    "off_route": "is off the route",
    "lost": "is lost",
}
ABSENCE_TEXTS = {"beside_road": "is beside the road", "wrong_way": "is going the wrong way"}


def _course_and_avatar(name: str, setup: Setup, simulator: Simulator) -> tuple[Course, Avatar]:
    if setup.roams:
        course = StreetCourse(setup.map, setup.scenario)
        return course, StreetAvatar(name, course.place, setup.map.network, simulator)
    return RouteCourse(setup.road, setup.scenario), RouteAvatar(name, setup.road, simulator)


class RealCar:
    def __init__(self, car_id: str, name: str, model: int, setup: Setup, simulator: Simulator) -> None:
        self.id, self.name, self.model = car_id, name, model  # `name` is the avatar's, in SUMO.
        self._step_s, self._projection = setup.scenario.step_s, setup.map.projection
        self.course, self._avatar = _course_and_avatar(name, setup, simulator)
        self._tracker = Tracker(self.course, self._projection, setup.scenario.tracking)
        self._shown = ShownAdvice(setup.scenario.display)
        self._newest: Arrival | None = None
        self._touched_s: dict[str, float] = {}
        self._passes = 0
        self._warn_until_s = -math.inf
        self.track: Track | None = None
        self.private_terms: PrivateTerms | None = None
        self.terms_refusal: str | None = None

    @property
    def heard(self) -> bool:
        return self._newest is not None

    @property
    def on_road(self) -> bool:
        return self.track is not None and self.track.on_road

    def observe(self, arrival: Arrival, t_s: float) -> None:
        used = self._tracker.observe(arrival, t_s)
        if used and (self._newest is None or arrival.measured_s >= self._newest.measured_s):
            self._newest = arrival

    def interrupt(self, t_s: float) -> None:
        """The car drove on while the session stood still, so all that is known of it is old."""
        self._tracker.interrupt(t_s)

    def command(self, t_s: float) -> list[Event]:
        """Tells SUMO where the avatar is to be after the coming step."""
        before, track = self.track, self._tracker.advance(t_s, self._step_s)
        if track is None:
            return []
        self.track = track
        along_m = track.along_m if track.on_road else None
        if before is None:
            self._avatar.add(avatar_type_id(self.model), along_m, track.speed_mps)
        touches = [event for other in self._avatar.touching() for event in self.touch(other, t_s)]
        self._avatar.command((track.x_m, track.y_m, track.heading_deg), track.speed_mps, along_m)
        return touches + self._changes(before, track, t_s)

    def _changes(self, before: Track | None, track: Track, t_s: float) -> list[Event]:
        if before is None or before.status != track.status:
            absence = self.course.absence if track.status == "off_route" else None
            text = ABSENCE_TEXTS.get(absence or "", STATUS_TEXTS[track.status])
            return [Event(t_s, track.status, text, self.id)]
        if track.relocated_m:
            where = f"{abs(track.relocated_m):.0f} m {'ahead of' if track.relocated_m > 0 else 'behind'}"
            return [Event(t_s, "relocated", f"was found {where} its avatar", self.id)]
        return []

    def touch(self, other: str, t_s: float) -> list[Event]:
        self._touched_s = {name: at_s for name, at_s in self._touched_s.items() if t_s - at_s <= SAME_PASS_S}
        new = other not in self._touched_s
        self._touched_s[other] = t_s
        self._passes += new
        return [Event(t_s, "pass_through", "passed through another car", self.id)] if new else []

    def leave(self) -> None:
        if self.track is not None:
            self._avatar.remove()

    def frame(
        self,
        t_s: float,
        consensus_kmh: float,
        max_kmh: float,
        advice_on: bool,
        advisor_failed: bool,
        red_flag: bool,
    ) -> CarFrame:
        """`consensus_kmh` is NaN if the advisor has no speed for this car."""
        track, newest, fix = self.track, self._newest, self._tracker.fix
        private, fix_problem = self.private_terms is not None, self._tracker.fix_problem(t_s)
        if track is None or newest is None:
            return CarFrame(
                self.id,
                private=private,
                withheld=reason_in_session(None, red_flag),
                red_flag=red_flag,
                fix_problem=fix_problem,
            )
        x_m, y_m, speed_mps = self._avatar.state()
        lat, lon = self._projection.to_lat_lon(x_m, y_m)
        leader = self._avatar.leader() if track.on_road else None
        if leader is not None and _closing_in(leader, speed_mps):
            self._warn_until_s = t_s + WARNING_LASTS_S
        advised = track.on_road and not math.isnan(consensus_kmh)
        absence = None if track.on_road else self.course.absence or "off_route"
        withheld = reason_in_session(
            Circumstances(track.fresh, self._tracker.doubt(t_s), absence, advice_on, advisor_failed, advised),
            red_flag,
        )
        number = None if withheld else self._number(t_s, track, leader, consensus_kmh, max_kmh)
        if number is None:
            self._shown.clear()
        ahead = number and road_ahead(self._avatar, leader, self.course, track.along_m, consensus_kmh)
        return CarFrame(
            id=self.id,
            status=track.status,
            source=newest.source,
            lat=lat if math.isfinite(lat) else None,
            lon=lon if math.isfinite(lon) else None,
            x_m=x_m,
            y_m=y_m,
            heading_deg=track.heading_deg,
            along_m=self.course.route_m(track.along_m) if track.on_road else None,
            edge=self._avatar.edge() if track.on_road else None,
            speed_kmh=speed_mps * KMH_PER_MPS,
            consensus_kmh=consensus_kmh if advised else None,
            advice_kmh=number.kmh if number else None,
            withheld=withheld,
            red_flag=red_flag,
            cue=_cue(number.kmh - speed_mps * KMH_PER_MPS) if number else None,
            held_by=number.held_by if number else None,
            limited_by=number.limited_by if number else None,
            ahead=ahead,
            gap_m=leader.gap_m if leader else None,
            gap_warning=leader is not None and t_s <= self._warn_until_s,
            fix_x_m=fix.x_m if fix else None,
            fix_y_m=fix.y_m if fix else None,
            fix_problem=fix_problem,
            tracking_error_m=self._tracker.error_m,
            sample_age_s=self._tracker.sample_age_s(t_s),
            round_trip_s=newest.round_trip_s,
            sample_s=newest.sample.t_s,
            fresh=track.fresh,
            private=private,
            passes=self._passes,
        )

    def _number(
        self, t_s: float, track: Track, leader: Leader | None, consensus_kmh: float, max_kmh: float
    ) -> Number:
        """It has to stay safe wherever the car may be, for as long as a phone may show it."""
        cap = self.course.lowest(*self._tracker.stretch_m(track, t_s, ADVICE_LIFETIME_S))
        return self._shown.update(t_s, consensus_kmh, max_kmh, cap, leader, track.speed_mps * KMH_PER_MPS)


def _cue(below_kmh: float) -> Cue:
    return "faster" if below_kmh > 4 else "slower" if below_kmh < -4 else "hold"


def _closing_in(leader: Leader, speed_mps: float) -> bool:
    closing_mps = speed_mps - leader.speed_mps
    return leader.gap_m < max(closing_mps * WARN_TIME_TO_CONTACT_S, speed_mps * WARN_TIME_GAP_S)
