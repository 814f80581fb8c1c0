"""What a session needs of its fleet."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from hil_server.arrays import Floats, Indexes, Mask
from hil_server.core.frame import Snapshot, Vehicle
from sumo_net.files.traffic import RESERVED_PREFIX

NAME_PREFIX = RESERVED_PREFIX  # Of the vehicles that a session adds to SUMO.


class FleetReading(NamedTuple):
    """Cars that have a cost model, a row each."""

    numbers: Indexes
    names: NDArray[Any]
    on_road: Mask  # The others wait to enter an open road, and stay in the consensus meanwhile.
    equipped: Mask
    models: Indexes
    xy_m: Floats
    speed_kmh: Floats
    along_m: Floats  # NaN where it was not needed, or there is no route.
    zones: Indexes  # -1 outside the zones.
    advice_kmh: Floats  # Of the last round.


class Fleet(Protocol):
    sampling: float  # How many vehicles each one in the ledger stands for.

    def members(self) -> Sequence[str]:
        """Those on the road that the ledger books. It is the same object until one enters or leaves."""

    def model_of(self, name: str) -> int | None:
        """Of a vehicle on the road or waiting to enter. None for one that the ledger does not book."""

    def set_compliance(self, share: float) -> None: ...

    def release(self, t_s: float, real_car_m: float | None) -> None:
        """Lets the cars onto the road, once the first real car has its place. Later calls do nothing."""

    def before_step(self, t_s: float) -> None: ...

    def after_step(self) -> tuple[Vehicle, ...]:
        """Returns the vehicles that have just got their numbers."""

    def read(self, aside: bool = False) -> FleetReading:
        """For a round. A reading `aside` may be taken at any step: it reads anew and changes nothing."""

    def habits(self, reading: FleetReading) -> tuple[Floats, Floats]:
        """Each driver's speed in km/h without advice, and acceleration. A real car gets usual ones."""

    def along_m(self, reading: FleetReading) -> Floats:
        """The reading's column of that name, filled in wherever there is a route."""

    def zone_of_avatar(self, name: str, along_m: float) -> int: ...

    def follow(self, reading: FleetReading, advice_kmh: Floats) -> Snapshot:
        """Hands out a round's advice, NaN for none, to be reached by the next. Returns the picture."""

    def look(self) -> Snapshot:
        """The picture between rounds. Looking changes nothing."""
