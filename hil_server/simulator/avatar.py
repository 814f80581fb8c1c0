"""A real car's vehicle in SUMO."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from hil_server.simulator.connection import Simulator
from hil_server.simulator.on_route import OnRoute
from hil_server.simulator.start_files import ROUTE_ID
from obd_client.sample import KMH_PER_MPS
from sumo_net.network.graph import Edge
from sumo_net.road import Road

OBEY_NOTHING = 32  # The speed mode in which SUMO takes a commanded speed as it is.
ON_OWN_ROUTE, ANYWHERE, EVEN_IF_CLOSED = 1, 2, 4  # The bits of `keepRoute`.
MATCH_NO_LANE = -1.0  # A `matchThreshold` that leaves a vehicle off the road, in nobody's way.
LEADER_WITHIN_M = 200.0
GUI_VIEW = "View #0"
AVATAR_PREFIX = "hil.real."

Colour = Literal["red", "yellow", "green"]
# SUMO's states. "u" is red and yellow together.
COLOURS: dict[str, Colour] = {
    "r": "red",
    "u": "red",
    "y": "yellow",
    "Y": "yellow",
    "g": "green",
    "G": "green",
}


Pose = tuple[float, float, float]  # x, y and heading.


class Leader(NamedTuple):
    """The next vehicle ahead, or behind. The gap is bumper to bumper, and 0 while the two overlap."""

    gap_m: float
    speed_mps: float
    name: str = ""


class Signal(NamedTuple):
    colour: Colour
    distance_m: float


def is_avatar(name: str) -> bool:
    return name.startswith(AVATAR_PREFIX)


class Avatar(ABC):
    """`along_m` is the distance on the car's course, and None off the road."""

    def __init__(self, name: str, simulator: Simulator) -> None:
        self.name, self._simulator = name, simulator
        self._vehicle = simulator.connection.vehicle
        self._own_class = self._class = ""

    @abstractmethod
    def add(self, type_id: str, along_m: float | None, speed_mps: float) -> None: ...

    @abstractmethod
    def command(self, pose: Pose, speed_mps: float, along_m: float | None) -> None:
        """Needed on every step, or SUMO drives the avatar itself."""

    def remove(self) -> None:
        self._vehicle.remove(self.name)

    def state(self) -> tuple[float, float, float]:
        """x, y and speed."""
        x_m, y_m = self._vehicle.getPosition(self.name)
        return x_m, y_m, self._vehicle.getSpeed(self.name)

    def edge(self) -> str | None:
        return str(self._vehicle.getRoadID(self.name)) or None

    def leader(self) -> Leader | None:
        return self._ahead_of(self.name, LEADER_WITHIN_M)

    def queue(self, leader: Leader | None, within_m: float) -> Iterator[Leader]:
        """The leader, then the vehicles in front of it. All gaps count from the avatar."""
        found, seen = leader, {self.name}
        while found is not None and found.gap_m <= within_m and found.name not in seen:
            yield found
            seen.add(found.name)
            front_m = found.gap_m + self._vehicle.getLength(found.name)
            found = self._ahead_of(found.name, max(within_m - front_m, 1.0))
            found = found and found._replace(gap_m=front_m + found.gap_m)

    def follower(self, within_m: float) -> Leader | None:
        name, gap_m = self._vehicle.getFollower(self.name, within_m)
        return self._neighbour(name, gap_m, behind=name) if gap_m <= within_m else None

    def touching(self) -> list[str]:
        """The vehicles that it overlaps, where SUMO does not report them."""
        return []

    def next_signal(self, within_m: float) -> Signal | None:
        """None if it is switched off."""
        for _, _, distance_m, state in self._vehicle.getNextTLS(self.name)[:1]:
            if state in COLOURS and distance_m <= within_m:
                return Signal(COLOURS[state], max(float(distance_m), 0.0))
        return None

    def lowered_limits_kmh(self, edges: Iterable[Edge]) -> dict[str, float]:
        """Of the edges on which a variable speed sign has a lane below its mapped limit."""
        limit_mps, lowered = self._simulator.connection.lane.getMaxSpeed, dict[str, float]()
        for edge in edges:
            for lane in edge.car_lanes:
                if (kmh := limit_mps(lane.id) * KMH_PER_MPS) < lane.limit_kmh - 0.1:
                    lowered[edge.id] = min(round(kmh, 1), lowered.get(edge.id, kmh + 1))
        return lowered

    def _ahead_of(self, name: str, within_m: float) -> Leader | None:
        other, gap_m = self._vehicle.getLeader(name, within_m) or ("", 0.0)
        return self._neighbour(other, gap_m, behind=name) if gap_m <= within_m else None

    def _neighbour(self, other: str, gap_m: float, behind: str) -> Leader | None:
        """SUMO leaves out of a gap what the vehicle behind keeps at a standstill."""
        if not other or other == self.name:
            return None
        return Leader(max(gap_m + self._vehicle.getMinGap(behind), 0.0), self._vehicle.getSpeed(other), other)

    def _take_control(self) -> None:
        self._own_class = self._class = self._vehicle.getVehicleClass(self.name)
        self._vehicle.setSpeedMode(self.name, OBEY_NOTHING)
        self._vehicle.setLaneChangeMode(self.name, 0)
        if self._simulator.backend == "gui":
            self._simulator.connection.gui.trackVehicle(GUI_VIEW, self.name)

    def _zoom_in(self) -> None:
        if self._simulator.backend == "gui":
            self._simulator.connection.gui.setBoundary(GUI_VIEW, 0, 0, LEADER_WITHIN_M, LEADER_WITHIN_M)

    def _move_on_road(self, edge: str, lane: int, pose: Pose, turning_as: str | None) -> None:
        """`turning_as` is a vehicle class, for a place inside a junction.

        There SUMO tries only the first connection that the class may use. For one that may use any lane, that
        is often the cycle lane's.
        """
        if (wanted := turning_as or self._own_class) != self._class:
            self._vehicle.setVehicleClass(self.name, wanted)
            self._class = wanted
        try:
            self._vehicle.moveToXY(self.name, edge, lane, *pose, ON_OWN_ROUTE)
        except self._simulator.refusal:  # The scenario has closed all the lanes around.
            self._vehicle.moveToXY(self.name, edge, lane, *pose, ON_OWN_ROUTE | EVEN_IF_CLOSED)

    def _move_off_road(self, pose: Pose) -> None:
        self._vehicle.moveToXY(self.name, "", -1, *pose, ANYWHERE, MATCH_NO_LANE)


