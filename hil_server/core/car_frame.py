"""A real car in one frame: where it is, what its driver is shown, and what it has used.

Each part is made by one maker. `CarFrame` joins them flat, as the recording's columns and the JSON are.
"""

from dataclasses import dataclass
from typing import Literal

from hil_server.advice.permission import ADVICE_LIFETIME_S
from hil_server.core.car_usage import CarUsage
from obd_client.messages import Ahead, CarStatus

Cue = Literal["faster", "hold", "slower", "lift"]
HazardKind = Literal["stopped", "silent", "wrong_way"]


@dataclass(frozen=True)
class CarState:
    """Where a real car is. Position and `speed_kmh` are its avatar's, read back from SUMO."""

    id: str
    status: CarStatus = "waiting"
    source: str | None = None
    lat: float | None = None
    lon: float | None = None
    x_m: float | None = None
    y_m: float | None = None
    heading_deg: float | None = None
    speed_kmh: float | None = None
    along_m: float | None = None  # From the route's start; None without a route, or off it.
    edge: str | None = None  # The avatar's edge as SUMO names it; None off the road.
    fix_x_m: float | None = None
    fix_y_m: float | None = None
    fix_problem: str | None = None  # Why fixes are being rejected.
    tracking_error_m: float | None = None  # From the newest fix to where the avatar was at its time.
    sample_age_s: float | None = None
    round_trip_s: float | None = None
    sample_s: float | None = None
    fresh: bool = False  # Samples are recent enough to advise on.
    private: bool = False
    passes: int = 0  # Times it went through another vehicle.
    obstructs: HazardKind | None = None  # What hazard this car is to the other real cars.


@dataclass(frozen=True)
class Guidance:
    """What a driver is shown. docs/safety.md lists the values."""

    consensus_kmh: float | None = None  # The advisor's speed, before all that holds it down.
    advice_kmh: float | None = None  # The number.
    next_kmh: float | None = None  # The number that will follow the bend that the car is leaving.
    ttl_s: float = ADVICE_LIFETIME_S  # How long the number stays safe.
    cue: Cue | None = None
    withheld: str | None = None  # Why there is no number.
    held_by: str | None = None  # What holds the number below the consensus.
    limited_by: Literal["limit", "bend"] | None = None  # The same for the road alone.
    red_flag: bool = False
    gap_m: float | None = None
    gap_warning: bool = False
    leader_real: bool = False  # The gap is to another real car.
    hazard: HazardKind | None = None  # The nearest real car ahead that is one.
    hazard_m: float | None = None
    hazard_car: str | None = None
    sign: str | None = None  # The one thing that is announced ahead.
    sign_m: float | None = None
    sign_kmh: float | None = None
    signal: Literal["red", "yellow", "green"] | None = None  # The next virtual one, on a proving ground.
    signal_m: float | None = None
    ahead: Ahead | None = None  # For the driver's picture. It is not recorded.


@dataclass(frozen=True)
class CarFrame(CarUsage, Guidance, CarState):
    """A real car in one frame. It cannot be changed, and a field that is not known is None.

    It has the fields of `CarState` (where the car is), `Guidance` (what its driver is shown) and `CarUsage`
    (what it has used so far). They are also the columns of a run's `cars` table, apart from `ahead`.
    """

    @classmethod
    def of(cls, state: CarState, guidance: Guidance, usage: CarUsage) -> "CarFrame":
        """Joins the three parts."""
        return cls(**vars(state), **vars(guidance), **vars(usage))
