"""The newest state of one run, with its history, and the same cut into updates for each dashboard."""

import uuid
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from pydantic import TypeAdapter

from hil_server.advice.costs import CostCatalogue
from hil_server.advice.permission import reason_on_link
from hil_server.core.car_frame import CarFrame
from hil_server.core.frame import Event, FleetFigures
from hil_server.core.inputs import AddCar, SetBounds, SetCompliance, SetDriver, SwitchAdvice
from hil_server.live.state import FleetView, Health, History, Phase, RunInfo, State
from hil_server.live.ticks import Tick
from hil_server.settings import Scenario

MAX_EVENTS = 500
_EVENTS = TypeAdapter(list[Event])


def run_info(scenario: Scenario, number: int, advisor: str | None) -> RunInfo:
    catalogue, advice = CostCatalogue(scenario), scenario.advice
    return RunInfo(
        id=uuid.uuid4().hex,
        number=number,
        name=scenario.name,
        algorithm=advice.algorithm,
        unit=catalogue.unit,
        step_s=scenario.step_s,
        duration_s=None if scenario.duration_s == "open" else scenario.duration_s,
        advice_start_s=None if advice.start_s == "manual" else advice.start_s,
        min_kmh=advice.min_kmh,
        max_kmh=advice.max_kmh,
        compliance=scenario.fleet.compliance,
        cost_models=[
            name for name, f in zip(catalogue.names, catalogue.factors, strict=True) if np.isfinite(f)
        ],
        advisor=advisor,
        scenario_min_kmh=advice.min_kmh,
        scenario_max_kmh=advice.max_kmh,
        alternate_laps=advice.alternate_laps,
        alternate_minutes=advice.alternate_minutes,
    )


def _without_advice(car: CarFrame, reason: str | None) -> CarFrame:
    car = replace(car, fresh=False, withheld=reason, advice_kmh=None, next_kmh=None, cue=None, ahead=None)
    return replace(car, sign=None, sign_m=None, sign_kmh=None, signal=None, signal_m=None)


@dataclass
class Cursor:
    """How much of a run one dashboard has."""

    run_id: str = ""
    history_s: float = -1.0
    events: int = 0
    view_s: float = -1.0


class DashboardFeed:
    def __init__(self, scenario: Scenario, number: int, advisor: str | None = None) -> None:
        self.run = run_info(scenario, number, advisor)
        self._drivers = {car.id: car.driver for car in scenario.cars}  # Known before the first frame.
        self.phase: Phase = "starting"
        self.failure: str | None = None
        self.tick: Tick | None = None
        self.overruns = 0
        self.tick_times_ms: deque[float] = deque([0.0], maxlen=round(1 / scenario.step_s))
        self._history = History()
        self._events: list[tuple[int, Event]] = []
        self._event_count = 0
        self._viewed: Tick | None = None
        self._view_json: str | None = None

    def take(self, tick: Tick) -> None:
        frame = tick.frame
        self.tick, self.phase = tick, "over" if frame.last else "running"
        self.overruns += tick.overrun
        self.tick_times_ms.append(tick.tick_ms)
        self.note(*frame.events)
        if frame.round is not None:
            self._history.add(frame.round, frame.figures, frame.cars)
        if tick.view is not None:
            self._viewed, self._view_json = tick, None

    def take_control(self, action: object) -> None:
        match action:
            case SetBounds(min_kmh=min_kmh, max_kmh=max_kmh):
                self.run.min_kmh, self.run.max_kmh = min_kmh, max_kmh
            case SetCompliance(share=share):
                self.run.compliance = share
            case SetDriver(id=car_id, name=name):
                self._drivers[car_id] = name or None
            case AddCar(car=car):
                self._drivers[car.id] = car.driver
            case SwitchAdvice(on=on):
                self.run.advice_start_s = 0.0 if on and self.tick is None else None

    def fail(self, reason: str) -> None:
        self.phase, self.failure = "failed", reason
        self.note(Event(self.tick.frame.t_s if self.tick else 0.0, "failure", reason))

    def state(self, car_ids: list[str], current: bool) -> State:
        """Unless the newest tick is `current`, it gives no advice."""
        frame = self.tick.frame if self.tick else None
        known = {car.id: car for car in frame.cars} if frame else {}
        cars = [
            known.get(car_id) or CarFrame(car_id, withheld="waiting", driver=self._drivers.get(car_id))
            for car_id in car_ids
        ]
        if not current:
            reason = reason_on_link(self.phase, None)
            cars = [_without_advice(car, reason) for car in cars]
        figures = frame.figures if frame else FleetFigures()
        return State(
            phase=self.phase,
            failure=self.failure,
            stale=self.phase == "running" and not current,
            t_s=frame.t_s if frame else 0.0,
            vehicles=figures.vehicles,
            advice_on=current and frame is not None and frame.advice_on,
            run=self.run,
            health=Health(
                steps=frame.step + 1 if frame else 0, overruns=self.overruns, tick_ms=max(self.tick_times_ms)
            ),
            figures=figures,
            cars=cars,
            connections={},
            uploads={},
        )

    def timeline_members(self, cursor: Cursor) -> str:
        """The JSON members `history` and `events`, holding what is new to `cursor`, which moves on."""
        if cursor.run_id != self.run.id:
            cursor.run_id, cursor.history_s, cursor.events, cursor.view_s = self.run.id, -1.0, 0, -1.0
        points = self._history.points
        points = points[bisect_right(points, cursor.history_s, key=lambda point: point[0]) :]
        unseen = self._events[bisect_right(self._events, cursor.events, key=lambda entry: entry[0]) :]
        events = [event for _, event in unseen]
        cursor.history_s, cursor.events = points[-1][0] if points else cursor.history_s, self._event_count
        history = ",".join(text for _, text in points)
        return f'"history":[{history}],"events":{_EVENTS.dump_json(events).decode()}'

    def update_json(self, state_json: str, cursor: Cursor) -> str:
        timeline, fleet, viewed = self.timeline_members(cursor), "null", self._viewed
        if viewed is not None and viewed.view is not None and viewed.frame.t_s > cursor.view_s:
            cursor.view_s = viewed.frame.t_s
            if self._view_json is None:
                self._view_json = FleetView.of(
                    viewed.frame.t_s, viewed.view, viewed.frame.cars
                ).model_dump_json()
            fleet = self._view_json
        return f'{{"v":1,"state":{state_json},{timeline},"fleet":{fleet}}}'

    def note(self, *events: Event) -> None:
        for event in events:
            self._event_count += 1
            self._events.append((self._event_count, event))
            if len(self._events) > MAX_EVENTS:
                # Cars' events go first: the operator's few mark the charts.
                del self._events[next((i for i, (_, old) in enumerate(self._events[:-1]) if old.car), 0)]
