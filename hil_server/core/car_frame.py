"""A real car in one frame."""

from dataclasses import dataclass
from typing import Literal

from hil_server.core.car_usage import CarUsage
from obd_client.messages import Ahead, CarStatus


@dataclass(frozen=True)
class CarState:
    """Where a real car is, and what its driver is shown.

    Position and `speed_kmh` are its avatar's, read back from SUMO.
    """

    id: str
    status: CarStatus = "waiting"
    source: str | None = None
    lat: float | None = None
    lon: float | None = None
    x_m: float | None = None
    y_m: float | None = None
    speed_kmh: float | None = None
    consensus_kmh: float | None = None
    advice_kmh: float | None = None  # As shown to the driver.
    limited_by: Literal["limit", "bend"] | None = None
    gap_m: float | None = None
    gap_warning: bool = False
    fix_x_m: float | None = None
    fix_y_m: float | None = None
    tracking_error_m: float | None = None  # From the newest fix to where the avatar was at its time.
    sample_age_s: float | None = None
    round_trip_s: float | None = None
    sample_s: float | None = None
    fresh: bool = False  # Samples are recent enough to advise on.
    private: bool = False
    passes: int = 0  # Times it went through another vehicle.
    along_m: float | None = None  # From the route's start; None without a route, or off it.
    edge: str | None = None  # The avatar's edge as SUMO names it; None off the road.
    withheld: str | None = None  # Why there is no number.
    held_by: str | None = None  # What holds the number below the consensus.
    fix_problem: str | None = None  # Why fixes are being rejected.
    ahead: Ahead | None = None  # For the driver's picture. It is not recorded.
    heading_deg: float | None = None
    cue: Literal["faster", "hold", "slower", "lift"] | None = None
    red_flag: bool = False


@dataclass(frozen=True)
class CarFrame(CarUsage, CarState):
    """A real car."""
