"""The eco advisor against its rivals, as fuel against travel time: on twisty circuits, and in a town."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from hil_server.advice.advisors.traffic import Traffic
from hil_server.advice.costs import CostRates
from hil_server.advice.eco.on_route import course_of
from hil_server.analysis.effect.comparison import Effect, compare
from hil_server.analysis.effect.tally import Outcome as Tally
from hil_server.analysis.effect.tally import Window, tally
from hil_server.demo.driver import Driver
from hil_server.demo.town import town_map
from hil_server.experiments import eco_person
from hil_server.experiments.least_fuel import cheapest_lap
from hil_server.experiments.outcome import Comparison, Outcome, Plan
from hil_server.experiments.roads import ORIGIN
from hil_server.experiments.sweep import Result
from hil_server.replay.script import Script, feed
from hil_server.scenario.loading import Keys, Setup, overlay
from obd_client.cost import REFERENCE_RATE
from sumo_net.files.traffic import TrafficData
from sumo_net.from_line.build import build_road
from sumo_net.road import Road
from sumo_net.street_map import StreetMap

CORNER_M = 14.0
BLOCKS = {"Campus": (230.0, 110.0, 40.0), "Long straights": (620.0, 230.0, 100.0)}  # Sides, and the limit.
BUDGETS_PCT = (-10, 0, 10)
PRICES_G_PER_S = (-0.4, -0.25, 0, 0.3, 0.7, 1.3, 2.2, 4, 8, 20)
CAP_KMH = 50
GLOSA = (("device.glosa.probability", "1"), ("device.glosa.range", "300"))
FROM_S, TO_S = 300.0, 600.0
TOWN_FROM_S, TOWN_STEP_S = 60.0, 0.5  # Its streets start full. The usual step would take three times as long.
TALLY = TypeAdapter(Tally)
ECO: Keys = {"advice": {"algorithm": "eco"}}
UNADVISED: Keys = {"advice": {"start_s": "manual"}}
PERSON: Keys = {
    "duration_s": TO_S,
    "step_s": 0.25,
    "fleet": {"vehicles": 1},
    "advice": {"algorithm": "eco", "start_s": 0},
}


class SpeedCap:
    def __init__(self, kmh: float) -> None:
        self._kmh = kmh

    def advise(self, traffic: Traffic) -> float:
        return self._kmh


@cache
def block(length_m: float, width_m: float, limit_kmh: float) -> Road:
    """One lane round a rectangle, whose corners are tight bends."""
    corners = np.array([1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j])[:, None]
    centres = corners.real * (length_m / 2 - CORNER_M) + 1j * corners.imag * (width_m / 2 - CORNER_M)
    turns = np.exp(1j * (np.angle(corners) + np.linspace(-math.pi / 4, math.pi / 4, 12)))
    points = np.append(-1j * width_m / 2, centres + CORNER_M * turns)
    return build_road(np.column_stack([points.real, points.imag]), ORIGIN, True, 1, limit_kmh)


def _setup(keys: Keys) -> tuple[Setup, Window]:
    """Beside a scenario's keys there are `place`, and for SUMO's green-light device `glosa`."""
    road: StreetMap = block(*BLOCKS[keys["place"]]) if keys["place"] in BLOCKS else town_map()
    if keys.get("glosa"):
        traffic = road.data.traffic or TrafficData()
        road = road.with_traffic(replace(traffic, options=(*traffic.options, *GLOSA)))
    from_s, step = (FROM_S, {}) if keys["place"] in BLOCKS else (TOWN_FROM_S, {"step_s": TOWN_STEP_S})
    own = {key: value for key, value in keys.items() if key not in ("place", "glosa", "cap_kmh")}
    setup = Setup.checked(
        overlay({**step, "cars": [], "advice": {"start_s": from_s}}, own), road, keys["place"]
    )
    return setup, Window.planned(setup, from_s, TO_S)


def one_side(keys: Keys, advisor: str | None) -> Result:
    setup, window = _setup(keys)
    script = Script(setup, list, TO_S, advisor=SpeedCap(keys["cap_kmh"]) if "cap_kmh" in keys else advisor)
    with script.session() as session:
        outcome = tally(session, setup, (frame for frame, _ in feed(script, session)), window)
    return dict(TALLY.dump_python(outcome, mode="json"))


def one_person(keys: Keys, advisor: str | None) -> Result:
    """Changes in per cent: against the same driver at the same lap time, and against that driver's habit."""
    setup = Setup.checked(
        overlay(PERSON, {"seed": keys["seed"]}), road := block(*BLOCKS[keys["place"]]), "eco"
    )
    laps = eco_person.advised(setup, lap_m := road.route.length_m, Driver(reads_ahead=keys["reads_ahead"]))
    rival, habit = eco_person.unadvised_at(setup, lap_m, laps.speed_kmh), eco_person.unadvised(setup, lap_m)
    return {
        "fuel_at_equal_time_pct": 100 * (laps.cost_per_km / rival.cost_per_km - 1),
        "fuel_pct": 100 * (laps.cost_per_km / habit.cost_per_km - 1),
        "time_pct": 100 * (habit.speed_kmh / laps.speed_kmh - 1),
    }


