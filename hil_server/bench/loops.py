"""The loops that are compared. Each yields the time of every tick; all drive one fleet on one road."""

import gc
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from itertools import count
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from hil_server.advice.costs import CostCatalogue
from hil_server.advice.stability import stable_fleet_mu
from hil_server.arrays import Floats
from hil_server.core.fleet import fleet_for
from hil_server.core.fleet.inserted import InsertedFleet
from hil_server.core.inputs import Arrival
from hil_server.core.session import Session
from hil_server.demo.simulated_car import SimulatedCar
from hil_server.demo.town import town_setup
from hil_server.experiments.outcome import PAPER_ETA
from hil_server.experiments.roads import HIGHWAY_LIMIT_KMH, ring
from hil_server.live.dashboard_feed import Cursor, DashboardFeed
from hil_server.live.ticks import Tick, run_tick
from hil_server.recording.writer import Recorder
from hil_server.scenario.loading import Keys, Setup, overlay
from hil_server.simulator.connection import Simulator
from obd_client.sample import KMH_PER_MPS

LANES = 4
GAP_M = 50.0
SHORTEST_RING_M = 1000.0

Loop = Generator[float, None, None]


def bench_setup(vehicles: int, changes: Keys) -> Setup:
    """With the paper's small η the advice keeps moving, so cars need new commands in every round."""
    keys = {
        "name": "Benchmark",
        "duration_s": "open",
        "fleet": {"vehicles": vehicles, "free_speed_kmh": (60, 80), "start_gap_m": GAP_M},
        "advice": {"algorithm": "paper", "eta": PAPER_ETA, "radio_range_m": 250, "start_s": 0},
    }
    road = ring(max(vehicles * GAP_M / LANES, SHORTEST_RING_M), LANES)
    return Setup.checked(overlay(keys, changes), road, "bench")


def town_bench_setup(demand: float, changes: Keys | None = None) -> Setup:
    """The demo's town, with its demand multiplied."""
    keys = {"duration_s": "open", "advice": {"start_s": 0}, "fleet": {"demand": demand}}
    return town_setup(keys, changes)


def _keep_to_one_core() -> None:
    """The cores of a shared machine differ in speed from minute to minute."""
    if sys.platform == "linux":
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])


def _live_loop(setup: Setup, watched: bool) -> Loop:
    """All that a live tick costs the worker and the server together, here in one process."""
    _keep_to_one_core()
    scenario, driver = setup.scenario, SimulatedCar(setup)
    feed, cursor = DashboardFeed(scenario, 1), Cursor()
    with (
        tempfile.TemporaryDirectory(prefix="sumo-hil-") as folder,
        Recorder(Path(folder) / "bench.sqlite", setup) as recorder,
        Session(setup) as session,
    ):
        gc.freeze()  # As the worker does.
        while True:
            t_s = session.t_s
            arrival = Arrival(scenario.cars[0].id, "client", driver.sample(t_s), t_s, t_s)
            started_s = time.perf_counter()
            sent = pickle.dumps(run_tick(session, scenario, [arrival], t_s, watched), pickle.HIGHEST_PROTOCOL)
            tick: Tick = pickle.loads(sent)
            feed.take(tick)
            recorder.add(tick.frame, tick.used, tick.tick_ms, tick.overrun)
            if watched:
                feed.update_json(
                    feed.state([car.id for car in scenario.cars], True).model_dump_json(), cursor
                )
            yield time.perf_counter() - started_s
            driver.drive(scenario.step_s, tick.frame.cars[0])


def live_loop(setup: Setup) -> Loop:
    return _live_loop(setup, watched=False)


def watched_loop(setup: Setup) -> Loop:
    return _live_loop(setup, watched=True)


def flat_out_loop(setup: Setup) -> Loop:
    """A step of a recorded run with no real car, as `api.simulate` and a replay take it."""
    _keep_to_one_core()
    with (
        tempfile.TemporaryDirectory(prefix="sumo-hil-") as folder,
        Recorder(Path(folder) / "bench.sqlite", setup) as recorder,
        Session(setup) as session,
    ):
        while True:
            started_s = time.perf_counter()
            recorder.add(session.step(), ())
            yield time.perf_counter() - started_s


class _Uncommanded(Simulator):
    def command_speeds(self, names: Sequence[str], speeds_mps: Floats) -> None:
        """A speed command makes SUMO's own step dearer, which would flatter the comparison."""
        for name, speed_mps in zip(names, speeds_mps.tolist(), strict=True):
            self.connection.vehicle.setSpeedFactor(name, speed_mps * KMH_PER_MPS / HIGHWAY_LIMIT_KMH)


def bare_loop(setup: Setup) -> Loop:
    """SUMO's step through libsumo, with the cars at their own speeds and nothing read or commanded."""
    _keep_to_one_core()
    setup = setup.changed({"cars": []}, "bench")
    with closing(_Uncommanded(setup, "libsumo")) as simulator:
        fleet_for(setup, CostCatalogue(setup.scenario), simulator).release(0.0, None)
        while True:
            started_s = time.perf_counter()
            simulator.step()
            yield time.perf_counter() - started_s


def traci_loop(setup: Setup) -> Loop:
    """Algorithm 1 as a careful researcher would script it: subscriptions, NumPy, a k-d tree, no recording."""
    from traci.constants import VAR_POSITION, VAR_SPEED

    setup = setup.changed({"cars": []}, "bench")
    advice, catalogue = setup.scenario.advice, CostCatalogue(setup.scenario)
    with closing(Simulator(setup, "traci")) as simulator:
        fleet, vehicle = fleet_for(setup, catalogue, simulator), simulator.connection.vehicle
        assert isinstance(fleet, InsertedFleet)
        fleet.release(0.0, None)
        _, names = fleet.present()
        for name in names:
            vehicle.subscribe(name, (VAR_POSITION, VAR_SPEED))
        curves, advice_kmh = catalogue.curves.select(fleet.models), fleet.free_speeds_kmh()
        mu = stable_fleet_mu(catalogue, advice) / fleet.size
        for step in count():
            started_s = time.perf_counter()
            simulator.step()
            if step % setup.scenario.steps_per_round == 0:
                results = vehicle.getAllSubscriptionResults()
                curves.cost(np.array([results[name][VAR_SPEED] for name in names]) * KMH_PER_MPS).sum()
                tree = cKDTree([results[name][VAR_POSITION] for name in names])
                one, other = tree.query_pairs(advice.radio_range_m, output_type="ndarray").T
                apart_kmh = advice_kmh[other] - advice_kmh[one]
                pull_kmh = np.bincount(one, apart_kmh, fleet.size) - np.bincount(other, apart_kmh, fleet.size)
                advice_kmh = advice_kmh + PAPER_ETA * pull_kmh - mu * curves.slope(advice_kmh).sum()
                simulator.command_speeds(names, advice_kmh / KMH_PER_MPS)
            yield time.perf_counter() - started_s


def pinned_traci_loop(setup: Setup) -> Loop:
    """The same script with its SUMO on one core, where waking the other costs less than across two."""
    _keep_to_one_core()
    return traci_loop(setup)


LoopMaker = Callable[[Setup], Loop]
