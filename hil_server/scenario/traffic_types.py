"""Which of a scenario's own vehicle types are the fleet, and with which cost model."""

from collections.abc import Iterable
from fnmatch import fnmatchcase

from hil_server.settings import FleetSettings
from obd_client.errors import InputError
from obd_client.files.settings import suggest
from sumo_net.files.traffic import TrafficType
from sumo_net.street_map import StreetMap

# The built-in cost curves are those of cars, so buses, lorries and bicycles take part only when named.
CAR_CLASSES = frozenset({"passenger", "private", "taxi", "hov", "vip", "evehicle"})
ELECTRIC_FAMILIES = ("energy/", "mmpevem")  # The emission classes for which SUMO gives watt-hours.


def emits_nothing(kind: TrafficType) -> bool:
    """SUMO's class `Zero`, the default of an `evehicle`, gives neither CO2 nor watt-hours."""
    if kind.emission_class is None:
        return kind.vehicle_class == "evehicle"
    return "zero" in kind.emission_class.lower().split("/")


def is_electric(kind: TrafficType) -> bool:
    emission_class = (kind.emission_class or "").lower()
    return emission_class.startswith(ELECTRIC_FAMILIES) or "_bev" in emission_class or emits_nothing(kind)


def _matches(kind: TrafficType, pattern: str) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for name in (kind.id, *kind.distributions))


def fleet_types(fleet: FleetSettings, streets: StreetMap) -> dict[str, str | None]:
    """Each type that takes part, with its cost model. None: one drawn from `fleet.models`."""
    chosen = {}
    for kind in streets.vehicle_types.values():
        model = next((model for pattern, model in fleet.type_models.items() if _matches(kind, pattern)), None)
        if fleet.types is None:
            takes_part = kind.vehicle_class in CAR_CLASSES or model is not None
        else:
            takes_part = any(_matches(kind, pattern) for pattern in fleet.types)
        if takes_part:
            chosen[kind.id] = model
    return chosen


def check_patterns(key: str, patterns: Iterable[str], streets: StreetMap) -> None:
    for pattern in patterns:
        if not any(_matches(kind, pattern) for kind in streets.vehicle_types.values()):
            hint = suggest(pattern, list(streets.vehicle_types)[:200])
            raise InputError(f"{key}: the traffic has no vehicle type {pattern!r}. {hint}")