def _person(plan: Plan, place: str, reads_ahead: bool, seeds: range) -> Comparison:
    keys, name = {"place": place, "reads_ahead": reads_ahead}, f"{place}: a person with eco"
    name += "" if reads_ahead else ", by the large number alone"
    runs = plan.sweep.run(
        name, [replace(plan, advisor=None).job(one_person, keys | {"seed": s}) for s in seeds]
    )
    words = (
        "fuel {fuel_at_equal_time_pct:+.1f} % at the same lap time; "
        "against habit fuel {fuel_pct:+.1f} %, time {time_pct:+.1f} %"
    )
    means = {key: np.mean([run[key] for run in runs]) for key in runs[0]}
    return Comparison(name, words.format(**means))


def _effects(plan: Plan, place: str, rivals: Mapping[str, Keys], seeds: range) -> dict[str, Effect]:
    """A user's advisor joins the rivals."""
    sides = [(keys, replace(plan, advisor=None)) for keys in (UNADVISED, *rivals.values())]
    names = [*rivals, plan.algorithm] if plan.advisor else list(rivals)
    sides += [({"advice": plan.advice()}, plan)] if plan.advisor else []
    jobs = [by.job(one_side, {**keys, "place": place, "seed": seed}) for keys, by in sides for seed in seeds]
    ended = list(map(TALLY.validate_python, plan.sweep.run(place, jobs)))
    controls, *advised = (ended[first : first + len(seeds)] for first in range(0, len(ended), len(seeds)))
    window = _setup({"place": place})[1]
    return {name: compare(seeds, window, each, controls) for name, each in zip(names, advised, strict=True)}


def _least_possible(place: str, effect: Effect) -> tuple[list[float], list[float]]:
    """Changes of time and fuel against the control, in per cent."""
    setup, control = _setup({"place": place})[0], effect.control
    route, advice = setup.fit.profile(), setup.scenario.advice
    assert route is not None and control is not None
    accel_mps2 = max(body.accel_mps2 for body in setup.scenario.fleet.vehicle_types)
    course, km = course_of(route, advice.min_kmh, advice.max_kmh, accel_mps2), route.length_m / 1000
    times_s, grams = np.array(
        [cheapest_lap(course, CostRates.of([REFERENCE_RATE]), p) for p in PRICES_G_PER_S]
    ).T
    return (100 * (times_s / km / control.travel_time_s_per_km - 1)).tolist(), (
        100 * (grams / km / control.fitted_model - 1)
    ).tolist()


def _row(place: str, name: str, effect: Effect) -> dict[str, Any]:
    changes = effect.changes | effect.traffic_changes
    return {"road": place, "advice": name} | {
        f"{key}_pct": each and each.pct for key, each in changes.items()
    }


def _outcome(plan: Plan, by_place: Mapping[str, Mapping[str, Effect]], seeds: range) -> Outcome:
    rows, lines = [], []
    labels = [f"{place}: fuel, %" for place in by_place]
    title = f"Change against no advice, by the fitted model (n = {len(seeds)})"
    with plan.figure("eco", title, "Travel time, %", *labels) as panels:
        for panel, (place, effects) in zip(panels, by_place.items(), strict=True):
            panel.plot(0, 0, "k+", markersize=10, label="no advice")
            for name, effect in effects.items():
                rows.append(row := _row(place, name, effect))
                panel.plot(row["travel_time_pct"], row["fitted_model_pct"], "o", label=name)
                fuel, traffic = effect.changes, effect.traffic_changes
                words = f"fuel {fuel['fitted_model']}, SUMO's model {fuel['sumo_model']}, "
                words += f"time {traffic['travel_time']}"
                words += f", arrivals {traffic['throughput']}" if effect.trips else ""
                lines.append(Comparison(f"{place}: {name}", words.replace("95 % interval ", "")))
            if place in BLOCKS:
                times_pct, fuel_pct = _least_possible(place, effects["eco"])
                panel.plot(times_pct, fuel_pct, color="grey", zorder=0, label="the least possible")
                panel.set_xlim(min(BUDGETS_PCT) * 2, max(BUDGETS_PCT) * 2)
                least_pct = np.interp(0, times_pct[::-1], fuel_pct[::-1])
                lines.append(
                    Comparison(f"{place}: the least possible", f"fuel {least_pct:+.1f} %, time +0.0 %")
                )
    plan.write_csv("effects", rows)
    return Outcome(
        lines, {"effects": rows}, "Changes against the control, with 95 % intervals over the seeds."
    )


def eco(plan: Plan) -> Outcome:
    rivals: dict[str, Keys] = {"consensus": {}}
    for budget_pct in (0,) if plan.quick else BUDGETS_PCT:
        name = f"eco, budget {budget_pct:+} %" if budget_pct else "eco"
        rivals[name] = overlay(ECO, {"advice": {"time_budget_pct": budget_pct}})
    seeds = plan.seeds(3, 1)
    outcome = _outcome(plan, {place: _effects(plan, place, rivals, seeds) for place in BLOCKS}, seeds)
    people = [] if plan.quick else [_person(plan, *each, seeds) for each in product(BLOCKS, (True, False))]
    return replace(outcome, rows=[*outcome.rows, *people])


def eco_town(plan: Plan) -> Outcome:
    rivals: dict[str, Keys] = {"eco": ECO}
    if not plan.quick:
        rivals |= {f"eco, {share:.0%} equipped": ECO | {"fleet": {"equipped": share}} for share in (0.5, 0.2)}
        rivals[f"a cap of {CAP_KMH} km/h"] = {"cap_kmh": CAP_KMH}
        rivals["SUMO's GLOSA"] = UNADVISED | {"glosa": True}
    seeds = plan.seeds(3, 1)
    return _outcome(plan, {"Demo town": _effects(plan, "Demo town", rivals, seeds)}, seeds)
