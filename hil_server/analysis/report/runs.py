"""Several runs side by side: a tidy table with a row for each real car of each run."""

import csv
import io
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from statistics import fmean
from typing import Any

from hil_server.analysis.effect.usage import MODELS, TRAFFIC_IN_PCT
from hil_server.analysis.intervals import Change
from hil_server.analysis.real_cars.compliance import Compliance
from hil_server.analysis.real_cars.consumption import CarConsumption
from hil_server.analysis.report.conditions import CONDITION_COLUMNS, Conditions
from hil_server.analysis.report.findings import CarFindings, Findings
from hil_server.analysis.text import csv_cell
from hil_server.recording.reader import Recording

Row = dict[str, Any]  # By column. What is absent or None was not measured.

EFFECTS = tuple(f"effect_{each}" for each in (*MODELS, *TRAFFIC_IN_PCT))
CHANGES = ("measured_change", "measured_travel_time", *EFFECTS)
COLUMNS = (
    *(
        "run",
        "scenario",
        "started_at",
        "duration_s",
        "seed",
        "advisor",
        "car",
        "driver",
        "distance_km",
        "laps",
    ),
    *(field.name for kind in (Compliance, CarConsumption) for field in fields(kind)),
    *("study_by", "study_pairs", "advice_seen", "effect_seeds"),
    *(f"{change}_{end}" for change in CHANGES for end in ("pct", "low_pct", "high_pct")),
    *("conditions", *CONDITION_COLUMNS),
)
CAR_MEANS = (
    *("within_pct", "response_s", "measured_change_pct", "measured_travel_time_pct"),
    *("fuel_l_per_100km", "energy_wh_per_km"),
)
FLEET_MEANS = tuple(f"{effect}_pct" for effect in EFFECTS)


@dataclass(frozen=True)
class Run:
    """What a comparison keeps of one report."""

    name: str
    rows: list[Row]
    result: dict[str, object]
    verdict: str
    caveats: list[str]
    conditions: Conditions

    @classmethod
    def of(cls, name: str, recording: Recording, findings: Findings) -> "Run":
        scenario, effect, conditions = recording.scenario, findings.effect, Conditions.of(recording)
        of_run: Row = {
            "run": name,
            "scenario": scenario.name,
            "started_at": recording.started_at and recording.started_at.isoformat(timespec="seconds"),
            "duration_s": findings.duration_s,
            "seed": scenario.seed,
            "advisor": findings.advisor,
            "effect_seeds": len(effect.by_seed),
            **conditions.cells,
        }
        for measure, change in (effect.changes | effect.traffic_changes).items():
            of_run |= _change_cells(f"effect_{measure}", change)
        # A car that the scenario names may never have joined.
        rows = [of_run | _car_cells(car) for car in findings.cars if car.samples] or [of_run]
        result = {"recording": str(recording.path), "name": scenario.name, **findings.result()}
        return cls(name, rows, result, effect.verdict, findings.caveats, conditions)


def _car_cells(car: CarFindings) -> Row:
    row: Row = {"car": car.id, "driver": car.driver, "distance_km": car.distance_km, "laps": car.laps}
    row |= asdict(car.consumption) | (asdict(car.compliance) if car.compliance else {})
    row["advice_seen"] = car.advice_seen
    if study := car.study:
        row |= {"study_by": study.by, "study_pairs": len(study.pairs)}
        if study.advice_seen:
            row |= _change_cells("measured_change", study.change)
            row |= _change_cells("measured_travel_time", study.time_change)
    return row


def _change_cells(name: str, change: Change | None) -> Row:
    low_pct, high_pct = (change and change.interval_pct) or (None, None)
    return {f"{name}_pct": change and change.pct, f"{name}_low_pct": low_pct, f"{name}_high_pct": high_pct}


def rows_of(runs: Sequence[Run]) -> list[Row]:
    """Runs have the same number under `conditions` if they are alike, and so may be pooled."""
    kinds = list(dict.fromkeys(run.conditions.facts for run in runs))
    return [
        dict.fromkeys(COLUMNS) | row | {"conditions": kinds.index(run.conditions.facts) + 1}
        for run in runs
        for row in run.rows
    ]


def csv_of(runs: Sequence[Run]) -> str:
    text = io.StringIO(newline="")
    csv.writer(text).writerows(
        [COLUMNS, *([csv_cell(row[name], 4) for name in COLUMNS] for row in rows_of(runs))]
    )
    return text.getvalue()


def means_by(key: str, runs: Sequence[Run]) -> list[Row]:
    """For each driver or advisor, over runs with one advisor and the same conditions.

    The fleet's effect counts once a run, however many real cars it had.
    """
    groups: dict[tuple[str, str, int], list[Row]] = defaultdict(list)
    for row in rows_of(runs):
        if row[key] is not None:
            groups[row[key], row["advisor"], row["conditions"]].append(row)
    means = []
    for _, rows in sorted(groups.items()):
        of_runs = list({row["run"]: row for row in rows}.values())
        mean = {name: rows[0][name] for name in (key, "advisor", "conditions", *CONDITION_COLUMNS)}
        mean["runs"] = len(of_runs)
        for columns, counted in ((CAR_MEANS, rows), (FLEET_MEANS, of_runs)):
            for column in columns:
                values = [row[column] for row in counted if row[column] is not None]
                mean[column] = fmean(values) if values else None
        means.append(mean)
    return means


def differences(runs: Sequence[Run]) -> list[str]:
    by_fact = zip(*(run.conditions.facts for run in runs), strict=True)
    unlike = [facts[0][0] for facts in by_fact if len(set(facts)) > 1]
    warning = (
        f"The runs do not all have the same {' or '.join(unlike)}. That can explain a difference as well as "
        "the driver or the advisor can, so no mean pools runs of different conditions."
    )
    return [warning] if unlike else []
