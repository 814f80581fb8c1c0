"""Cars that the session inserts on its route: who they are, how they enter, and what speed they are told."""

import math

import numpy as np

from hil_server.advice.costs import CostCatalogue
from hil_server.advice.stability import MIN_GAP_M
from hil_server.arrays import Floats, Indexes, Mask
from hil_server.core.fleet.interface import NAME_PREFIX, FleetReading
from hil_server.core.fleet.turns import SPREAD_ABOVE, Turns
from hil_server.core.frame import Snapshot, Vehicle
from hil_server.scenario.road_fit import RouteFit
from hil_server.settings import Scenario
from hil_server.simulator.connection import Simulator
from hil_server.simulator.on_route import OnRoute
from hil_server.simulator.start_files import virtual_type_id
from obd_client.sample import KMH_PER_MPS

COMMAND_STEP_KMH = 0.001  # Smaller changes are not worth a call to SUMO.
REACTION_S = 1.0  # SUMO's default time headway.
# The ledger reads SUMO on every step, so of a larger fleet it books a sample.
LARGE_FLEET, SAMPLE = 1000, 200


class InsertedFleet:
    """Arrays have an entry for each virtual car, on the road or not."""

    def __init__(
        self, scenario: Scenario, fit: RouteFit, catalogue: CostCatalogue, simulator: Simulator
    ) -> None:
        self._scenario, self._road, self._simulator = scenario, fit.road, simulator
        self._fit, self._route = fit, OnRoute(fit.road, simulator)
        self._settings = settings = scenario.fleet
        random = np.random.default_rng(scenario.seed)
        self.models: Indexes = random.permutation(catalogue.virtual_models())
        self.size = len(self.models)
        self._bodies = random.permutation(self.size) % len(settings.vehicle_types)
        self._free_kmh = np.minimum(
            random.uniform(*settings.free_speed_kmh, self.size), settings.max_speed_kmh
        )
        # One fixed order, so that raising the share only ever adds drivers.
        self._obedience_rank = random.permutation(self.size)
        self._equipped = random.permutation(self.size) < round(settings.equipped * self.size)
        self.set_compliance(settings.compliance)
        self._names = np.array([f"{NAME_PREFIX}{number}" for number in range(self.size)], dtype=object)
        self._numbers = {name: number for number, name in enumerate(self._names)}
        self._advice_kmh = np.full(self.size, np.nan)
        self._wanted_kmh, self._commanded_kmh = self._free_kmh.copy(), self._free_kmh.copy()
        self._wanted_before_kmh, self._steps_in_round = self._wanted_kmh, 0
        self._ramping: Mask = np.zeros(self.size, dtype=bool)  # By a command that ends with its round.
        self._slowest_kmh, self._fastest_kmh = self._fit.everywhere_kmh.min(), self._fit.everywhere_kmh.max()
        self._road_holds_back = self._too_fast_somewhere()
        self._on_road: Mask = np.zeros(self.size, dtype=bool)
        self._present: tuple[Indexes, list[str]] | None = None
        self._queue: list[int] = []
        self._entering = 0
        self._next_entry_s = 0.0
        self._booked = self._sample()
        self.sampling = max(self.size / max(int(self._booked.sum()), 1), 1.0)
        self._members: tuple[Indexes | None, list[str]] = None, []
        self._turns = Turns(scenario, self.size) if self.size > SPREAD_ABOVE else None
        self._t_s = 0.0
        self._steps_per_action = round((settings.action_step_s or scenario.step_s) / scenario.step_s)
        self._steps_on_road = 0
        self._new_advice = False
        self._released = False

    def set_compliance(self, share: float) -> None:
        self._complies = self._obedience_rank < round(share * self.size)

    def present(self) -> tuple[Indexes, list[str]]:
        """The numbers and SUMO names of the cars on the road."""
        if self._present is None:
            numbers = np.flatnonzero(self._on_road)
            self._present = numbers, self._names[numbers].tolist()
        return self._present

    def members(self) -> list[str]:
        numbers, _ = self.present()
        if numbers is not self._members[0]:
            self._members = numbers, self._names[numbers[self._booked[numbers]]].tolist()
        return self._members[1]

    def model_of(self, name: str) -> int | None:
        number = self._numbers.get(name)
        return int(self.models[number]) if number is not None and self._booked[number] else None

    def free_speeds_kmh(self) -> Floats:
        return self._free_kmh.copy()

    def release(self, t_s: float, real_car_m: float | None) -> None:
        """Lines the cars up ahead of and behind the real car. Those that find no road enter at its start."""
        if self._released:
            return
        self._released, self._next_entry_s = True, t_s
        if self._settings.inflow_interval_s is not None:
            self._queue = list(range(self.size))[::-1]
            return
        route = self._road.route
        lanes = min(len(edge.lane_indexes) for edge in self._road.edges)
        ahead = min(self._scenario.real_car_position - 1, self.size) if self._scenario.cars else self.size
        places = np.arange(self.size)
        if self._scenario.cars:
            places += places >= ahead
        rows = math.ceil((self.size + bool(self._scenario.cars)) / lanes)
        gap_m = min(self._settings.start_gap_m, route.length_m / rows if route.closed else math.inf)
        along_m = (real_car_m or 0.0) + (ahead // lanes - places // lanes) * gap_m
        longest_m = max(body.length_m for body in self._settings.vehicle_types)
        safe_mps = max(gap_m - longest_m - MIN_GAP_M, 0) / REACTION_S
        speeds_mps = np.minimum(
            np.minimum(self._free_kmh, self._fit.rule.allowed_kmh(along_m)) / KMH_PER_MPS, safe_mps
        )
        for number in range(self.size):
            if route.closed or 0 <= along_m[number] < route.length_m - longest_m:
                lane = int((places[number] - ahead) % lanes)  # The real car's place is in the rightmost.
                self._route.put(
                    self._names[number], self._type_id(number), along_m[number], lane, speeds_mps[number]
                )
                self._on_road[number] = True
            else:
                self._queue.insert(0, number)
        self._present = None
        self._send(np.flatnonzero(self._on_road))

    def before_step(self, t_s: float) -> None:
        inflow_s = self._settings.inflow_interval_s
        while self._queue and t_s >= self._next_entry_s - 1e-6 and (inflow_s or not self._entering):
            number = self._queue.pop()
            speed_kmh = min(
                self._wanted_kmh[number], self._settings.max_speed_kmh, self._fit.everywhere_kmh[0]
            )
            self._commanded_kmh[number] = self._wanted_kmh[number]
            self._route.queue_at_start(self._names[number], self._type_id(number), speed_kmh / KMH_PER_MPS)
            self._send(np.array([number]))
            self._entering += 1
            spacing_s = self._settings.start_gap_m / (speed_kmh / KMH_PER_MPS)
            self._next_entry_s = self._next_entry_s + inflow_s if inflow_s else t_s + spacing_s
        self._t_s = t_s
        self._steps_on_road += self._released
        if self._steps_per_action > 1 and 0 < self._steps_on_road <= self._steps_per_action:
            # Cars that enter together would all decide on the same step, for ever.
            self._simulator.act_now(self.present()[1][self._steps_on_road - 1 :: self._steps_per_action])
        self._steps_in_round += 1
        if self._turns is None and (self._new_advice or self._road_holds_back):
            numbers, names = self.present()
            # Where the road may hold cars back they are commanded on every step, and else once a round.
            sudden = self._renew_commands(numbers, names, not self._road_holds_back)
            self._send(numbers[sudden])
            self._new_advice = False

    def after_step(self) -> tuple[Vehicle, ...]:
        for name in self._simulator.entered() if self._entering else ():
            if (number := self._numbers.get(name)) is not None and not self._on_road[number]:
                self._on_road[number], self._present = True, None
                self._entering -= 1
        for name in self._simulator.left():
            if (number := self._numbers.get(name)) is not None:
                self._on_road[number], self._present = False, None
                if self._turns:
                    self._turns.forget(number)
                if self._settings.inflow_interval_s is None:
                    self._queue.insert(0, number)
        if self._turns:
            self._visit(self._turns)
        return ()

    def read(self, aside: bool = False) -> FleetReading:
        """Without an inflow the fleet is fixed, so a car that waits to enter an open road has a row too."""
        present, names = self.present()
        xy_m = np.tile(self._road.route.points_m[0], (self.size, 1))
        speeds_kmh, along_m = self._free_kmh.copy(), np.full(self.size, np.nan)
        xy_m[present], speeds_mps = self._simulator.motion(names) if aside else self._motion()
        speeds_kmh[present] = speeds_mps * KMH_PER_MPS
        if self._scenario.advice.zones or self._road_holds_back:
            along_m[present] = self._route.along_m(names)
        all_count = self._released and self._settings.inflow_interval_s is None
        rows = slice(None) if all_count else present
        return FleetReading(
            numbers=np.arange(self.size)[rows],
            names=self._names[rows],
            on_road=self._on_road[rows].copy(),
            equipped=self._equipped[rows].copy(),
            models=self.models[rows],
            xy_m=xy_m[rows],
            speed_kmh=speeds_kmh[rows],
            along_m=along_m[rows],
            zones=self._fit.zones_at(along_m[rows]),
            advice_kmh=self._advice_kmh[rows],
        )

    def habits(self, reading: FleetReading) -> tuple[Floats, Floats]:
        settings, virtual = self._settings, reading.numbers >= 0
        free_kmh, bodies = (
            np.full(len(virtual), np.mean(settings.free_speed_kmh)),
            np.zeros(len(virtual), np.intp),
        )
        free_kmh[virtual], bodies[virtual] = (
            each[reading.numbers[virtual]] for each in (self._free_kmh, self._bodies)
        )
        return free_kmh, np.array([body.accel_mps2 for body in settings.vehicle_types])[bodies]

    def along_m(self, reading: FleetReading) -> Floats:
        along_m = reading.along_m.copy()
        unread = reading.on_road & np.isnan(along_m)
        along_m[unread] = self._route.along_m(reading.names[unread].tolist())
        return along_m

    def zone_of_avatar(self, name: str, along_m: float) -> int:
        return int(self._fit.zones_at(np.array([self._road.route.wrap(along_m)]))[0])

    def follow(self, reading: FleetReading, advice_kmh: Floats) -> Snapshot:
        """Drivers without advice, and those who ignore it, go at their own speed."""
        self._advice_kmh = np.full(self.size, np.nan)
        self._advice_kmh[reading.numbers] = advice_kmh
        self._wanted_before_kmh, self._steps_in_round = self._wanted_kmh, 0
        self._wanted_kmh = np.where(
            self._complies & ~np.isnan(self._advice_kmh), self._advice_kmh, self._free_kmh
        )
        self._road_holds_back = self._too_fast_somewhere()
        self._new_advice = True
        rows = slice(None) if reading.on_road.all() else reading.on_road
        return self._snapshot(
            reading.numbers[rows], reading.xy_m[rows], reading.speed_kmh[rows], reading.along_m[rows]
        )

    def look(self) -> Snapshot:
        numbers, names = self.present()
        xy_m, speeds_mps = self._simulator.motion(names)
        along_m = self._route.along_m(names) if self._road_holds_back else np.full(len(names), np.nan)
        return self._snapshot(numbers, xy_m, speeds_mps * KMH_PER_MPS, along_m)

    def _snapshot(self, numbers: Indexes, xy_m: Floats, speeds_kmh: Floats, along_m: Floats) -> Snapshot:
        """A car's place along the route is read only where the road may hold it back."""
        unplaced = np.isnan(along_m).any()
        possible_kmh = (
            np.full(len(numbers), self._fastest_kmh) if unplaced else self._fit.rule.allowed_kmh(along_m)
        )
        return Snapshot(numbers, xy_m, speeds_kmh, self._advice_kmh[numbers], possible_kmh)

    def _too_fast_somewhere(self) -> bool:
        """SUMO itself keeps cars to a limit that is the same everywhere."""
        wanted_kmh = np.fmax(self._wanted_kmh, self._advice_kmh).max(initial=0)
        return bool(self._slowest_kmh < min(wanted_kmh, self._fastest_kmh))

    def _motion(self) -> tuple[Floats, Floats]:
        numbers, names = self.present()
        if self._turns is None:
            return self._simulator.motion(names)
        new = self._turns.unread(numbers)
        self._turns.note(self._t_s, new, *self._simulator.motion(self._names[new].tolist()))
        return self._turns.motion_at(self._t_s, numbers)

    def _visit(self, turns: Turns) -> None:
        present, all_names = self.present()
        turn = turns.rows_at(self._t_s, present)
        numbers, names = present[turn], all_names[turn]
        sudden = self._renew_commands(numbers, names, True)
        commands_mps = np.where(sudden, self._commanded_kmh[numbers] / KMH_PER_MPS, np.nan)
        turns.note(self._t_s, numbers, *self._simulator.visit(names, commands_mps))

    def _renew_commands(self, numbers: Indexes, names: list[str], for_a_round: bool) -> Mask:
        """A car reaches new advice evenly over a round: in one jump, coasting would be holding and braking.

        Returns which cars have yet to be sent a speed to take at once.
        """
        scenario, wanted_kmh = self._scenario, self._wanted_kmh[numbers]
        holds_s = scenario.advice.interval_s if for_a_round else scenario.step_s
        if not for_a_round and (to_go := 1 - self._steps_in_round / scenario.steps_per_round) > 0:
            wanted_kmh = wanted_kmh + to_go * (self._wanted_before_kmh[numbers] - wanted_kmh)
        speeds_kmh = wanted_kmh
        if self._road_holds_back:
            reach_m = wanted_kmh / KMH_PER_MPS * (holds_s + (self._steps_per_action - 1) * scenario.step_s)
            allowed_kmh = self._fit.smoothly_allowed_kmh(self._route.along_m(names), reach_m)
            speeds_kmh = np.minimum(wanted_kmh, allowed_kmh)
        changed: Mask = np.abs(speeds_kmh - self._commanded_kmh[numbers]) > COMMAND_STEP_KMH
        self._commanded_kmh[numbers[changed]] = speeds_kmh[changed]
        if scenario.steps_per_round == 1:
            return changed
        ramping = changed & (speeds_kmh == wanted_kmh) & for_a_round
        sudden: Mask = (changed | self._ramping[numbers]) & ~ramping
        self._ramping[numbers] = ramping
        if for_a_round:
            ramped = self._names[numbers[ramping]].tolist()
            self._route.ramp_speeds(ramped, speeds_kmh[ramping] / KMH_PER_MPS, holds_s)
        return sudden

    def _sample(self) -> Mask:
        """Spread evenly over the cost models, and within each over the drivers' readiness to follow."""
        if self.size <= LARGE_FLEET:
            return np.ones(self.size, bool)
        places = ((np.arange(SAMPLE) + 0.5) * self.size / SAMPLE).astype(np.intp)
        return np.isin(np.arange(self.size), np.lexsort((self._obedience_rank, self.models))[places])

    def _send(self, numbers: Indexes) -> None:
        names = self._names[numbers].tolist()
        self._simulator.command_speeds(names, self._commanded_kmh[numbers] / KMH_PER_MPS)

    def _type_id(self, number: int) -> str:
        return virtual_type_id(self.models[number], self._bodies[number])
