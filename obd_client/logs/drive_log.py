"""One drive, read and checked."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import pairwise

from obd_client.consumption import Consumption, consumption_of
from obd_client.sample import Sample

OBD_COVERS_S = 3.0  # Further than this from any OBD speed, the GPS speed counts.


@dataclass(frozen=True)
class DriveLog:
    """A drive as `read_log` returns it. Nothing here raises.

    `format` names what wrote the file. `samples` are at least two, in time order, the first at 0 s.
    `started_at` is None if the file does not tell, and has a time zone only if the file states one.
    `columns` says where each quantity came from, and its unit. `warnings` are sentences for the user.
    """

    format: str
    samples: list[Sample]
    started_at: datetime | None
    columns: dict[str, str]
    warnings: list[str]

    @property
    def duration_s(self) -> float:
        """From the first sample to the last."""
        return self.samples[-1].t_s - self.samples[0].t_s

    @property
    def max_speed_kmh(self) -> float:
        """The top speed: the car's own where the log has it, else the receiver's."""
        return max((speed_kmh for _, speed_kmh in self._speeds), default=0.0)

    @property
    def distance_km(self) -> float:
        """That same speed, integrated by trapezoids."""
        return sum((t1 - t0) * (v0 + v1) / 2 for (t0, v0), (t1, v1) in pairwise(self._speeds)) / 3600

    @property
    def has_position(self) -> bool:
        """Whether any sample has one."""
        return any(sample.position is not None for sample in self.samples)

    @cached_property
    def consumption(self) -> Consumption:
        """Fuel, CO2 and battery energy, in total and by distance. Each is None if the log does not tell."""
        return consumption_of(self.samples)

    @cached_property
    def _speeds(self) -> list[tuple[float, float]]:
        obd_times_s = [sample.t_s for sample in self.samples if sample.obd_speed_kmh is not None]
        return [
            (sample.t_s, speed_kmh)
            for sample in self.samples
            if (speed_kmh := sample.speed_kmh) is not None
            and (sample.obd_speed_kmh is not None or not any_within(obd_times_s, sample.t_s, OBD_COVERS_S))
        ]


def any_within(sorted_times_s: Sequence[float], t_s: float, reach_s: float) -> bool:
    index = bisect_left(sorted_times_s, t_s - reach_s)
    return index < len(sorted_times_s) and sorted_times_s[index] <= t_s + reach_s
