"""Each real car of a recording: its steps as arrays, and its ledger.

The ledger is kept anew from the recorded samples and frames. So it also has the samples that came after the
run's end, and an older recording gets the same figures as a new one.
"""

import heapq
import math
from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import cached_property
from itertools import groupby
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np

from hil_server.advice.costs import CostCatalogue
from hil_server.analysis.time_series import LARGEST, STATUSES, CarSeries, sane
from hil_server.core.car_frame import CarFrame
from hil_server.core.car_ledger import CarLedger
from hil_server.core.car_usage import CarUsage
from hil_server.core.inputs import AddCar, Arrival, Pause
from hil_server.recording.reader import Recording
from hil_server.replay.unseen_advice import UNSEEN_ADVICE
from hil_server.settings import CarSettings
from hil_server.tracking.sensors import BACKLOG_S
from obd_client.errors import InputError
from obd_client.messages import CarStatus
from obd_client.sample import KMH_PER_MPS, MAX_SPEED_KMH

MAX_CARS = 256  # A session has 64 seats, but cars can come and go.
PROGRESS_EVERY_STEPS = 1000
_COLUMNS = [column.name for column in fields(CarSeries)][1:]
_measures = attrgetter(*_COLUMNS[_COLUMNS.index("speed_kmh") :])


class _Track(NamedTuple):
    status: CarStatus
    fresh: bool
    along_m: float
    speed_mps: float


class RecordedCar:
    def __init__(self, car_id: str, ledger: CarLedger, replayed_otherwise: bool) -> None:
        self.id, self.ledger, self._replayed_otherwise = car_id, ledger, replayed_otherwise
        self.usage = CarUsage()  # The ledger's last row.
        self.samples: Counter[str] = Counter()  # By source.
        self.late_samples = 0  # Too old on arrival to move the avatar.
        self.has_sumo_cost = True  # Not in format 1, and not while the car is private.
        self._table = array("d")

    @cached_property
    def series(self) -> CarSeries:
        return CarSeries(self.id, *sane(np.frombuffer(self._table).reshape(-1, len(_COLUMNS))).T)

    @property
    def advice_seen(self) -> bool:
        """Whether a driver was shown this recording's advice, and so can have followed it."""
        shown = bool(np.isfinite(self.series.advice_kmh).any())
        return shown and not self._replayed_otherwise and "log" not in self.samples

    def count(self, arrival: Arrival) -> None:
        self.samples[arrival.source] += 1
        self.late_samples += arrival.arrived_s - arrival.measured_s > BACKLOG_S

    def add(self, t_s: float, car: CarFrame) -> None:
        track, sumo_per_s = None, car.sumo_cost_per_s
        if car.speed_kmh is not None and 0 <= car.speed_kmh <= 2 * MAX_SPEED_KMH:
            along_m = math.nan if car.along_m is None else car.along_m
            track = _Track(car.status, car.fresh, along_m, car.speed_kmh / KMH_PER_MPS)
        if sumo_per_s is None or not abs(sumo_per_s) < LARGEST:
            sumo_per_s = None
            self.has_sumo_cost &= car.status not in ("live", "coasting")
        self.ledger.follow(t_s, track)
        self.usage = usage = self.ledger.row(car.private, sumo_per_s)
        values = (t_s, STATUSES.index(car.status), self.ledger.driving_s, usage.lap, usage.progress_m)
        self._table.extend([math.nan if value is None else value for value in (*values, *_measures(car))])


class _Bookkeeper:
    def __init__(self, recording: Recording) -> None:
        self._recording, self._scenario = recording, recording.setup.scenario
        self._catalogue = CostCatalogue(self._scenario)
        actions = [row for row in recording.actions() if isinstance(row[1], AddCar | Pause)]
        added = [action.car for _, action in actions if isinstance(action, AddCar)]
        self._settings = {car.id: car for car in (*added, *self._scenario.cars)}
        self._pauses = [(step, action) for step, action in actions if isinstance(action, Pause)]
        self._unseen = {event.car for event in recording.events() if event.kind == UNSEEN_ADVICE}
        self._unused: list[Arrival] = []
        self._cars: dict[str, RecordedCar] = {}

    def cars(self, progress: Callable[[float], None]) -> list[RecordedCar]:
        recording = self._recording
        inputs: Iterator[tuple[int, Pause | Arrival]] = heapq.merge(
            self._pauses, self._used(), key=itemgetter(0)
        )
        upcoming = next(inputs, None)
        for step, rows in groupby(recording.cars(), itemgetter(0)):
            frames = [(self._car(frame), frame) for _, frame in rows]
            while upcoming is not None and upcoming[0] <= step:
                self._take(upcoming[1])
                upcoming = next(inputs, None)
            for car, frame in frames:
                car.add(recording.time_of(step), frame)
            if step % PROGRESS_EVERY_STEPS == 0:
                progress(step / max(recording.steps, 1))
        for _, item in (upcoming, *inputs) if upcoming else ():
            self._take(item)
        self._take_unused()
        return list(self._cars.values())

    def _used(self) -> Iterator[tuple[int, Arrival]]:
        for step, arrival in self._recording.arrivals():
            if step is None:
                self._unused.append(arrival)
            else:
                yield step, arrival

    def _take(self, item: Pause | Arrival) -> None:
        if isinstance(item, Pause):
            for each in self._cars.values():
                each.ledger.pause(item.lost_s)
        elif car := self._cars.get(item.car):
            car.count(item)
            if item.measured_s <= self._recording.duration_s + self._scenario.step_s:
                car.ledger.observe(item)

    def _take_unused(self) -> None:
        """Those that no step used. They are booked last, so they must not move with any later pause."""
        for arrival in self._unused:
            later = (each for step, each in self._pauses if self._recording.time_of(step) > arrival.arrived_s)
            by_s = sum(pause.lost_s for pause in later)
            self._take(
                replace(arrival, measured_s=arrival.measured_s - by_s, arrived_s=arrival.arrived_s - by_s)
            )
        for car in self._cars.values():
            car.ledger.book_samples()

    def _car(self, frame: CarFrame) -> RecordedCar:
        if frame.id in self._cars:
            return self._cars[frame.id]
        if len(self._cars) == MAX_CARS:
            raise InputError(
                f"{self._recording.path}: has over {MAX_CARS} real cars, too many to list. Use `hil export`."
            )
        name = self._scenario.model_of(self._settings.get(frame.id) or CarSettings(id="unknown"))
        model = self._catalogue.models[self._catalogue.number_or_default(name)]
        lap_m = None if frame.lap is None else self._recording.setup.map.lap_m
        ledger = CarLedger(model, lap_m, None, self._scenario.step_s)
        return self._cars.setdefault(frame.id, RecordedCar(frame.id, ledger, frame.id in self._unseen))


def read_cars(recording: Recording, progress: Callable[[float], None] = lambda _: None) -> list[RecordedCar]:
    return _Bookkeeper(recording).cars(progress)
