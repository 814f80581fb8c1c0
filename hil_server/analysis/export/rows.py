"""What the formats share."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from hil_server.core.car_frame import CarFrame
from hil_server.recording.reader import Recording
from obd_client.sample import KMH_PER_MPS

Progress = Callable[[float], None]

PROGRESS_EVERY_STEPS = 1000
XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'


def real_cars(
    recording: Recording, only_car: str | None, progress: Progress
) -> Iterator[tuple[int, CarFrame]]:
    on_earth = recording.setup.map.projection.is_real
    for step, car in recording.cars():
        if step % PROGRESS_EVERY_STEPS == 0:
            progress(step / max(recording.steps, 1))
        if only_car in (None, car.id):
            yield step, car if on_earth else replace(car, lat=None, lon=None)


def utc_clock(recording: Recording) -> Callable[[float], str]:
    start = recording.started_at
    if start is None or not 1970 < start.year < 9000:  # Dates near the calendar's ends overflow.
        start = datetime.fromtimestamp(0, UTC)
    start_utc = start.astimezone(UTC).replace(tzinfo=None)
    return lambda t_s: f"{(start_utc + timedelta(seconds=t_s)).isoformat(timespec='milliseconds')}Z"


def speed_mps(speed_kmh: float | None) -> float:
    return max(0.0, speed_kmh or 0.0) / KMH_PER_MPS
