"""The session core. `step` touches no socket and reads no clock.

Live serving, replay and experiments differ only in who calls it and how fast. In a step, actions are
applied, samples go to their trackers, every avatar is commanded, SUMO moves, and once an advice interval
the advisor is asked. Frame `k` shows the world at `t_s = k · step_s`.
"""

import math
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Self

from hil_server.advice.advisors import OwnAdvisor, running
from hil_server.advice.advisors.traffic import ALWAYS_READ, Advisor, Traffic
from hil_server.advice.costs import CostCatalogue
from hil_server.advice.private_terms import PrivateTerms
from hil_server.arrays import Floats
from hil_server.core import inputs
from hil_server.core.alternation import Alternation
from hil_server.core.car_frame import CarFrame, HazardKind
from hil_server.core.car_ledger import CarLedger
from hil_server.core.fleet import fleet_for
from hil_server.core.frame import Event, FleetFigures, Frame, Snapshot, Survey, Vehicle
from hil_server.core.guidance.guide import Advice
from hil_server.core.ledger import Ledger
from hil_server.core.real_car import RealCar
from hil_server.core.real_traffic import HAZARD_TEXTS
from hil_server.core.rounds import Round, Rounds
from hil_server.scenario.loading import Setup
from hil_server.settings import MAX_REAL_CARS, CarSettings
from hil_server.simulator.avatar import AVATAR_PREFIX
from hil_server.simulator.connection import Backend, Simulator, SimulatorError
from hil_server.simulator.meters import Meters
from obd_client.messages import Terms


