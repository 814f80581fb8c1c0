"""Times loops in turns, each in a process of its own, so that a noisy machine slows them all alike."""

import multiprocessing
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from multiprocessing.connection import Connection
from statistics import median
from typing import NamedTuple

import psutil

from hil_server.bench.loops import LoopMaker
from hil_server.scenario.loading import Setup
from hil_server.settings import Scenario
from obd_client.errors import InputError
from sumo_net.road import open_map
from sumo_net.street_map import RoadData

WARM_UP_ROUNDS = 3


class Timing(NamedTuple):
    tick_ms: float  # The mean over an advice round; the median of the rounds.
    memory_mb: float  # Taken from the start of SUMO on.


def _time_rounds(make_loop: LoopMaker, scenario: Scenario, road: RoadData, pipe: Connection) -> None:
    setup, process = Setup(scenario, open_map(road)), psutil.Process()
    with suppress(ImportError):
        import libsumo  # noqa: F401  (Its code is no part of what a fleet takes.)
    before_bytes = process.memory_info().rss
    with suppress(EOFError, KeyboardInterrupt), closing(make_loop(setup)) as loop:
        while pipe.recv():
            ticks_ms = [next(loop) * 1000 for _ in range(scenario.steps_per_round)]
            memory_mb = (process.memory_info().rss - before_bytes) / 1e6
            pipe.send(Timing(sum(ticks_ms) / len(ticks_ms), memory_mb))


def side_by_side(
    loops: Mapping[str, tuple[LoopMaker, Setup]],
    rounds: int,
    report: Callable[[float], None],
    warm_up: int = WARM_UP_ROUNDS,
) -> dict[str, Timing]:
    context = multiprocessing.get_context("spawn")
    pipes, processes = {}, []
    timings: dict[str, list[Timing]] = {name: [] for name in loops}
    try:
        for name, (make_loop, setup) in loops.items():
            pipes[name], far_end = context.Pipe()
            processes.append(
                context.Process(
                    target=_time_rounds, args=(make_loop, setup.scenario, setup.map.data, far_end)
                )
            )
            processes[-1].start()
            far_end.close()
        for done in range(warm_up + rounds):
            for name, pipe in pipes.items():
                pipe.send(True)
                timings[name].append(pipe.recv())
            report((done + 1) / (warm_up + rounds))
    except (EOFError, OSError) as error:
        raise InputError(
            "A benchmark process died, perhaps for want of memory. Try fewer --vehicles."
        ) from error
    finally:
        for pipe in pipes.values():
            pipe.close()
        for process in processes:
            process.join()
    return {name: Timing(*map(median, zip(*runs[warm_up:], strict=True))) for name, runs in timings.items()}
