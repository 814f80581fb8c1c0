"""Joins cars, the operator and the current run. Everything here runs on the server's event loop."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from hil_server.advice.advisors import advisor_name
from hil_server.advice.permission import ADVICE_LIFETIME_S
from hil_server.advice.private_terms import terms_request
from hil_server.core import inputs
from hil_server.core.car_frame import CarFrame
from hil_server.live.archive import Archive, describe_stake
from hil_server.live.car_link import CarLink
from hil_server.live.dashboard_feed import Cursor, DashboardFeed
from hil_server.live.intake import TWO_PHONES
from hil_server.live.kept_bounds import KeptBounds
from hil_server.live.pairing import Pairing
from hil_server.live.red_flag import KeptRedFlag
from hil_server.live.run import Report, Run
from hil_server.live.state import State, UploadHealth
from hil_server.live.ticks import Failed, Launch, Ready, Tick
from hil_server.live.uploads import Upload
from hil_server.recording.folder import RecordingFolder
from hil_server.scenario.loading import Setup
from hil_server.settings import MAX_REAL_CARS, CarSettings
from hil_server.simulator.connection import Backend
from obd_client.console import stderr
from obd_client.errors import InputError
from obd_client.messages import CLOSE_REVOKED

UPKEEP_EVERY_S = 0.5
STATE_JSON_GOOD_FOR_S = 0.1  # Dashboards that ask within this time share one serialisation.


class Conflict(Exception):
    """The request is sound, but not now."""


class Hub:
    def __init__(
        self,
        setup: Setup,
        backend: Backend,
        advisor: str | None,
        recordings: RecordingFolder,
        secrets_file: Path,
    ) -> None:
        self.setup, self.recordings = setup, recordings
        self._launch = Launch(setup.scenario, setup.map.data, backend, advisor, setup.road is None)
        self._advisor_name = advisor_name(advisor)
        self.pairing = Pairing(secrets_file, setup.scenario.cars)
        self.bounds = KeptBounds(secrets_file.with_name(f"{secrets_file.name}.bounds"), setup.scenario)
        self.red_flag = KeptRedFlag(secrets_file.with_name(f"{secrets_file.name}.red-flag"))
        self.links = {car_id: CarLink(car_id, self._set_aside) for car_id in self.pairing.cars}
        self.feed = DashboardFeed(setup.scenario, 0)
        self.prepared = asyncio.Event()  # The worker is ready, or has failed.
        self._run: Run | None = None
        self._changing_run = asyncio.Lock()
        self._viewers = 0
        self._state_json = (0.0, "")
        self.archive = Archive(recordings)
        self._alarms: list[tuple[Path, str | None]] = []

    async def next_run(self, keep_bounds: bool | None = None, drivers: Mapping[str, str] = {}) -> None:
        """Unless told, it keeps the operator's bounds after a failure or a restart, and only then."""
        async with self._changing_run:
            if self._run is not None and self.feed.phase not in ("over", "failed"):
                raise Conflict("The current run is not over. Stop it first.")
            if keep_bounds is None:
                keep_bounds = self.feed.phase != "over"
            bounds = self.bounds.current if keep_bounds else self.bounds.planned
            naming = [inputs.SetDriver(id=car_id, name=name) for car_id, name in drivers.items()]
            for action in naming:
                self._check(action)
            before, scenario = self._run, self.setup.scenario
            if before is not None:
                await asyncio.to_thread(before.stop)
            recorder = await asyncio.to_thread(self.archive.new_recorder, self.setup, self._advisor_name)
            self.feed = feed = DashboardFeed(scenario, self.feed.run.number + 1, self._advisor_name)
            self.prepared.clear()
            for link in self.links.values():
                for app in link.intake.apps.values():
                    app.forget_problems()
            loop = asyncio.get_running_loop()

            def report(message: Report) -> None:
                loop.call_soon_threadsafe(self._on_report, feed, message)

            self.bounds.set(bounds)
            opening = [*self._differences_from_scenario(), *naming]
            for item in opening:
                feed.take_control(item)
            file = self.archive.begin(recorder)
            try:
                self._run = Run(self._launch, opening, file, report)
            except OSError as error:
                file.set_clock(None)
                feed.fail(
                    reason := f"The SUMO worker cannot start ({error.strerror}). Free some space or memory."
                )
                raise InputError(reason) from error
            self._run.set_watched(self._viewers > 0)
            self.archive.close_past()

    async def stop_run(self) -> None:
        async with self._changing_run:
            if self._run is not None:
                await asyncio.to_thread(self._run.stop)

    async def keep_up(self) -> None:
        """Watches the worker, the disk and the secrets, and tells drivers the state while no frames come."""
        while True:
            await asyncio.sleep(UPKEEP_EVERY_S)
            if self._run is not None:
                self._run.check()
            self.archive.close_past()
            self._watch_disk()
            for car_id in self.pairing.revoked_elsewhere():
                self.revoke_car(car_id)
            if self.current_tick() is None:
                self.show_drivers()

    def send(self, items: Sequence[inputs.Input]) -> None:
        if items and self._run is not None:
            self._run.send(items)

    def take(self, arrivals: Sequence[inputs.Arrival]) -> None:
        """A backlog from before this run neither enters nor starts it."""
        self.send(self.archive.file_backlog(arrivals))

    def upload(self, link: CarLink, source: inputs.Source, uploads: Sequence[Upload]) -> None:
        app = link.intake.apps[source]
        corrected = app.correction
        self.take(link.intake.uploaded(source, uploads, time.monotonic(), time.time()))
        if app.correction not in (None, corrected) and self._run is not None:
            self.feed.note(self._run.note("speed_unit", str(app.correction), link.id))
            stderr.print(f"Warning: {link.id}: {app.correction}")

    def control(self, action: inputs.Control) -> None:
        if isinstance(action, inputs.RedFlag):
            self._set_red_flag(action)
            return
        if self.feed.phase in ("over", "failed"):
            raise Conflict("This run is over. Start the next run first.")
        if isinstance(action, inputs.Start) and self.feed.phase == "running":
            raise Conflict("This run has started already.")
        self._check(action)
        if isinstance(action, inputs.SetBounds):
            self.bounds.set(action)
        self.feed.take_control(action)
        self.send([action])

    def add_car(self, car: CarSettings) -> None:
        if car.id in self.links:
            raise Conflict(f"There is a car named {car.id!r} already. Choose another name.")
        if len(self.links) >= MAX_REAL_CARS:
            raise Conflict(f"A session takes at most {MAX_REAL_CARS} real cars. Revoke one first.")
        if car.model is not None and car.model not in self.feed.run.cost_models:
            raise InputError(f"model: use one of {', '.join(self.feed.run.cost_models)}, not {car.model!r}.")
        self._check_fleet([*self.pairing.cars.values(), car], self.feed.run.min_kmh, self.feed.run.max_kmh)
        self.pairing.add(car)
        self.links[car.id] = CarLink(car.id, self._set_aside)
        self.feed.take_control(action := inputs.AddCar(car=car))
        self.send([action])

    def revoke_car(self, car_id: str) -> None:
        self.pairing.revoke(car_id)
        for outbox in self.links.pop(car_id).all_outboxes():
            outbox.close(CLOSE_REVOKED, "The operator has revoked this car.")
        self.send([inputs.RemoveCar(id=car_id)])

    def set_privacy(self, link: CarLink, private: bool) -> None:
        if private != link.intake.private:
            link.intake.private = private
            self.send([inputs.SetPrivacy(id=link.id, private=private)])

    def count_viewer(self, change: int) -> None:
        self._viewers += change
        if self._run is not None:
            self._run.set_watched(self._viewers > 0)

    def show_drivers(self, *only: CarLink) -> None:
        tick = self.current_tick()
        cars = {car.id: car for car in tick.frame.cars} if tick else {}
        for link in only or self.links.values():
            car = cars.get(link.id, CarFrame(link.id, withheld="waiting")) if tick else None
            link.show(self.feed.phase, car, tick.due_s if tick else time.monotonic(), self.red_flag.is_up)

    def state(self) -> State:
        state = self.feed.state(list(self.links), self.current_tick() is not None)
        state.red_flag = self.red_flag.is_up
        if self._run is not None:
            state.health.recording = self._run.recorder.path.name
        for recorder in self.archive.failing:
            state.health.recording_failure = recorder.failure
            state.health.unsaved_samples += recorder.waiting_rows("samples")
        for link in self.links.values():
            state.connections[link.id] = [source for source in ("client", "phone") if link.outboxes[source]]
            state.screens[link.id] = link.screens(time.monotonic())
            state.uploads[link.id] = UploadHealth.of(link.intake.apps.values())
            if link.intake.has_two_phones(time.monotonic()):
                state.uploads[link.id].warnings.append(TWO_PHONES)
        return state

    def update_json(self, cursor: Cursor) -> str:
        made_s, state_json = self._state_json
        if time.monotonic() - made_s > STATE_JSON_GOOD_FOR_S or cursor.run_id != self.feed.run.id:
            self._state_json = _, state_json = time.monotonic(), self.state().model_dump_json()
        return self.feed.update_json(state_json, cursor)

    def current_tick(self) -> Tick | None:
        tick = self.feed.tick
        if tick is None or self.feed.phase != "running" or time.monotonic() - tick.due_s > ADVICE_LIFETIME_S:
            return None
        return tick

    def _set_red_flag(self, action: inputs.RedFlag) -> None:
        """In any phase, and with no help from the worker: cars still roll when a run is over or has hung."""
        if action.on == self.red_flag.is_up:
            return
        self.red_flag.set(action.on)
        self.show_drivers()
        self._state_json = (0.0, "")
        if self._run is not None and self.feed.phase in ("over", "failed"):
            noted = ("red_flag", "Red flag") if action.on else ("red_flag_lifted", "Red flag lifted")
            self.feed.note(self._run.note(*noted))
        else:
            self.send([action])

    def _check(self, action: inputs.Control) -> None:
        if isinstance(action, inputs.SetBounds):
            self._check_fleet(list(self.pairing.cars.values()), action.min_kmh, action.max_kmh)
        if isinstance(action, inputs.SetDriver | inputs.ClearHazard) and action.id not in self.links:
            raise InputError(f"id: there is no car named {action.id!r}. GET /api/cars lists them.")

    def _check_fleet(self, cars: list[CarSettings], min_kmh: float, max_kmh: float) -> None:
        """The checks made at load, for the fleet and bounds as they would now be."""
        scenario = self.setup.scenario
        changes = {
            "cars": [car.model_dump() for car in cars if car.model in (None, *self.feed.run.cost_models)],
            "fleet": {"vehicles": max(scenario.fleet.vehicles - len(scenario.cars) + len(cars), 1)},
            "advice": {"min_kmh": min_kmh, "max_kmh": max_kmh},
        }
        self.setup.changed(changes, "Refused")

    def _differences_from_scenario(self) -> list[inputs.Input]:
        planned, paired = self.setup.scenario.cars, self.pairing.cars
        return [
            *(inputs.RemoveCar(id=car.id) for car in planned if paired.get(car.id) != car),
            *(inputs.AddCar(car=car) for car in paired.values() if car not in planned),
            *(
                inputs.SetPrivacy(id=link.id, private=True)
                for link in self.links.values()
                if link.intake.private
            ),
            *([self.bounds.current] if self.bounds.current != self.bounds.planned else []),
            *([inputs.RedFlag(on=True)] if self.red_flag.is_up else []),
        ]

    def _set_aside(self, arrivals: list[inputs.Arrival]) -> None:
        self.archive.set_aside(self.archive.file_backlog(arrivals))

    def _watch_disk(self) -> None:
        failing = self.archive.failing
        alarms = [(recorder.path, recorder.failure) for recorder in failing]
        if failing and alarms != self._alarms:
            stderr.print(
                f"ALARM: {describe_stake(failing)} so far. Free some space, and keep the server running."
            )
        elif alarms != self._alarms:
            stderr.print(
                f"{', '.join(str(path) for path, _ in self._alarms)}: writing again. Nothing is lost."
            )
        self._alarms = alarms

    def _on_report(self, feed: DashboardFeed, message: Report) -> None:
        if feed is not self.feed:
            return
        match message:
            case Ready():
                feed.phase = "waiting"
            case Tick():
                feed.take(message)
                self._ask_for_terms(message)
            case Failed(reason):
                feed.fail(reason)
                if feed.run.number > 1 or self.prepared.is_set():  # Otherwise the server ends with it.
                    stderr.print(f"ALARM: {reason}")
            case None if feed.phase != "failed":
                feed.phase = "over"
        self.prepared.set()
        self.show_drivers()

    def _ask_for_terms(self, tick: Tick) -> None:
        if tick.frame.round is None or self._launch.advisor is not None:
            return
        algorithm = self.setup.scenario.advice.algorithm
        for car in tick.frame.cars:
            if car.private and car.consensus_kmh is not None and (link := self.links.get(car.id)):
                for outbox in link.outboxes["client"]:
                    outbox.reply(terms_request(algorithm, tick.frame.round, car.consensus_kmh))
