"""What dashboards and the HTTP API are told. None of it holds a secret."""

import base64
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel

from hil_server.core.car_frame import CarFrame
from hil_server.core.frame import Event, FleetFigures, Snapshot
from hil_server.live.app_stream import AppStream
from hil_server.live.screen import Screen
from hil_server.settings import BuiltInAlgorithm
from obd_client.cost import CostUnit

Phase = Literal["starting", "waiting", "running", "over", "failed"]
MAX_HISTORY_POINTS = 1800


class RunInfo(BaseModel):
    id: str  # New for each run, across restarts too.
    number: int
    name: str
    algorithm: BuiltInAlgorithm
    unit: CostUnit
    step_s: float
    duration_s: float | None
    advice_start_s: float | None  # None when only the operator switches it.
    min_kmh: float
    max_kmh: float
    compliance: float
    cost_models: list[str]  # Those that a new car can have.
    advisor: str | None  # The user's own, which then takes the place of `algorithm`.
    scenario_min_kmh: float
    scenario_max_kmh: float
    alternate_laps: int | None
    alternate_minutes: float | None


class Health(BaseModel):
    steps: int = 0
    overruns: int = 0
    tick_ms: float = 0  # The longest of the last second.
    recording: str | None = None  # The file's name.
    recording_failure: str | None = None  # Also of an earlier run's that is not yet whole.
    unsaved_samples: int = 0  # Those that wait in memory for that reason.


class UploadHealth(BaseModel):
    """Of a car's phone apps."""

    unusable: int  # Uploads that held no sample.
    warnings: list[str]

    @classmethod
    def of(cls, apps: Iterable[AppStream]) -> "UploadHealth":
        apps = list(apps)
        warnings = [text for app in apps for text in (app.problem, app.correction) if text]
        return cls(unusable=sum(app.unusable for app in apps), warnings=warnings)


class State(BaseModel):
    phase: Phase
    failure: str | None
    stale: bool  # The worker is overdue, so all below is old.
    t_s: float
    vehicles: int
    advice_on: bool
    run: RunInfo
    health: Health
    figures: FleetFigures
    cars: list[CarFrame]
    connections: dict[str, list[Literal["client", "phone"]]]  # Open WebSockets by car.
    uploads: dict[str, UploadHealth]
    red_flag: bool = False
    screens: dict[str, list[Screen]] = {}  # By car.


class CarPoint(BaseModel):
    speed_kmh: float | None
    advice_kmh: float | None


class HistoryPoint(BaseModel):
    figures: FleetFigures
    cars: dict[str, CarPoint]

    @classmethod
    def of(cls, figures: FleetFigures, cars: Sequence[CarFrame]) -> "HistoryPoint":
        points = {
            car.id: CarPoint(
                speed_kmh=None if car.status == "lost" else car.speed_kmh, advice_kmh=car.advice_kmh
            )
            for car in cars
        }
        return cls(figures=figures, cars=points)


class Timeline(BaseModel):
    history: list[HistoryPoint]
    events: list[Event]


class History:
    """A whole run in bounded memory: when full, every other point goes and the pace halves."""

    def __init__(self) -> None:
        self.points: list[tuple[float, str]] = []  # As JSON, made once for all viewers.
        self._every = 1

    def add(self, round_number: int, figures: FleetFigures, cars: Sequence[CarFrame]) -> None:
        if round_number % self._every == 0:
            self.points.append((figures.t_s, HistoryPoint.of(figures, cars).model_dump_json()))
            if len(self.points) > MAX_HISTORY_POINTS:
                self.points, self._every = self.points[::2], self._every * 2


class FleetView(BaseModel):
    """All vehicles at one instant."""

    t_s: float
    virtual: str  # Base64 of little-endian float32 rows: number, x, y, speed and advice (NaN for none).
    # The same rows again: what the road allows, heading and length (NaN if unknown), and 1 within the fleet.
    details: str
    real: dict[str, list[float]]  # [x, y] by car.
    signals: dict[str, str]  # SUMO's state string for each traffic light.

    @classmethod
    def of(cls, t_s: float, snapshot: Snapshot, cars: Sequence[CarFrame]) -> "FleetView":
        columns = [snapshot.numbers, snapshot.xy_m, snapshot.speed_kmh, snapshot.consensus_kmh]
        unknown = np.full(len(snapshot.numbers), np.nan)
        details = [snapshot.possible_kmh, snapshot.heading_deg, snapshot.length_m]
        in_fleet = np.ones_like(unknown) if snapshot.in_fleet is None else snapshot.in_fleet
        return cls(
            t_s=t_s,
            virtual=_packed(columns),
            details=_packed([*(unknown if column is None else column for column in details), in_fleet]),
            real={car.id: [car.x_m, car.y_m] for car in cars if car.x_m is not None and car.y_m is not None},
            signals=dict(snapshot.signals),
        )


def _packed(columns: Sequence[ArrayLike]) -> str:
    return base64.b64encode(np.column_stack(columns).astype("<f4").tobytes()).decode()
