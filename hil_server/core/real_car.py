"""One real car inside a session: its tracker, its avatar, and what its driver is shown."""

import math
from collections.abc import Iterable

from hil_server.advice.permission import ADVICE_LIFETIME_S, Circumstances, reason_in_session
from hil_server.advice.private_terms import PrivateTerms
from hil_server.core.car_frame import CarState, Guidance
from hil_server.core.frame import Event
from hil_server.core.guidance.guide import Advice, Guide
from hil_server.core.guidance.road_bound import Place
from hil_server.core.inputs import Arrival
from hil_server.core.real_traffic import Presence, RealCarsAhead, Sighting
from hil_server.scenario.loading import Setup
from hil_server.simulator.avatar import Avatar, RouteAvatar
from hil_server.simulator.connection import Simulator
from hil_server.simulator.start_files import avatar_type_id
from hil_server.simulator.street_avatar import StreetAvatar
from hil_server.tracking.course import Course
from hil_server.tracking.route_course import RouteCourse
from hil_server.tracking.streets.course import StreetCourse
from hil_server.tracking.tracker import PLACE_SDS, Track, Tracker
from obd_client.messages import CarStatus
from obd_client.sample import KMH_PER_MPS

SAME_PASS_S = 2.0  # SUMO reports an overlap on many steps in a row.
STATUS_TEXTS: dict[CarStatus, str] = {
    "live": "is live",
    "coasting": "is coasting without a position",
    "off_route": "is off the route",
    "lost": "is lost",
}
ABSENCE_TEXTS = {"beside_road": "is beside the road", "wrong_way": "is going the wrong way"}


def _course_and_avatar(name: str, setup: Setup, simulator: Simulator) -> tuple[Course, Avatar]:
    if (road := setup.road) is None:
        course = StreetCourse(setup.map, setup.scenario)
        return course, StreetAvatar(name, course.place, setup.map.network, simulator)
    return RouteCourse(road, setup.scenario), RouteAvatar(name, road, simulator)


class RealCar:
    def __init__(self, car_id: str, name: str, model: int, setup: Setup, simulator: Simulator) -> None:
        self.id, self.name, self.model = car_id, name, model  # `name` is the avatar's, in SUMO.
        self._step_s, self._projection = setup.scenario.step_s, setup.map.projection
        self.course, self._avatar = _course_and_avatar(name, setup, simulator)
        self._tracker = Tracker(self.course, self._projection, setup.scenario.tracking)
        self._guide = Guide(self.course, self._avatar, setup.scenario.display)
        self._ahead, self.presence = RealCarsAhead(self.course), Presence()
        self._newest: Arrival | None = None
        self._touched_s: dict[str, float] = {}
        self._passes = 0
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
        self._show_to_others(track, t_s)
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

    def state(self, t_s: float, among_others: bool) -> CarState:
        track, newest, fix = self.track, self._newest, self._tracker.fix
        private, fix_problem = self.private_terms is not None, self._tracker.fix_problem(t_s)
        if track is None or newest is None:
            return CarState(self.id, private=private, fix_problem=fix_problem)
        x_m, y_m, speed_mps = self._avatar.state()
        lat, lon = self._projection.to_lat_lon(x_m, y_m)
        return CarState(
            id=self.id,
            status=track.status,
            source=newest.source,
            lat=lat if math.isfinite(lat) else None,
            lon=lon if math.isfinite(lon) else None,
            x_m=x_m,
            y_m=y_m,
            heading_deg=track.heading_deg,
            speed_kmh=speed_mps * KMH_PER_MPS,
            along_m=self.course.route_m(track.along_m) if track.on_road else None,
            edge=self._avatar.edge() if track.on_road else None,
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
            obstructs=self.presence.hazard if among_others else None,
        )

    def guidance(self, t_s: float, advice: Advice, cars: Iterable["RealCar"]) -> Guidance:
        """Call once a step, with all the session's cars."""
        track = self.track
        if track is None or self._newest is None:
            return Guidance(withheld=reason_in_session(None, advice.red_flag), red_flag=advice.red_flag)
        advised = track.on_road and not math.isnan(advice.kmh)
        absence = None if track.on_road else self.course.absence or "off_route"
        now = Circumstances(track.fresh, self._tracker.doubt(t_s), absence, advice.on, advice.failed, advised)
        place = self._place(track, t_s) if track.on_road else None
        others = ((car.id, car.presence) for car in cars if car is not self)
        return self._guide.guidance(t_s, now, advice, place, self._ahead.find(place, others) if place else [])

    def _place(self, track: Track, t_s: float) -> Place:
        from_m, to_m = self._tracker.stretch_m(track, t_s, ADVICE_LIFETIME_S)
        error_m = track.along_m - from_m
        gained_m = max(to_m - track.along_m - error_m - track.speed_mps * ADVICE_LIFETIME_S, 0.0)
        error_m = min(error_m, self.course.extent_m)
        # The two have nothing to do with each other, and each is already a rare extreme.
        spare_m = math.hypot(error_m, gained_m)
        return Place(track.along_m, track.speed_mps, error_m, spare_m, self._tracker.measured_mps)

    def _show_to_others(self, track: Track, t_s: float) -> None:
        fix, doubt, absence = self._tracker.fix, self._tracker.doubt(t_s), self.course.absence
        if not track.fresh or doubt in ("age", "two_phones"):
            self.presence.miss()
            return
        fix_m, seen = (fix.x_m, fix.y_m) if fix else None, None
        if fix and (absence == "wrong_way" or (not absence and (self.course.in_doubt or not track.on_road))):
            # The avatar may be going the other way, so only the fix tells where the car is.
            motion = track.speed_mps, PLACE_SDS * fix.sd_m, t_s - fix.t_s
            seen = Sighting(fix.x_m, fix.y_m, None, *motion, fix_m, wrong_way=absence == "wrong_way")
        elif track.on_road:
            motion = track.speed_mps, PLACE_SDS * track.sd_m, self._tracker.sample_age_s(t_s) or 0.0
            seen = Sighting(track.x_m, track.y_m, track.heading_deg, *motion, fix_m)
        if seen:
            self.presence.see(t_s, seen)
        else:
            self.presence.see_off_road(t_s, track.speed_mps)