class Session:
    def __init__(
        self,
        setup: Setup,
        backend: Backend = "libsumo",
        advisor: OwnAdvisor | None = None,
        real_time: bool = False,
        sumo_output: Path | None = None,
    ) -> None:
        """`advisor` takes the place of the scenario's algorithm. In `real_time` it gets no grace.

        `sumo_output` is a folder for SUMO's own tripinfo and summary files.
        """
        self._setup, self._scenario = setup, setup.scenario
        self._catalogue = CostCatalogue(setup.scenario)
        with ExitStack() as stack:
            own = (
                None
                if advisor is None
                else stack.enter_context(running(advisor, setup.scenario.advice, real_time))
            )
            self._simulator = stack.enter_context(closing(Simulator(setup, backend, sumo_output)))
            self._fleet = fleet_for(setup, self._catalogue, self._simulator)
            self._rounds = Rounds(setup, self._catalogue, self._fleet, self._simulator, own)
            self._rounds.own_from_s = getattr(advisor, "advises_from_s", 0.0)  # If it took over mid-run.
            self._rounds.read_first = getattr(advisor, "read_first", ALWAYS_READ)
            self._meters = Meters(self._simulator, setup.map.data.network_xml)
            self.ledger = Ledger(self._catalogue, self._fleet, self._meters, setup.scenario.step_s)
            self.close = stack.pop_all().close
        self._seats: dict[int, RealCar] = {}
        self._cars: dict[str, RealCar] = {}
        self._ledgers: dict[str, CarLedger] = {}
        self._hazards: dict[str, HazardKind | None] = {}
        self._plans: dict[int, tuple[Floats, Floats]] = {}
        self._avatar_numbers = count()
        start_s = setup.scenario.advice.start_s
        self._switch_on_step = None if start_s == "manual" else setup.scenario.step_at(start_s)
        self._last_step = setup.scenario.last_step
        self.shows_cars = True  # False saves a quarter of a step where only the fleet matters.
        self._advice_on = self._red_flag = False
        self._alternation: Alternation | None = None
        self._figures = FleetFigures()
        self._events: list[Event] = []
        self._step = 0
        for car in setup.scenario.cars:
            self._add_car(car)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def t_s(self) -> float:
        """The time of the coming step."""
        return round(self._step * self._scenario.step_s, 3)

    @property
    def car_ids(self) -> list[str]:
        return list(self._cars)

    def step(self, arrived: Sequence[inputs.Input] = ()) -> Frame:
        try:
            return self._next_frame(arrived)
        except self._simulator.errors as error:
            raise SimulatorError(
                f"SUMO stopped at {self.t_s:g} s: {str(error).rstrip('.')}. Unless its window was closed, "
                "check the scenario's network and background traffic."
            ) from error

    def _next_frame(self, arrived: Sequence[inputs.Input]) -> Frame:
        t_s = self.t_s
        self._take_in(arrived)
        entered = self._move_vehicles()
        if self._alternation:
            self._set_advice(self._alternation.advice_on(t_s, self._lap))
        renewed = self._run_round() if self._step % self._scenario.steps_per_round == 0 else None
        cars = tuple(self._car_frame(seat, car) for seat, car in self._seats.items() if self.shows_cars)
        if renewed:
            self._figures = self.ledger.added_to(self._figures, cars)
        frame = Frame(
            step=self._step,
            t_s=t_s,
            advice_on=self._advice_on,
            figures=self._figures,
            cars=cars,
            events=tuple(self._events),
            round=self._rounds.number if renewed else None,
            snapshot=renewed.snapshot if renewed else None,
            last=self._last_step is not None and self._step >= self._last_step,
            entered=entered,
            advised=renewed.advised if renewed else None,
        )
        self._events.clear()
        self._step += 1
        return frame

    def look(self) -> Snapshot:
        """The virtual cars between rounds. Looking changes nothing."""
        return self._fleet.look()

    def traffic(self) -> Traffic:
        """What an advisor would be given now. Asking changes nothing."""
        return self._rounds.traffic(self.t_s, self._seats)

    def hand_over(self, advisor: Advisor) -> None:
        """It gives the advice from the next round on."""
        self._rounds.own, self._rounds.own_from_s, self._rounds.read_first = advisor, 0.0, ALWAYS_READ

    def survey(self) -> Survey:
        """More on each car of the newest round's snapshot."""
        return self._rounds.survey()

    @property
    def _lap(self) -> int | None:
        """The first real car's."""
        return next((ledger.lap for ledger in self._ledgers.values()), None)

    def _run_round(self) -> Round:
        failed_before = self._rounds.failure is not None
        renewed = self._rounds.run(self.t_s, self._advice_on, self._seats)
        self._figures = renewed.figures
        self._plans = {
            seat: (car.track.along_m + plan[0], plan[1])
            for seat, car in self._seats.items()
            if car.track and (plan := self._rounds.plan_kmh(seat))
        }
        if self._alternation:
            self._figures = replace(self._figures, period=self._alternation.period)
        if self._rounds.failure is not None and not failed_before:
            self._note("advisor_failed", f"Advice withdrawn: {self._rounds.failure}")
        elif self._rounds.failure is None and failed_before:
            self._note("advisor_recovered", "The advisor answers again")
        return renewed

    def _car_frame(self, seat: int, car: RealCar) -> CarFrame:
        rounds, t_s, on = self._rounds, self.t_s, self._advice_on
        advice_kmh = rounds.advice_kmh(seat) if on else math.nan
        failed, plan = rounds.failure is not None, self._plans.get(seat) if on else None
        advice = Advice(on, failed, advice_kmh, rounds.operator_max_kmh, plan, self._red_flag)
        state = car.state(t_s, among_others=len(self._cars) > 1)
        electric = self._catalogue.electric[car.model]
        sumo_rate = self._meters.cost_rate(car.name, electric) if car.on_road else None
        usage = self._ledgers[car.id].row(state.private, sumo_rate)
        return CarFrame.of(state, car.guidance(t_s, advice, self._cars.values()), usage)

    def _note_hazards(self) -> None:
        for car in self._cars.values():
            hazard = car.presence.hazard if len(self._cars) > 1 else None
            if hazard != self._hazards.get(car.id):
                self._hazards[car.id] = hazard
                self._note("hazard" if hazard else "hazard_cleared", HAZARD_TEXTS[hazard], car.id)

    def _take_in(self, arrived: Sequence[inputs.Input]) -> None:
        # Actions first: a recording keeps the order within each kind, not between them.
        for action in arrived:
            if not isinstance(action, inputs.Arrival):
                self._apply(action)
        if self._step == self._switch_on_step:
            self._apply(inputs.SwitchAdvice(on=True))
        samples = [arrival for arrival in arrived if isinstance(arrival, inputs.Arrival)]
        for arrival in sorted(samples, key=lambda arrival: arrival.measured_s):
            if car := self._cars.get(arrival.car):
                car.observe(arrival, self.t_s)
                self._ledgers[car.id].observe(arrival)

    def _move_vehicles(self) -> tuple[Vehicle, ...]:
        t_s, cars = self.t_s, self._cars.values()
        for car in cars:
            self._events += car.command(t_s)
            self._ledgers[car.id].follow(t_s, car.track)
        self._note_hazards()
        tracks = [car.track for car in cars if car.track is not None]
        # The fleet lines up around the real car, so it waits while that car's first fix is due.
        if tracks or not any(car.heard for car in cars):
            self._fleet.release(t_s, tracks[0].along_m if tracks else None)
        self._fleet.before_step(t_s)
        self._simulator.step()
        entered = self._fleet.after_step()
        self.ledger.book_step()
        for pair in self._simulator.collisions() if cars else ():
            for car in cars:
                if car.name in pair:
                    self._events += car.touch(pair[pair[0] == car.name], t_s)
        return entered

    def _apply(self, action: inputs.Action) -> None:
        match action:
            case inputs.Start():
                self._note("start", "Started by the operator")
            case inputs.Stop():
                self._last_step = self._step
                self._note("stop", "Stopped by the operator")
            case inputs.SwitchAdvice(on=on):
                self._switch(on)
            case inputs.SetBounds(min_kmh=min_kmh, max_kmh=max_kmh):
                self._rounds.set_bounds(min(min_kmh, max_kmh), max_kmh)
                self._note("bounds", f"Speed bounds set to {min_kmh:g}–{max_kmh:g} km/h")
            case inputs.SetCompliance(share=share):
                self._fleet.set_compliance(share)
                self._note("compliance", f"{share:.0%} of the virtual drivers follow the advice")
            case inputs.RedFlag(on=on) if on != self._red_flag:
                self._red_flag = on
                self._note(*(("red_flag", "Red flag") if on else ("red_flag_lifted", "Red flag lifted")))
            case inputs.Marker(note=note):
                self._note("marker", note or "Marker")
            case inputs.Pause(lost_s=lost_s):
                self._note("pause", f"The server stood still for {lost_s:.0f} s")
                for car in self._cars.values():
                    car.interrupt(self.t_s)
                    self._ledgers[car.id].pause(lost_s)
            case inputs.ClearHazard(id=car_id) if car_id in self._cars:
                self._cars[car_id].presence.clear()
            case inputs.SetDriver(id=car_id, name=name) if car_id in self._cars:
                self._ledgers[car_id].driver = name or None
                self._note("driver", f"is driven by {name}" if name else "has no named driver", car_id)
            case inputs.AddCar(car=settings):
                self._note("add_car", self._add_car(settings), settings.id)
            case inputs.RemoveCar(id=car_id) if car_id in self._cars:
                self._remove_car(self._cars[car_id])
            case inputs.SetPrivacy(id=car_id, private=private) if car_id in self._cars:
                self._set_privacy(self._cars[car_id], private)
            case inputs.CarTerms(id=car_id, terms=terms) if car_id in self._cars:
                self._receive_terms(self._cars[car_id], terms)

    def _switch(self, on: bool) -> None:
        settings, self._switch_on_step = self._scenario.advice, None
        if not on:
            self._alternation = None
        elif self._alternation is not None:
            self._note("alternation", "The advice already alternates. Switch it off to start anew")
            return
        elif settings.alternate_laps or settings.alternate_minutes:
            self._alternation = Alternation(settings, self.t_s, self._lap)
            start = "from the next start line" if settings.alternate_laps else "from now"
            self._note("alternation", f"The advice alternates {start}: on, off, off, on")
        self._set_advice(on)

    def _set_advice(self, on: bool) -> None:
        if on != self._advice_on:
            self._note("advice_on" if on else "advice_off", f"Advice switched {'on' if on else 'off'}")
        self._advice_on = on

    def _note(self, kind: str, text: str, car: str | None = None) -> None:
        self._events.append(Event(self.t_s, kind, text, car))

    def _add_car(self, settings: CarSettings) -> str:
        """A replay under another scenario can meet a car that the live run had room and a model for."""
        seat = next((seat for seat in range(MAX_REAL_CARS) if seat not in self._seats), None)
        if seat is None or settings.id in self._cars:
            return "could not be added"
        model = self._catalogue.number_or_default(self._scenario.model_of(settings))
        name = f"{AVATAR_PREFIX}{next(self._avatar_numbers)}"
        self._seats[seat] = self._cars[settings.id] = RealCar(
            settings.id, name, model, self._setup, self._simulator
        )
        self._ledgers[settings.id] = CarLedger(
            self._catalogue.models[model], self._setup.map.lap_m, settings.driver, self._scenario.step_s
        )
        return f"was added, with the cost model {self._catalogue.names[model]}"

    def _remove_car(self, car: RealCar) -> None:
        seat = next(seat for seat, seated in self._seats.items() if seated is car)
        del self._seats[seat], self._cars[car.id], self._ledgers[car.id]
        self._rounds.vacate(seat)
        self._hazards.pop(car.id, None)
        car.leave()
        self._note("remove_car", "was revoked", car.id)

    def _set_privacy(self, car: RealCar, private: bool) -> None:
        if private != (car.private_terms is not None):
            car.private_terms = PrivateTerms(self._scenario.advice.algorithm) if private else None
            text = "keeps its cost model on board" if private else "uses the scenario's cost model"
            self._note("privacy", text, car.id)

    def _receive_terms(self, car: RealCar, terms: Terms) -> None:
        if car.private_terms is None:
            return
        refusal = car.private_terms.receive(
            terms, self._catalogue.factor_from(terms.unit), self._rounds.number
        )
        if refusal and refusal != car.terms_refusal:
            car.terms_refusal = refusal
            self._note("bad_terms", f"sent terms that are ignored: {refusal}", car.id)