class RouteAvatar(Avatar):
    def __init__(self, name: str, road: Road, simulator: Simulator) -> None:
        super().__init__(name, simulator)
        self._road = road
        self._routed: tuple[int | None, str] = None, ROUTE_ID  # The edge last commanded, and the route.
        self._stretches: dict[int, list[int]] = {}

    def add(self, type_id: str, along_m: float | None, speed_mps: float) -> None:
        OnRoute(self._road, self._simulator).put(self.name, type_id, along_m or 0.0, 0, speed_mps)
        self._zoom_in()
        self._take_control()

    def command(self, pose: Pose, speed_mps: float, along_m: float | None) -> None:
        self._vehicle.setSpeed(self.name, speed_mps)
        number = None if along_m is None else self._road.edge_index_at(along_m)
        self._reroute(number)
        if number is None or along_m is None:
            self._move_off_road(pose)
        else:
            edge = self._road.edges[number]
            in_junction = self._road.route.wrap(along_m) > edge.end_m
            self._move_on_road(edge.id, edge.lane_index, pose, "passenger" if in_junction else None)

    def _reroute(self, to_edge: int | None) -> None:
        """Gives the avatar just the road around it, and the whole route only for a jump.

        SUMO searches all of a vehicle's route for each position, which is slow and, where the route passes
        a place twice, ambiguous. It also stops a vehicle at its route's end.
        """
        from_edge, route_id = self._routed
        wanted_id = ROUTE_ID
        if from_edge is not None and to_edge in self._stretch(from_edge)[:-1]:
            wanted_id = f"{self.name}.{from_edge}"
        if wanted_id != route_id:
            # Refused if a jump landed on the other pass of an overlap. The next step tries again.
            with contextlib.suppress(self._simulator.refusal):
                self._vehicle.setRouteID(self.name, wanted_id)
                route_id = wanted_id
        self._routed = to_edge, route_id

    def _stretch(self, around: int) -> list[int]:
        """The numbers of the edge before, this one, and those as far ahead as a leader is looked for."""
        if around not in self._stretches:
            edges, closed = self._road.edges, self._road.route.closed
            numbers, ahead_m = [around - 1, around], 0.0
            while ahead_m < 2 * LEADER_WITHIN_M or len(numbers) < 4:
                numbers.append(numbers[-1] + 1)
                ahead_m += edges[numbers[-1] % len(edges)].lane_length_m
            on_route = [number % len(edges) for number in numbers if closed or 0 <= number < len(edges)]
            self._simulator.connection.route.add(
                f"{self.name}.{around}", [edges[number].id for number in on_route]
            )
            self._stretches[around] = [number % len(edges) if closed else number for number in numbers]
        return self._stretches[around]
