"""What the simulated driver saves, and how many laps a real study needs to show that."""

import math
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from scipy.special import nctdtr, stdtrit

from hil_server.advice.advisors import OwnAdvisor, advisor_name
from hil_server.analysis.intervals import CONFIDENCE, Change
from hil_server.analysis.real_cars.study import Study, balanced_change, studies_of
from hil_server.arrays import Floats, Mask
from hil_server.core.session import Session
from hil_server.demo.closed_loop import driven
from hil_server.demo.driver import Driver
from hil_server.demo.simulated_car import SimulatedCar
from hil_server.jobs.job import JobWarning, Progress
from hil_server.recording.reader import Recording
from hil_server.recording.writer import Recorder
from hil_server.scenario.loading import Setup
from obd_client.errors import InputError

POWER = 0.8
BLOCK_LAPS = 4  # On, off, off, on: two pairs, one in each order.
FEWEST_LAPS, MOST_LAPS, REHEARSED_LAPS = 8, 400, 8
ASSUMED_SCATTER_PCT = 5.0  # A guess, as no real car has driven a study yet.
FEWEST_DEGREES = 3  # Of freedom, for a scatter from a recording.
CRAWL_MPS = 2.0  # A rehearsal that is slower than this on average is given up.


class Scatter(NamedTuple):
    """The standard deviation of one lap's fuel per km."""

    pct: float
    source: str


@dataclass
class TripLog:
    """The simulated car's totals at each round."""

    t_s: list[float] = field(default_factory=list)
    along_m: list[float] = field(default_factory=list)
    cost: list[float] = field(default_factory=list)

    def add(self, t_s: float, car: SimulatedCar) -> None:
        self.t_s.append(t_s)
        self.along_m.append(car.along_m)
        self.cost.append(car.cost - car.kinetic_cost)


def trip_changes_pct(
    advised: TripLog, control: TripLog, from_s: float, lap_m: float | None
) -> tuple[float, float] | None:
    """In cost and in time, over the same stretch of road: whole laps, if there is one."""
    logs = advised, control
    from_m = max(float(np.interp(from_s, log.t_s, log.along_m)) for log in logs)
    length_m = min(log.along_m[-1] for log in logs) - from_m
    if lap_m and length_m >= lap_m:
        length_m -= length_m % lap_m

    def used(log: TripLog) -> list[float]:
        ends_m = from_m, from_m + length_m
        return [float(np.diff(np.interp(ends_m, log.along_m, each))[0]) for each in (log.cost, log.t_s)]

    (cost, time_s), (control_cost, control_s) = used(advised), used(control)
    if length_m <= 0 or control_cost <= 0:
        return None
    return 100 * (cost / control_cost - 1), 100 * (time_s / control_s - 1)


def rehearse_study(
    setup: Setup, advisor: OwnAdvisor | None, driver: Driver, progress: Progress
) -> dict[str, Any]:
    """Drives and analyses a short study just as a real one is: recorded, and by the measured fuel."""
    car, length_m = SimulatedCar(setup, driver), (REHEARSED_LAPS + 1) * (setup.map.lap_m or 0)
    with tempfile.TemporaryDirectory(prefix="sumo-hil-") as folder:
        path = Path(folder, "study.sqlite")
        with (
            Session(setup, advisor=advisor) as session,
            Recorder(path, setup, advisor_name(advisor)) as recorder,
        ):
            for frame, used in driven(session, setup.scenario, car):
                recorder.add(frame, used)
                for event in frame.events:
                    if event.kind == "advisor_failed":
                        warnings.warn(event.text, JobWarning, stacklevel=1)
                if frame.step % 100 == 0:
                    progress(min(car.along_m / length_m, 1))
                if (frame.cars[0].lap or 0) > REHEARSED_LAPS:
                    break
                if frame.t_s * CRAWL_MPS > length_m:
                    raise InputError(f"the driver did not finish {REHEARSED_LAPS} laps in {frame.t_s:.0f} s")
        with Recording(path) as recording:
            studies = studies_of(recording)
    pairs = [asdict(pair) for study in studies for pair in study.pairs]
    return {"pairs": pairs, "doubt_pct": max(map(_doubt_pct, studies), default=0.0)}


