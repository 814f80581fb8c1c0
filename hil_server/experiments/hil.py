"""The 30-car run with a real car in seventh place, driven by a simulated driver or by a log."""

from collections.abc import Iterator

import numpy as np

from hil_server.core.frame import Frame
from hil_server.core.session import Session
from hil_server.demo.closed_loop import driven
from hil_server.demo.driver import Driver
from hil_server.demo.simulated_car import SimulatedCar
from hil_server.experiments.fleet_history import collect, column, final_advice, moving_average
from hil_server.experiments.outcome import Comparison, Outcome, Plan, rows_of
from hil_server.experiments.sweep import Result
from hil_server.experiments.switch_on import BEFORE_AND_AFTER, SwitchOn
from hil_server.replay.script import log_script, play
from hil_server.scenario.loading import Keys, Setup
from obd_client.console import stderr
from obd_client.errors import InputError
from obd_client.logs import read_log
from sumo_net.from_line.bundled import default_circuit

WINDOW_STEPS = 20
SHORTEST_LOG_S = 30.0


def driven_frames(setup: Setup, advisor: str | None = None) -> Iterator[Frame]:
    """The loop closed through a simulated driver, who reports once a round as in the paper."""
    car = SimulatedCar(setup, Driver(sample_interval_s=setup.scenario.advice.interval_s))
    with Session(setup, advisor=advisor) as session:
        yield from (frame for frame, _ in driven(session, setup.scenario, car))


def run_hil(keys: Keys, advisor: str | None = None) -> Result:
    return collect(driven_frames(Setup.checked(keys, default_circuit(), "experiment"), advisor))


def _series(plan: Plan) -> Result:
    keys = {"seed": plan.seed, "advice": plan.advice()}
    if plan.log is None:
        return plan.sweep.run("hil", [plan.job(run_hil, keys)])[0]
    log = read_log(plan.log, plan.log_options)
    if log.duration_s < SHORTEST_LOG_S:
        raise InputError(
            f"{plan.log}: lasts {log.duration_s:.0f} s. Use one of {SHORTEST_LOG_S:g} s or more."
        )
    script = log_script(log, plan.log, None, keys, plan.advisor)
    for warning in script.warnings:
        stderr.print(f"Warning: {warning}")
    return collect(frame for frame, _ in play(script))


def hil(plan: Plan) -> Outcome:
    series = _series(plan)
    change = SwitchOn.of(series)
    plan.write_csv("series", rows_of(series))
    times_s, speed_kmh, advice_kmh = (
        column(series, name) for name in ("t_s", "car_speed_kmh", "car_advice_kmh")
    )
    title = f"30 cars, one of them {'from a log' if plan.log else 'a simulated driver'} ({plan.algorithm})"
    with plan.figure("hil", title, "Time (s)", "Fleet CO2 (g/km)", "Real car (km/h)") as (cost, car):
        change.draw(series, cost, car)
        car.plot(times_s, speed_kmh, alpha=0.4, label="speed")
        car.plot(
            times_s,
            moving_average(speed_kmh, WINDOW_STEPS),
            color="C0",
            label=f"mean of {WINDOW_STEPS} steps",
        )
        car.plot(times_s, advice_kmh, color="C1", label="advice")
    apart_kmh = np.abs(speed_kmh - advice_kmh)[~np.isnan(advice_kmh)]
    followed = f"{apart_kmh.mean():.1f} km/h from it on average" if len(apart_kmh) else "got no advice"
    final, final_text = final_advice(series)
    rows = [
        Comparison("Fleet before switch-on", f"{change.before.fleet_per_km:.0f} g/km", "4323 g/km"),
        Comparison("Fleet at the end", f"{change.after.fleet_per_km:.0f} g/km", "4253 g/km"),
        change.beside_sumo("Saving for each km driven"),
        Comparison("Final advice", final_text),
        Comparison("The driver and the advice", followed, "roughly followed"),
    ]
    return Outcome(rows, {**change.result(), **final}, BEFORE_AND_AFTER)
