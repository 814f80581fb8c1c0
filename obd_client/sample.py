"""The one record that every source of a real car's motion ends in."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

from pydantic import Field

MAX_SPEED_KMH = 500.0  # Above any road car: a larger value is a fault, not a measurement.
MAX_CLOCK_S = 1e12  # Room for a clock that is millennia off, without overflow in later arithmetic.
MAX_FUEL_RATE_LPH = 500.0  # Twice what a racing engine burns at full power.
MAX_BATTERY_POWER_KW = 2000.0
MAX_ALTITUDE_M = 20_000.0
SOURCE_NAME = "[a-z0-9_]{1,40}"
KMH_PER_MPS = 3.6
KMH_PER_UNIT = {"kmh": 1.0, "mph": 1.609344, "mps": KMH_PER_MPS, "knots": 1.852}

Clock = Annotated[float, Field(ge=-MAX_CLOCK_S, le=MAX_CLOCK_S, allow_inf_nan=False)]
Speed = Annotated[float, Field(ge=0, le=MAX_SPEED_KMH, allow_inf_nan=False)]
Altitude = Annotated[float, Field(ge=-MAX_ALTITUDE_M, le=MAX_ALTITUDE_M, allow_inf_nan=False)]
FuelRate = Annotated[float, Field(ge=0, le=MAX_FUEL_RATE_LPH, allow_inf_nan=False)]
Power = Annotated[float, Field(ge=-MAX_BATTERY_POWER_KW, le=MAX_BATTERY_POWER_KW, allow_inf_nan=False)]
FuelType = Literal["petrol", "diesel"]
SourceName = Annotated[str, Field(pattern=f"^{SOURCE_NAME}$")]


@dataclass(frozen=True, slots=True)
class Sample:
    """What was measured at `t_s` on the source's own clock.

    Every other field is None unless it was measured anew. Positions are WGS 84 degrees, the heading runs
    clockwise from north, and the accuracy is horizontal. Making one raises nothing: pydantic enforces the
    limits where samples enter from outside, and a plain dataclass keeps long logs small.
    """

    t_s: Clock
    obd_speed_kmh: Speed | None = None
    gps_speed_kmh: Speed | None = None
    lat: Annotated[float, Field(ge=-90, le=90, allow_inf_nan=False)] | None = None
    lon: Annotated[float, Field(ge=-180, le=180, allow_inf_nan=False)] | None = None
    heading_deg: Annotated[float, Field(ge=0, le=360, allow_inf_nan=False)] | None = None
    accuracy_m: Annotated[float, Field(ge=0, le=1e7, allow_inf_nan=False)] | None = None
    altitude_m: Altitude | None = None
    fuel_rate_lph: FuelRate | None = None
    battery_power_kw: Power | None = None  # Positive while the battery discharges.
    # These two describe the sample's fuel rate or battery power, and come with each one.
    fuel_type: FuelType | None = None
    consumption_source: SourceName | None = None  # `obd_client.consumption` lists the known ones.

    @property
    def speed_kmh(self) -> float | None:
        """The car's own speed where it gave one, else the GPS receiver's."""
        return self.gps_speed_kmh if self.obd_speed_kmh is None else self.obd_speed_kmh

    @property
    def position(self) -> tuple[float, float] | None:
        """Latitude and longitude. Exactly (0, 0) is what receivers report without a fix."""
        if self.lat is None or self.lon is None or (self.lat == 0 and self.lon == 0):
            return None
        return self.lat, self.lon

    def without_consumption(self) -> Self:
        """A copy with no fuel or battery fields."""
        return replace(
            self, fuel_rate_lph=None, battery_power_kw=None, fuel_type=None, consumption_source=None
        )
