"""100 electric cars for an hour: at the consensus, then held below it, then above."""

import numpy as np

from hil_server.advice.costs import CostCatalogue
from hil_server.core.inputs import SetBounds
from hil_server.experiments.fleet_history import collect, column, final_advice, means
from hil_server.experiments.outcome import Comparison, Outcome, Plan, rows_of
from hil_server.experiments.roads import SECTION_M, ring
from hil_server.experiments.sweep import Result
from hil_server.replay.script import Script, play
from hil_server.scenario.loading import Keys, Setup
from hil_server.settings import Scenario

VEHICLES = 100
STAGE_S = 1200
AWAY_KMH = 15.0  # The paper does not say how far below and above.
LINK_LOSS = 0.5
EV_MU = 0.001
STAGES = {"at": "the least", "below": "more", "above": "more"}


def _keys(plan: Plan) -> Keys:
    random = np.random.default_rng(plan.seed)
    models = {
        f"EV{number}": {
            "kind": "electric",
            "passengers": int(random.integers(1, 6)),
            "ancillary_kw": round(random.uniform(0.2, 2.2), 3),
        }
        for number in range(VEHICLES)
    }
    return {
        "seed": plan.seed,
        "step_s": 1,
        "duration_s": 3 * STAGE_S,
        "cars": [],
        "cost_models": models,
        "fleet": {
            "vehicles": VEHICLES,
            "models": dict.fromkeys(models, 1),
            "free_speed_kmh": (20, 60),
            "start_gap_m": 100,
        },
        "advice": plan.advice(start_s=0, mu=EV_MU, min_kmh=10, link_loss=LINK_LOSS),
    }


def run_ev(keys: Keys, advisor: str | None = None) -> Result:
    setup = Setup.checked(keys, ring(SECTION_M, 2), "experiment")
    advice = setup.scenario.advice
    optimum_kmh = CostCatalogue(setup.scenario).whole_fleet().optimum_kmh(advice.min_kmh, advice.max_kmh)
    held = [(STAGE_S, optimum_kmh - AWAY_KMH), (2 * STAGE_S, optimum_kmh + AWAY_KMH)]
    script = Script(
        setup,
        lambda: [(t_s, SetBounds(min_kmh=kmh, max_kmh=kmh)) for t_s, kmh in held],
        3 * STAGE_S,
        advisor=advisor,
    )
    return collect(frame for frame, _ in play(script))


def _draw(plan: Plan, scenario: Scenario, series: Result) -> None:
    hours = column(series, "t_s") / 3600
    labels = ("Time (h)", "Speed (km/h)", "Energy a car (Wh/km)")
    with plan.figure("ev", f"{VEHICLES} electric cars ({plan.algorithm})", *labels) as (speed, energy):
        speed.plot(hours, column(series, "mean_speed_kmh"), label="mean speed")
        speed.fill_between(
            hours, column(series, "lowest_kmh"), column(series, "highest_kmh"), alpha=0.3, label="advice"
        )
        energy.plot(hours, column(series, "cost_per_km") / column(series, "vehicles"))
    catalogue, speeds_kmh = CostCatalogue(scenario), np.linspace(10, 110, 101, dtype=np.float64)
    with plan.figure("costs", "Each car's cost curve and its minimum", "Speed (km/h)", "Wh/km") as (panel,):
        for number in catalogue.in_use[:, None]:
            costs = catalogue.curves.select(number).cost(speeds_kmh)
            panel.plot(speeds_kmh, costs, color="C0", alpha=0.2)
            panel.plot(speeds_kmh[costs.argmin()], costs.min(), "k.")


def ev(plan: Plan) -> Outcome:
    keys = _keys(plan)
    [series] = plan.sweep.run("ev", [plan.job(run_ev, keys)])
    plan.write_csv("series", rows_of(series))
    _draw(plan, Scenario.model_validate(keys), series)
    final, final_text = final_advice(series, STAGE_S - 1)
    rows = [Comparison("Advice after 20 minutes", final_text)]
    listed = []
    for number, (stage, paper) in enumerate(STAGES.items()):
        mean = means(series, (number + 0.5) * STAGE_S, (number + 1) * STAGE_S)
        ours = f"{mean.car_per_km:.1f} Wh/km at {mean.speed_kmh:.1f} km/h"
        ours += f"; SUMO's model {mean.sumo_car_per_km:.1f}"
        rows.append(Comparison(f"{stage.capitalize()} the optimum", ours, paper))
        costs = {"wh_per_km": mean.car_per_km, "sumo_wh_per_km": mean.sumo_car_per_km}
        listed.append({"stage": stage, "speed_kmh": mean.speed_kmh, **costs})
    return Outcome(rows, {**final, "stages": listed})
