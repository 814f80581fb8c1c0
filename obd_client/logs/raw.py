"""What a format's reader hands over: values in the file's order, converted but not yet checked."""

from dataclasses import dataclass, field
from datetime import datetime

MAX_READINGS = 2_000_000  # Ten hours at 50 Hz.


class LogError(Exception):
    """The place in the file, the cause and the remedy. `read_log` adds the file's name."""


@dataclass(slots=True)
class Reading:
    """A sample in the making, with the line (or point) of the file that it came from."""

    line: int
    t_s: float = 0.0
    obd_speed_kmh: float | None = None
    gps_speed_kmh: float | None = None
    lat: float | None = None
    lon: float | None = None
    heading_deg: float | None = None
    accuracy_m: float | None = None

    @property
    def speed_kmh(self) -> float | None:
        return self.gps_speed_kmh if self.obd_speed_kmh is None else self.obd_speed_kmh

    @property
    def is_empty(self) -> bool:
        return self.lat is None and self.obd_speed_kmh is None and self.gps_speed_kmh is None

    def drop_position(self) -> None:
        self.lat = self.lon = self.heading_deg = self.accuracy_m = None


@dataclass
class Fault:
    count: int
    first_place: str


@dataclass
class RawLog:
    format: str
    readings: list[Reading] = field(default_factory=list)
    origin: datetime | None = None  # The moment at which `t_s` is 0.
    columns: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    place_word: str = "line"  # What `Reading.line` counts.
    unitless_speeds: dict[str, str] = field(default_factory=dict)  # Role to column; values are as written.
    has_flagged_unit: bool = False
    faults: dict[str, Fault] = field(default_factory=dict)

    def add(self, reading: Reading) -> None:
        if len(self.readings) >= MAX_READINGS:
            raise LogError(f"holds more than the limit of {MAX_READINGS:,} samples. Split the file.")
        self.readings.append(reading)

    def skip(self, cause: str, line: int, value: str = "") -> None:
        """Notes something left out. Each cause becomes one warning, however often it occurs."""
        if cause not in self.faults:
            example = f": {value[:40]!r}" if value else ""
            self.faults[cause] = Fault(0, f"{self.place_word} {line}{example}")
        self.faults[cause].count += 1

    def fault_warnings(self) -> list[str]:
        warnings = []
        for cause, fault in self.faults.items():
            count = f"{fault.count:,} times, first at " if fault.count > 1 else ""
            warnings.append(f"Left out {cause} ({count}{fault.first_place}).")
        return warnings
