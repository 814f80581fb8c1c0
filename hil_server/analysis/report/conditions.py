"""All that has to be alike before the figures of two runs may be pooled."""

import hashlib
import json
from dataclasses import dataclass

from hil_server.advice.costs import CostCatalogue
from hil_server.core.inputs import SetBounds, SetCompliance
from hil_server.recording.reader import Recording

CONDITION_COLUMNS = (
    "penetration",
    "vehicles",
    "demand",
    "min_kmh",
    "max_kmh",
    "cost_curves",
    "advisor_options",
)
# When the advice is on does not change what it does. The others have columns of their own.
NO_OPTIONS = {"start_s", "alternate_laps", "alternate_minutes", "algorithm", "min_kmh", "max_kmh"}
PENETRATION_KEYS = {"equipped", "compliance"}
DEMAND_KEYS = {"demand", "vehicles", "inflow_interval_s"}
CURVE_KEYS = {"models", "type_models", "grid_g_per_kwh"}


@dataclass(frozen=True)
class Conditions:
    facts: tuple[tuple[str, str], ...]  # What each is called, and a digest of its value.
    cells: dict[str, float | str | None]  # By column. For what the operator changed, the last value.

    @classmethod
    def of(cls, recording: Recording) -> "Conditions":
        setup = recording.setup
        scenario, fleet, advice = setup.scenario, setup.scenario.fleet, setup.scenario.advice
        bounds, shares = [(advice.min_kmh, advice.max_kmh)], [fleet.compliance]
        for step, action in recording.actions():
            if isinstance(action, SetBounds):
                bounds = [*(bounds if step else []), (action.min_kmh, action.max_kmh)]
            elif isinstance(action, SetCompliance):
                shares = [*(shares if step else []), action.share]
        catalogue = CostCatalogue(scenario)
        in_use = {catalogue.names[number]: catalogue.models[number] for number in catalogue.in_use}
        curves = _digest([fleet.model_dump(include=CURVE_KEYS), {n: repr(m) for n, m in in_use.items()}])
        options = advice.model_dump(exclude=NO_OPTIONS, exclude_defaults=True)
        options = options.pop("options", {}) | options
        facts = {
            "road": repr(setup.map.data),
            "penetration": [fleet.equipped, sorted(set(shares))],
            "demand": fleet.model_dump(include=DEMAND_KEYS),
            "speed bounds": sorted(set(bounds)),
            "cost curves": curves,
            "advisor options": options,
            "fleet": fleet.model_dump(exclude=PENETRATION_KEYS | DEMAND_KEYS | CURVE_KEYS),
            "display": scenario.display.model_dump(),
            "step length": scenario.step_s,
        }
        values = (
            fleet.equipped * shares[-1],
            None if setup.map.route_length_m is None else fleet.vehicles,
            fleet.demand,
            *bounds[-1],
            f"{' '.join(in_use)} ({curves})",
            json.dumps(options, sort_keys=True) if options else "",
        )
        return cls(
            tuple((name, _digest(value)) for name, value in facts.items()),
            dict(zip(CONDITION_COLUMNS, values, strict=True)),
        )


def _digest(value: object) -> str:
    # Through JSON and back, so that 1 and 1.0 are one value.
    plain = json.loads(json.dumps(value), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:8]
