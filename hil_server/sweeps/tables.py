"""A cell's results as rows: one for each seed, and one for all together."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from hil_server.analysis.effect.comparison import Effect, compare
from hil_server.analysis.effect.usage import MODELS, TRAFFIC, TRAFFIC_IN_PCT, Side
from hil_server.analysis.intervals import Change
from hil_server.jobs.job import Finished
from hil_server.sweeps.cells import Cell
from hil_server.sweeps.factors import text_of
from hil_server.sweeps.rehearsal import Scatter, TripLog, forecast, trip_changes_pct
from hil_server.sweeps.runs import STUDY, outcome_of, window_of

Row = dict[str, Any]  # By column. None was not measured.
Runs = Mapping[int, Mapping[str, Finished]]  # By seed and role.

OK, ADVISOR_FAILED, FAILED = "ok", "advisor_failed", "failed"
DRIVER_MEASURES = ("driver_fuel", "driver_time")
SIDES = {"with_advice": "advised", "control": "control"}


def rows_of(cell: Cell, runs: Runs, scatter: Scatter | None) -> tuple[list[Row], Row]:
    values = {k: text_of(v) if isinstance(v, list | dict) else v for k, v in cell.values.items()}
    of_seeds = [_seed_row(cell, seed, roles) for seed, roles in runs.items()]
    effect, statuses = _effect(cell, runs), [row["status"] for row in of_seeds]
    row: Row = {"seeds": len(runs), "status": next(s for s in (FAILED, ADVISOR_FAILED, OK) if s in statuses)}
    changes = effect.changes | effect.traffic_changes
    for measure in (*MODELS, *TRAFFIC_IN_PCT):
        row |= _cells(f"effect_{measure}", changes.get(measure))
    for measure in (each for each in TRAFFIC if each not in TRAFFIC_IN_PCT):
        row |= _cells(f"difference_{measure}", effect.traffic_differences.get(measure), unit="")
    if window_of(cell.setup).trips:
        for measure in ("fitted_model", "travel_time"):
            row |= _cells(f"limits_alone_{measure}", (effect.limits_alone or {}).get(measure))
    if cell.driver:
        row |= _driver_cells(of_seeds) | (_study_cells(runs, scatter) if cell.setup.map.lap_m else {})
    problems = [f"Seed {each['seed']}: {each['problem']}" for each in of_seeds if each["problem"]]
    row |= {"is_clear": effect.is_clear, "verdict": effect.verdict, "caveats": " ".join(effect.caveats)}
    row["problem"] = problems[0] if problems else ""
    return [{"advisor": cell.advisor, **values, **each} for each in of_seeds], {
        "advisor": cell.advisor,
        **values,
        **row,
    }


def _effect(cell: Cell, runs: Runs) -> Effect:
    """Leaving out the seeds that failed could bias the rest, so then there is none."""
    window = window_of(cell.setup)
    if failed := sum(any(roles[role].failure for role in window.roles) for roles in runs.values()):
        return Effect(f"{failed} of {len(runs)} seeds failed")
    sides = ([outcome_of(roles[role].result) for roles in runs.values()] for role in window.roles)
    return compare(list(runs), window, *sides)


def _seed_row(cell: Cell, seed: int, roles: Mapping[str, Finished]) -> Row:
    failures = [f"the {role} run failed: {each.failure}" for role, each in roles.items() if each.failure]
    problems = failures + [text for each in roles.values() for text in each.warnings]
    effect, status = _effect(cell, {seed: roles}), FAILED if failures else ADVISOR_FAILED if problems else OK
    row: Row = {"seed": seed, "status": status}
    row |= {
        f"effect_{name}_pct": effect.by_seed.get(seed, {}).get(name) for name in (*MODELS, *TRAFFIC_IN_PCT)
    }
    for prefix, attribute in SIDES.items():
        side = asdict(found) if (found := getattr(effect, attribute)) else {}
        row |= {f"{prefix}_{each.name}": side.get(each.name) for each in fields(Side)}
    if cell.driver:
        trips = [TripLog(**roles[role].result["trip"]) for role in SIDES.values() if roles[role].result]
        from_s, lap_m = window_of(cell.setup).stretches[0].settled_s, cell.setup.map.lap_m
        changes = trip_changes_pct(trips[0], trips[1], from_s, lap_m) if len(trips) == 2 else None
        row |= dict(zip((f"{name}_pct" for name in DRIVER_MEASURES), changes or (None, None), strict=True))
    return row | {"problem": f"{problems[0].rstrip('.')}." if problems else ""}


def _cells(name: str, change: Change | None, unit: str = "_pct") -> Row:
    low, high = (change and change.interval_pct) or (None, None)
    return {f"{name}{unit}": change and change.pct, f"{name}_low{unit}": low, f"{name}_high{unit}": high}


def _driver_cells(of_seeds: list[Row]) -> Row:
    row: Row = {}
    for name in DRIVER_MEASURES:
        changes_pct = [each[f"{name}_pct"] for each in of_seeds]
        row |= _cells(name, None if None in changes_pct else Change.mean_of(changes_pct))
    return row


def _study_cells(runs: Runs, scatter: Scatter | None) -> Row:
    results = [roles[STUDY].result for roles in runs.values()]
    found = forecast(results, scatter) if all(results) else None
    return {
        **_cells("study_fuel", found and found.change),
        **_cells("study_time", found and found.time_change),
        "laps_to_book": found and found.laps,
        "laps_to_book_cautious": found and found.cautious_laps,
        "scatter_pct": found and found.scatter.pct,
        "scatter_source": found and found.scatter.source,
        "simulated_scatter_pct": found and found.simulated_scatter_pct,
    }
