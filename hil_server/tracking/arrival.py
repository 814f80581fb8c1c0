"""What a tracker is given."""

from dataclasses import dataclass
from typing import Literal

from obd_client.sample import Clock, Sample

Source = Literal["client", "phone", "torque", "osmand", "log"]
Doubt = Literal["age", "speed_unit", "two_phones"]


@dataclass(frozen=True)
class Arrival:
    """A sample with its times on the receiver's clock, which for a session is its own `t_s`."""

    car: str
    source: Source
    sample: Sample
    measured_s: Clock
    arrived_s: Clock
    round_trip_s: Clock | None = None
    doubt: Doubt | None = None  # What the server is unsure of. No advice rests on such a sample.
