"""One run on L1, L2 and L3, with advice in L2 only. Three experiments are sweeps of it."""

import numpy as np

from hil_server.advice.costs import CostCatalogue
from hil_server.arrays import Floats
from hil_server.core.frame import Snapshot, Survey
from hil_server.core.ledger import Column
from hil_server.core.session import Session
from hil_server.experiments.fleet_history import warn_of_failures
from hil_server.experiments.outcome import Plan
from hil_server.experiments.roads import SECTION_M, highway
from hil_server.experiments.sweep import Job, Result
from hil_server.scenario.loading import Keys, Setup
from obd_client.errors import InputError

CASES_KMH = {1: (80, 100), 2: (60, 80), 3: (40, 60)}
VEHICLES = 650
BORDERS_M = np.arange(4) * SECTION_M
L1, L2 = 0, 1


def highway_keys(plan: Plan, case: int, seed: int, compliance: float = 1.0, **advice: object) -> Keys:
    return {
        "seed": seed,
        "step_s": 1,
        "duration_s": 3010,
        "cars": [],
        "fleet": {
            "vehicles": VEHICLES,
            "models": {"R014": 1, "R021": 1, "R040": 1},
            "max_speed_kmh": 130,
            "free_speed_kmh": CASES_KMH[case],
            "inflow_interval_s": 2,
            "compliance": compliance,
        },
        "advice": plan.advice(start_s=0, zones=[{"from_m": SECTION_M, "to_m": 2 * SECTION_M}], **advice),
    }


def sections_job(plan: Plan, case: int, seed: int, compliance: float = 1.0) -> Job:
    return plan.job(run_sections, highway_keys(plan, case, seed, compliance))


def _section_grams(before_m: Floats, after_m: Floats, booked: Floats) -> Floats:
    """By the paper's model and by SUMO's, for each section. A step across a border is shared out."""
    driven_m = np.diff(np.clip(BORDERS_M, before_m[:, None], after_m[:, None]), axis=1)
    standing_in = np.diff(after_m[:, None] < BORDERS_M, axis=1)

    def shared(column: Column, over_m: Floats) -> Floats:
        shares = np.where(over_m[:, None] > 0, driven_m / np.maximum(over_m[:, None], 1e-9), standing_in)
        return np.asarray(booked[:, column] @ shares)

    # The paper's cost is for each km, so a car's first step counts only as far as it has got.
    return np.stack(
        [shared(Column.PAPER, booked[:, Column.KM] * 1000), shared(Column.SUMO, after_m - before_m)]
    )


def run_sections(keys: Keys, advisor: str | None = None) -> Result:
    setup = Setup.checked(keys, highway(), "experiment")
    scenario = setup.scenario
    along_m = np.zeros(scenario.fleet.vehicles)
    grams = np.zeros(((scenario.last_step or 0) + 1, 2, len(BORDERS_M) - 1))
    with Session(setup, advisor=advisor) as session:
        before = session.ledger.read()
        for step in range(len(grams)):
            warn_of_failures(frame := session.step())
            snapshot, survey, now = frame.snapshot, session.survey(), session.ledger.read()
            assert snapshot is not None, "every step is a round"
            booked, before = now.since(before).of(survey.names), now
            grams[step] = _section_grams(along_m[snapshot.numbers], survey.along_m, booked)
            along_m[snapshot.numbers] = survey.along_m
            if along_m.all() and not survey.names:  # All have come and gone.
                break
    fleet = CostCatalogue(scenario).whole_fleet()
    optimum_kmh = fleet.optimum_kmh(scenario.advice.min_kmh, scenario.advice.max_kmh)
    return {
        "grams": grams[:, 0].sum(axis=0).tolist(),
        "sumo_grams": grams[:, 1].sum(axis=0).tolist(),
        "ideal_grams": float(fleet.cost(np.full(len(along_m), optimum_kmh)).sum() * SECTION_M / 1000),
        "finished": int((along_m >= BORDERS_M[-1]).sum()),
        "grams_per_s": grams[:, 0, :2].T.round(1).tolist(),
    }


def _observe(snapshot: Snapshot, survey: Survey, number: int) -> tuple[float, float] | None:
    rows = np.flatnonzero((snapshot.numbers == number) & ~np.isnan(snapshot.consensus_kmh))
    return (float(snapshot.consensus_kmh[rows[0]]), float(survey.neighbours[rows[0]])) if len(rows) else None


def run_one_car(keys: Keys, advisor: str | None = None) -> Result:
    """Follows the middle car of the flow through L2."""
    setup = Setup.checked(keys, highway(), "experiment")
    seen: list[tuple[float, float, float | None]] = []
    with Session(setup, advisor=advisor) as session:
        while not (frame := session.step()).last and frame.snapshot is not None:
            warn_of_failures(frame)
            if observed := _observe(frame.snapshot, session.survey(), setup.scenario.fleet.vehicles // 2):
                seen.append((*observed, frame.figures.optimum_kmh))
            elif seen:
                break
    if not seen:
        raise InputError(f"{advisor}: gave the followed car no advice, so nothing converges. Check it.")
    columns = dict(zip(("advice_kmh", "neighbours", "optimum_kmh"), zip(*seen, strict=True), strict=True))
    return {"t_in_l2_s": list(range(len(seen))), **columns}
