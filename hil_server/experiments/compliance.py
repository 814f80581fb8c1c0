"""CO2 on the advised section against the share of drivers who ignore the advice."""

import numpy as np

from hil_server.experiments.highway import L2, sections_job
from hil_server.experiments.outcome import Comparison, Outcome, Plan

IGNORING_PCT = (0, 20, 40, 60, 80, 100)
CASE = 3
PAPER = {0: "the least", 100: "the most"}


def compliance(plan: Plan) -> Outcome:
    seeds = plan.seeds(usual=5, quick=1)
    keys = [(pct, seed) for pct in IGNORING_PCT for seed in seeds]
    runs = plan.sweep.run("compliance", [sections_job(plan, CASE, seed, 1 - pct / 100) for pct, seed in keys])
    tonnes = np.array([(run["grams"][L2], run["sumo_grams"][L2]) for run in runs]) / 1e6
    plan.write_csv(
        "runs",
        (
            {"ignoring_pct": pct, "seed": seed, "l2_tonnes": ours, "sumo_l2_tonnes": sumo}
            for (pct, seed), (ours, sumo) in zip(keys, tonnes.tolist(), strict=True)
        ),
    )
    tonnes = tonnes.reshape(len(IGNORING_PCT), len(seeds), 2)
    means, spreads = tonnes.mean(axis=1), tonnes.std(axis=1, ddof=min(len(seeds) - 1, 1))
    title = f"CO2 on L2: mean and standard deviation ({plan.algorithm}, n = {len(seeds)})"
    labels = ("Drivers who ignore the advice (%)", "Paper's model (t)", "SUMO's model (t)")
    with plan.figure("compliance", title, *labels) as panels:
        for model, panel in enumerate(panels):
            panel.errorbar(IGNORING_PCT, means[:, model], spreads[:, model], marker="x", capsize=3)
    listed = [
        {"ignoring_pct": pct, "tonnes_mean": ours, "tonnes_sd": spread, "sumo_tonnes_mean": sumo}
        for pct, (ours, sumo), (spread, _) in zip(IGNORING_PCT, means.tolist(), spreads.tolist(), strict=True)
    ]
    text = "{tonnes_mean:.4f} ± {tonnes_sd:.4f} t; SUMO's model {sumo_tonnes_mean:.4f} t"
    rows = [
        Comparison(f"{pct} % ignore the advice", text.format(**share), PAPER.get(pct, "in between"))
        for pct, share in zip(IGNORING_PCT, listed, strict=True)
    ]
    return Outcome(rows, {"runs": len(seeds), "shares": listed})
