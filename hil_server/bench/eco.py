"""What the eco advisor costs: a whole plan, and a round."""

import math
import time
from collections import deque
from contextlib import closing
from statistics import median

import numpy as np

from hil_server.advice.costs import CostCatalogue
from hil_server.advice.eco.on_route import course_of
from hil_server.advice.eco.profile import plan_for
from hil_server.core.fleet import fleet_for
from hil_server.core.rounds import Rounds
from hil_server.experiments.roads import ORIGIN
from hil_server.scenario.loading import Setup
from hil_server.simulator.connection import Simulator
from obd_client.cost import REFERENCE_RATE
from obd_client.eco_terms import weights_of
from sumo_net.from_line.build import build_road

VEHICLES = 1000
RADIUS_M, SWAY_M, BENDS = 2660.0, 60.0, 40  # About 20 km, with bends for 50 km/h.
SLOWER = 1.2  # The plan's time, over that of driving flat out.


def rounds_ms(setup: Setup, rounds: int) -> tuple[list[float], int]:
    """The CPU time of each whole round, from reading SUMO to handing out the advice, and its last fleet."""
    setup = setup.changed({"cars": [], "advice": {"algorithm": "eco"}}, "bench")
    scenario, catalogue, times_ms, vehicles = setup.scenario, CostCatalogue(setup.scenario), [], 0
    with closing(Simulator(setup, "libsumo")) as simulator:
        fleet = fleet_for(setup, catalogue, simulator)
        advice = Rounds(setup, catalogue, fleet, simulator, None)
        fleet.release(0.0, None)
        for step in range(rounds * scenario.steps_per_round):
            fleet.before_step(t_s := step * scenario.step_s)
            simulator.step()
            fleet.after_step()
            if step % scenario.steps_per_round == 0:
                started_s = time.process_time()
                vehicles = advice.run(t_s, True, {}).figures.vehicles
                times_ms.append(1000 * (time.process_time() - started_s))
    return times_ms, vehicles


def measure_eco(vehicles: int, rounds: int) -> tuple[dict[str, object], str]:
    angles = np.linspace(0, math.tau, 2000, endpoint=False)
    points = (RADIUS_M + SWAY_M * np.sin(BENDS * angles)) * np.exp(1j * angles)
    road = build_road(np.column_stack([points.real, points.imag]), ORIGIN, True, 2)
    setup = Setup.checked({"fleet": {"vehicles": min(vehicles, VEHICLES)}}, road, "bench")
    route, advice = setup.fit.profile(), setup.scenario.advice
    assert route is not None
    started_s = time.process_time()
    course = course_of(route, advice.min_kmh, advice.max_kmh, 1.2)
    lap_s = SLOWER * float(course.times_s(course.flat_out_mps()).sum())
    deque(plan_for(course, weights_of(REFERENCE_RATE), lap_s), maxlen=0)
    plan_ms = 1000 * (time.process_time() - started_s)
    times_ms, vehicles = rounds_ms(setup, 2 * rounds)
    result = {"eco_plan_ms": plan_ms, "eco_round_ms": median(times_ms), "eco_longest_round_ms": max(times_ms)}
    return dict(result), (
        f"Eco, {route.length_m / 1000:.0f} km of bends   plan {plan_ms:.0f} ms; "
        f"a round for {vehicles:,} cars {median(times_ms):.1f} ms, "
        f"at most {max(times_ms):.0f} ms while it plans"
    )
