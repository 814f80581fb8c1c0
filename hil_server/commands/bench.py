"""`hil bench`."""

from statistics import median
from typing import Annotated

import typer

from hil_server.bench.eco import measure_eco, rounds_ms
from hil_server.bench.load import DASHBOARDS, SAMPLES_PER_S, measure_load
from hil_server.bench.loops import (
    bare_loop,
    bench_setup,
    flat_out_loop,
    live_loop,
    pinned_traci_loop,
    town_bench_setup,
    traci_loop,
    watched_loop,
)
from hil_server.bench.matching import measure_matching
from hil_server.bench.runs import measure_runs
from hil_server.bench.side_by_side import side_by_side
from hil_server.settings import MAX_REAL_CARS, MAX_VEHICLES
from obd_client.console import JsonFlag, print_result, progress
from obd_client.errors import InputError

SCALE_SIZES = (1_000, 5_000, 20_000, 50_000)
FINE_STEP_S = 0.1
TOWN_FILLS_IN_ROUNDS = 240
TOWN_DEMANDS = (1, 2)  # A real car costs the same in any town, so the ratio depends on the traffic.
WHOLE_FLEET_RANGE = {"eta": "equal", "radio_range_m": 1e9}

Measured = tuple[dict[str, object], str]


def _ticks(vehicles: int, rounds: int) -> Measured:
    coarse, fine = bench_setup(vehicles, {"step_s": 1}), bench_setup(vehicles, {"step_s": FINE_STEP_S})
    with progress("1 s step") as report:
        loops = {"tick": (live_loop, coarse), "sumo": (bare_loop, coarse), "traci": (traci_loop, coarse)}
        loops["pinned"] = pinned_traci_loop, coarse
        tick, sumo, traci, pinned = (
            timing.tick_ms for timing in side_by_side(loops, rounds, report).values()
        )
    with progress("0.1 s step") as report:
        loops = {"tick": (watched_loop, fine), "sumo": (bare_loop, fine)}
        fine_tick, fine_sumo = (timing.tick_ms for timing in side_by_side(loops, rounds, report).values())
    eco, eco_text = measure_eco(vehicles, rounds)
    result: dict[str, object] = {
        "vehicles": vehicles,
        "tick_ms": tick,
        "sumo_step_ms": sumo,
        "traci_tick_ms": traci,
        "tick_vs_sumo_step": tick / sumo,
        "speedup_vs_traci": traci / tick,
        "speedup_vs_pinned_traci": pinned / tick,
        "fine_tick_ms": fine_tick,
        "fine_sumo_step_ms": fine_sumo,
        "fine_tick_vs_sumo_step": fine_tick / fine_sumo,
        **eco,
    }
    return result, (
        f"{vehicles:,} vehicles, Algorithm 1, recording on\n"
        f"1 s step                tick {tick:.1f} ms = {tick / sumo:.2f} × SUMO's {sumo:.1f} ms\n"
        f"TraCI, subscriptions    tick {traci:.1f} ms = {traci / tick:.1f} × ours\n"
        f"  pinned to one core    tick {pinned:.1f} ms = {pinned / tick:.1f} × ours\n"
        f"0.1 s step, dashboard   tick {fine_tick:.1f} ms = {fine_tick / fine_sumo:.2f} × "
        f"SUMO's {fine_sumo:.1f} ms\n{eco_text}"
    )


def _town(rounds: int) -> Measured:
    rows, lines = [], ["The demo's town with a roaming car, 0.1 s step, recording on"]
    for demand in TOWN_DEMANDS:
        setup = town_bench_setup(demand)
        with progress(f"Town, {demand} × its demand") as report:
            loops = {"tick": (live_loop, setup), "sumo": (bare_loop, setup)}
            timings = side_by_side(loops, rounds, report, TOWN_FILLS_IN_ROUNDS)
        tick, sumo = (timing.tick_ms for timing in timings.values())
        rows.append(
            {"demand": demand, "tick_ms": tick, "sumo_step_ms": sumo, "tick_vs_sumo_step": tick / sumo}
        )
        lines.append(f"{demand} × its demand   tick {tick:.2f} ms = {tick / sumo:.2f} × SUMO's {sumo:.2f} ms")
    flat_out = []
    for step_s in (FINE_STEP_S, 1.0):
        setup = town_bench_setup(TOWN_DEMANDS[0], {"step_s": step_s, "cars": []})
        with progress(f"Town, flat out at {step_s:g} s") as report:
            loops = {"run": (flat_out_loop, setup), "sumo": (bare_loop, setup)}
            timings = side_by_side(loops, rounds, report, TOWN_FILLS_IN_ROUNDS)
        ours, sumo = (timing.tick_ms for timing in timings.values())
        flat_out.append({"step_s": step_s, "step_ms": ours, "sumo_step_ms": sumo, "vs_sumo": ours / sumo})
        lines.append(
            f"Flat out, {step_s:g} s step   {ours:.2f} ms = {ours / sumo:.2f} × SUMO's {sumo:.2f} ms"
        )
    times_ms, vehicles = rounds_ms(town_bench_setup(TOWN_DEMANDS[0]), 4 * rounds)
    lines.append(f"An eco round for {vehicles} cars   {median(times_ms):.1f} ms")
    matching, matching_text = measure_matching()
    result = {"towns": rows, "flat_out": flat_out, "eco_round_ms": median(times_ms), **matching}
    return result, "\n".join([*lines, matching_text])


