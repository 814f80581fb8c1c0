"""The drives to learn from: logs and recordings of one car that tell its consumption."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from hil_server.core.car_ledger import BOOKED_DOUBTS
from hil_server.core.inputs import Pause
from hil_server.recording.reader import Recording, is_recording
from obd_client.consumption import MAX_GAP_S, Consumption, consumption_of
from obd_client.errors import InputError
from obd_client.files.settings import suggest
from obd_client.logs import LogOptions, read_log
from obd_client.sample import FuelType, Sample

NO_CONSUMPTION = "has no fuel rate or battery power, or only zeros"


@dataclass(frozen=True)
class Drive:
    name: str
    samples: list[Sample]  # In order of time.
    totals: Consumption

    @classmethod
    def of(cls, name: str, samples: Sequence[Sample]) -> "Drive":
        return cls(name, sorted(samples, key=lambda sample: sample.t_s), consumption_of(samples))

    @property
    def is_electric(self) -> bool:
        return self.totals.fuel_l is None

    @property
    def logged_s(self) -> float:
        """Without the silences, in which there is nothing to leave out."""
        steps_s = (later.t_s - earlier.t_s for earlier, later in pairwise(self.samples))
        return sum(step_s for step_s in steps_s if step_s <= MAX_GAP_S)


def read_drives(
    paths: Sequence[Path], car: str | None, options: LogOptions
) -> tuple[list[Drive], list[str], float]:
    """With warnings, and the seconds that all files hold. A file that tells no consumption is left out."""
    drives: list[Drive] = []
    warnings: list[str] = []
    unusable_s = 0.0
    for path in paths:
        if path.is_file() and is_recording(path):
            drive = _recorded_drive(path, car)
        else:
            log = read_log(path, options)
            drive = Drive.of(str(path), log.samples)
            warnings += [f"{path}: {warning}" for warning in log.warnings]
        if not drive.totals.covered_s:
            warnings.append(f"{path}: {NO_CONSUMPTION}, and is left out.")
            unusable_s += drive.logged_s
        elif twin := next((other for other in drives if other.samples == drive.samples), None):
            warnings.append(f"{path}: is the same drive as {twin.name}, and is left out.")
        else:
            drives.append(drive)
    if not drives:
        raise InputError(
            f"{', '.join(map(str, paths))}: {NO_CONSUMPTION}. `hil inspect` shows what a log holds, and "
            "`hil-car check` what the car offers. With a private cost model, use the car's own log."
        )
    return drives, warnings, unusable_s + sum(drive.logged_s for drive in drives)


def _recorded_drive(path: Path, car: str | None) -> Drive:
    by_car: dict[str, list[Sample]] = {}
    with Recording(path) as recording:
        pauses = [(step, action.lost_s) for step, action in recording.actions() if isinstance(action, Pause)]
        for step, arrival in recording.arrivals():
            at = recording.scenario.step_at(arrival.arrived_s) if step is None else step
            driving_s = arrival.measured_s + sum(lost_s for paused, lost_s in pauses if paused <= at)
            if arrival.doubt in BOOKED_DOUBTS:
                by_car.setdefault(arrival.car, []).append(replace(arrival.sample, t_s=driving_s))
    drives = {name: Drive.of(str(path), samples) for name, samples in by_car.items()}
    if car is not None:
        if car not in drives:
            hint = suggest(car, list(drives)) if drives else "Leave this file out."
            raise InputError(f"{path}: has no samples of a car {car!r}. {hint}")
        return drives[car]
    measured = [name for name, drive in drives.items() if drive.totals.covered_s]
    if len(measured) > 1:
        raise InputError(f"{path}: holds several cars. Choose with --car one of: {', '.join(measured)}.")
    return drives[measured[0]] if measured else Drive.of(str(path), [])


def common_fuel(drives: Sequence[Drive]) -> FuelType | None:
    """Refuses drives that cannot be of one car."""
    kinds = {"electricity" if drive.is_electric else drive.totals.fuel_type: drive.name for drive in drives}
    if "electricity" not in kinds:
        kinds.pop(None, None)
    if len(kinds) > 1:
        listing = " and ".join(f"{name} uses {kind or 'fuel'}" for kind, name in kinds.items())
        raise InputError(f"These drives are not of one car: {listing}. Calibrate each car by itself.")
    return next(filter(None, (drive.totals.fuel_type for drive in drives)), None)