def _doubt_pct(study: Study) -> float:
    """What a study's interval allows for beyond the spread of its pairs, as a scatter of laps."""
    if study.change is None or study.change.interval_pct is None:
        return 0.0
    pairs = [asdict(pair) for pair in study.pairs]
    plain = balanced_change(*_changes_pct(pairs, "on", "off"))
    assert plain.interval_pct is not None
    squared = (study.change.interval_pct[1] - study.change.pct) ** 2 - (
        plain.interval_pct[1] - plain.pct
    ) ** 2
    return math.sqrt(max(squared, 0) * len(pairs) / 2) / _critical_t(len(pairs))


def _changes_pct(pairs: Sequence[dict[str, Any]], on_key: str, off_key: str) -> tuple[Floats, Mask]:
    """Of each pair, and whether the advice came first in it."""
    on, off, on_first = (np.array([pair[key] for pair in pairs]) for key in (on_key, off_key, "on_first"))
    return 100 * (on - off) / off.mean(), on_first


def _critical_t(pairs: int) -> float:
    return float(stdtrit(pairs - 1, (1 + CONFIDENCE) / 2))


class Forecast(NamedTuple):
    change: Change  # That a study should measure.
    time_change: Change
    scatter: Scatter
    simulated_scatter_pct: float
    laps: int | None  # None if no saving is expected, or it is too small to show.
    cautious_laps: int | None  # For the smallest saving within the interval.


def forecast(rehearsed: Sequence[dict[str, Any]], given: Scatter | None) -> Forecast | None:
    """From what `rehearse_study` gave for each seed."""
    pairs = [pair for study in rehearsed for pair in study["pairs"]]
    if len({pair["on_first"] for pair in pairs}) < 2 or sum(pair["off"] for pair in pairs) <= 0:
        return None
    changes_pct, on_first = _changes_pct(pairs, "on", "off")
    change = balanced_change(changes_pct, on_first)
    simulated_pct = float(changes_pct.std(ddof=1)) / math.sqrt(2)
    scatter = given or max(Scatter(ASSUMED_SCATTER_PCT, "assumed"), Scatter(simulated_pct, "simulated"))
    noise_pct = math.sqrt(scatter.pct**2 + fmean(study["doubt_pct"] ** 2 for study in rehearsed))
    smallest_pct = change.interval_pct[1] if change.interval_pct else 0.0
    laps = (laps_to_show(-pct, noise_pct) for pct in (change.pct, smallest_pct))
    time_change = balanced_change(*_changes_pct(pairs, "on_s", "off_s"))
    return Forecast(change, time_change, scatter, simulated_pct, *laps)


def chance_of_showing(saving_pct: float, scatter_pct: float, laps: int) -> float:
    """That the interval of `balanced_change` lies below zero. With both orders alike, it is a t test."""
    pairs = laps // 2
    signal = saving_pct / (max(scatter_pct, 1e-6) * math.sqrt(2 / pairs))
    return 1 - float(nctdtr(pairs - 1, min(signal, 30), _critical_t(pairs)))


def laps_to_show(saving_pct: float, scatter_pct: float) -> int | None:
    blocks = range(FEWEST_LAPS, MOST_LAPS + 1, BLOCK_LAPS) if saving_pct > 0 else ()
    return next((laps for laps in blocks if chance_of_showing(saving_pct, scatter_pct, laps) >= POWER), None)


def scatter_of(choice: float | Path | None) -> Scatter | None:
    """A figure in per cent, or a recording of laps with measured consumption."""
    if choice is None:
        return None
    if not isinstance(choice, Path):
        if not 0 < choice <= 100:
            raise InputError(f"scatter: {choice!r} is no percentage above 0. Try {ASSUMED_SCATTER_PCT:g}.")
        return Scatter(float(choice), "given")
    with Recording(choice) as recording:
        studies = studies_of(recording)
    # Each car's laps in each state of the advice scatter about a mean of their own.
    groups = [
        [cost for on, cost in study.laps if on == state] for study in studies for state in (False, True)
    ]
    shares = [np.array(costs) / np.mean(costs) - 1 for costs in groups if costs and np.mean(costs) > 0]
    if (degrees := sum(len(each) - 1 for each in shares)) < FEWEST_DEGREES:
        raise InputError(
            f"{choice}: has {sum(map(len, shares))} whole laps with measured fuel or energy, too few for a "
            f"scatter. Give a recording with {FEWEST_DEGREES + 2} or more, or a figure such as --scatter 5."
        )
    scatter_pct = 100 * math.sqrt(sum(float(each @ each) for each in shares) / degrees)
    return Scatter(scatter_pct, f"{sum(map(len, shares))} laps of {choice.name}")
