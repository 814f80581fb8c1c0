"""A scenario together with its road, checked as a whole: all that a session is made from."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from hil_server.advice.costs import CostCatalogue
from hil_server.advice.stability import check_gains
from hil_server.scenario.road_fit import RoadFit, fit_of, outlook
from hil_server.scenario.traffic_types import fleet_types
from hil_server.settings import Scenario
from obd_client.errors import InputError
from obd_client.files.settings import check_settings, read_toml
from sumo_net.demand import outsider_warnings, session_traffic, step_warnings
from sumo_net.files.traffic import TrafficData
from sumo_net.from_line.bundled import default_circuit
from sumo_net.road import Road, load_map
from sumo_net.street_map import StreetMap

Keys = dict[str, Any]  # A scenario as it stands in TOML: only the keys that are set.
REPLACED_WHOLE = ("models", "road")  # Tables whose entries make sense only together.


def overlay(base: Keys, changes: Keys) -> Keys:
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = overlay(base[key], value) if both_tables and key not in REPLACED_WHOLE else value
    return merged


@dataclass(frozen=True)
class Setup:
    scenario: Scenario
    map: StreetMap

    @property
    def road(self) -> Road | None:
        """The map, if it has a fixed route. Ask only to choose a seam's implementation."""
        return self.map if isinstance(self.map, Road) else None

    @cached_property
    def fit(self) -> RoadFit:
        return fit_of(self.scenario, self.map)

    def traffic(self) -> TrafficData:
        """The map's own traffic, as SUMO is to run it."""
        return session_traffic(self.map, self.scenario.seed, self.scenario.fleet.demand)

    def import_warnings(self) -> list[str]:
        """How a session differs from the SUMO scenario that it was made from."""
        warnings = [*self.map.left_out.warnings(), *step_warnings(self.map, self.scenario.step_s)]
        if self.road is None:  # Beside a fixed route, all of the traffic is background.
            warnings += outsider_warnings(self.map, fleet_types(self.scenario.fleet, self.map))
        return warnings

    def outlook(self) -> list[str]:
        """What to know before driving: the import's warnings, an optimum out of reach, little to save."""
        return [*self.import_warnings(), *outlook(self.scenario, self.fit)]

    def check_takes_real_cars(self) -> None:
        """For a live session. A simulated car needs no projection."""
        if self.scenario.cars:
            self.map.projection.check_is_real("For a session with no real car, set cars = [].")

    @classmethod
    def checked(cls, keys: Keys, road: StreetMap, origin: object) -> "Setup":
        """The fleet's keys that are not set get values that suit the road."""
        # The road travels as data from here on; its paths would only leak into recordings.
        keys = {**keys, "road": None}
        setup = cls(check_settings(Scenario, keys, origin), road)
        suited = check_settings(Scenario, overlay({"fleet": setup.fit.default_fleet()}, keys), origin)
        if suited != setup.scenario:
            setup = cls(suited, road)
        try:
            setup._check()
        except InputError as error:
            raise InputError(f"{origin}: {error}") from error
        return setup

    def changed(self, changes: Keys, origin: object) -> "Setup":
        return Setup.checked(overlay(self.scenario.model_dump(), changes), self.map, origin)

    def _check(self) -> None:
        advice, catalogue = self.scenario.advice, CostCatalogue(self.scenario)
        for number in catalogue.in_use:
            catalogue.check_usable(catalogue.names[number], advice.min_kmh, advice.max_kmh)
        check_gains(self.scenario, catalogue, self.road)
        self.fit.check()
        if self.scenario.fleet.demand != 1 and not (
            self.map.traffic.has_vehicles or self.map.data.background_xml
        ):
            raise InputError(
                "fleet.demand: scales a SUMO scenario's own traffic, and this scenario has none. On a fixed "
                "route, set fleet.vehicles or fleet.inflow_interval_s instead."
            )
        if advice.alternate_laps and not (self.map.circuit and self.scenario.cars):
            raise InputError(
                "advice.alternate_laps: needs a circuit, and a real car on it. Use alternate_minutes."
            )


def _with_model_files(keys: Keys, folder: Path) -> Keys:
    """A cost model given as a file's name is read here, so that a recording holds its numbers."""
    if not isinstance(models := keys.get("cost_models"), dict):
        return keys
    read = {
        name: read_toml(folder / _portable(file)) for name, file in models.items() if isinstance(file, str)
    }
    return keys | {"cost_models": models | read}


def _portable(name: str) -> str:
    return name.replace("\\", "/")


def read_scenario(path: Path | None) -> tuple[Keys, StreetMap | None]:
    """A scenario file's keys, and its road if it names one."""
    return ({}, None) if path is None else with_its_files(read_toml(path), path)


def with_its_files(keys: Keys, path: Path) -> tuple[Keys, StreetMap | None]:
    """Reads the files that the keys name, from the folder of the scenario file at `path`."""
    keys = _with_model_files(keys, path.parent)
    files = check_settings(
        Scenario, {key: keys[key] for key in ("version", "road") if key in keys}, path
    ).road
    if files is None:
        return keys, None
    network, background, traffic = (
        path.parent / _portable(name) if name else None
        for name in (files.network, files.background, files.traffic)
    )
    return keys, load_map(network or path.parent, files.edges, files.closed, background, traffic)


def load_setup(path: Path | None, defaults: Keys | None = None, overrides: Keys | None = None) -> Setup:
    """The file's keys count over `defaults`, and `overrides` over both."""
    keys, road = read_scenario(path)
    keys = overlay(overlay(defaults or {}, keys), overrides or {})
    return Setup.checked(keys, road or default_circuit(), path or "scenario")