def _scale(rounds: int) -> Measured:
    rows = []
    lines = ["vehicles   µs a car: ours, all in range, SUMO   kB a car: ours, SUMO"]
    for vehicles in SCALE_SIZES:
        setup = bench_setup(vehicles, {"step_s": 1})
        all_in_range = setup.changed({"advice": WHOLE_FLEET_RANGE}, "bench")
        loops = {
            "tick": (live_loop, setup),
            "all_in_range": (live_loop, all_in_range),
            "sumo": (bare_loop, setup),
        }
        with progress(f"{vehicles:,} vehicles") as report:
            timings = side_by_side(loops, rounds, report)
        row = {f"{name}_us": timing.tick_ms * 1000 / vehicles for name, timing in timings.items()}
        row |= {f"{name}_kb": timings[name].memory_mb * 1000 / vehicles for name in ("tick", "sumo")}
        rows.append({"vehicles": vehicles, **row})
        lines.append(f"{vehicles:>8,}" + "".join(f"{value:>12.1f}" for value in row.values()))
    return {"sizes": rows}, "\n".join(lines)


def _live(vehicles: int, cars: int, step_s: float, action_step_s: float | None, seconds: float) -> Measured:
    setup = bench_setup(
        vehicles + cars,
        {
            "step_s": step_s,
            "fleet": {"action_step_s": action_step_s},
            "cars": [{"id": f"car{n}"} for n in range(cars)],
            "advice": {"eta": "equal"},
        },
    )
    with progress("Live") as report:
        result = measure_load(setup, seconds, report)
    return result, (
        f"{vehicles:,} virtual cars, {cars} real at {SAMPLES_PER_S} Hz, "
        f"{DASHBOARDS} dashboards, {step_s:g} s step\n"
        f"Sample to display   median {result['latency_p50_ms']:.0f} ms, "
        f"p99 {result['latency_p99_ms']:.0f} ms\n"
        f"Overruns            {result['overrun_pct']:.2f} % of {result['steps']} steps\n"
        f"Memory over time    {', '.join(f'{mb:.0f}' for mb in result['memory_mb'])} MB"
    )


def bench_command(
    vehicles: Annotated[
        int | None, typer.Option(min=2, max=MAX_VEHICLES - MAX_REAL_CARS, help="5,000; with --live 1,000.")
    ] = None,
    rounds: Annotated[int, typer.Option(min=1, max=1000, help="Advice rounds to time.")] = 15,
    scale: Annotated[
        bool, typer.Option("--scale", help="Time and memory a car, 1,000 to 50,000 cars.")
    ] = False,
    live: Annotated[
        bool, typer.Option("--live", help="Latency, overruns and memory of a real server.")
    ] = False,
    town: Annotated[bool, typer.Option("--town", help="The tick in a town, and map matching.")] = False,
    runs: Annotated[
        int | None, typer.Option(min=2, max=10_000, help="Time so many flat-out runs on one core and on two.")
    ] = None,
    cars: Annotated[int, typer.Option(min=1, max=MAX_REAL_CARS, help="Real cars, with --live.")] = 20,
    step_s: Annotated[float, typer.Option(help="With --live.")] = FINE_STEP_S,
    action_step_s: Annotated[
        float | None, typer.Option(help="With --live: how often drivers decide.")
    ] = None,
    seconds: Annotated[float, typer.Option(min=1, max=86_400, help="With --live.")] = 60,
    as_json: JsonFlag = False,
) -> None:
    """Measure a tick beside SUMO's bare step and a TraCI script."""
    if scale and (live or vehicles):
        raise InputError("--scale has its own fleet sizes. Leave out --live and --vehicles.")
    if town and (scale or live or vehicles):
        raise InputError("--town has its own traffic. Leave out --scale, --live and --vehicles.")
    if runs and (town or scale or live or vehicles):
        raise InputError("--runs has its own fleet. Leave out --town, --scale, --live and --vehicles.")
    if action_step_s is not None and not live:
        raise InputError("--action-step-s is for the real-time run. Add --live.")
    if runs:
        print_result(*measure_runs(runs), as_json)
    elif town:
        print_result(*_town(rounds), as_json)
    elif scale:
        print_result(*_scale(rounds), as_json)
    elif live:
        print_result(*_live(vehicles or 1000, cars, step_s, action_step_s, seconds), as_json)
    else:
        print_result(*_ticks(vehicles or 5000, rounds), as_json)
