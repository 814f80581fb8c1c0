"""How a scenario sits on its road: defaults that suit it, what cannot fit, and what to expect."""

import math

import numpy as np

from hil_server.advice.advisors.traffic import RouteProfile
from hil_server.advice.costs import CostCatalogue
from hil_server.advice.eco.pace import whole_course
from hil_server.advice.speed_rule import CELL_M, SpeedRule
from hil_server.advice.stability import MIN_GAP_M
from hil_server.arrays import Floats, Indexes
from hil_server.scenario.traffic_types import check_patterns, fleet_types, is_electric
from hil_server.settings import SLOWEST_KMH, Scenario
from obd_client.errors import InputError
from obd_client.sample import KMH_PER_MPS
from sumo_net.road import Road
from sumo_net.street_map import StreetMap

HEADWAY_S = 5.0  # Between the cars of a default fleet: room to change speed without joining a queue.
ASSUMED_GRID_G_PER_KWH = 300.0
LITTLE_SAVING_PCT = 1.0
COSTLY_PCT = 10.0  # By the fitted model. Less than that, and SUMO's model may well disagree.
MAX_PLACES = 20_000
TRY_ECO = "Use --algorithm eco, which plans the speed along the road."


class RouteFit:
    def __init__(self, scenario: Scenario, road: Road) -> None:
        self._scenario, self.road = scenario, road
        self.rule = SpeedRule.of_road(road, scenario.display)
        length_m = road.route.length_m
        self._places_m = np.linspace(0, length_m, math.ceil(length_m / CELL_M) + 1, dtype=np.float64)
        self.everywhere_kmh = self.rule.allowed_kmh(self._places_m - CELL_M / 4, CELL_M / 2)
        advised = self.zones_at(self._places_m) >= 0
        self.allowed_kmh = self.everywhere_kmh[advised] if advised.any() else self.everywhere_kmh

    def smoothly_allowed_kmh(self, along_m: Floats, reach_m: Floats) -> Floats:
        """The rule holds cell by cell. A car that followed those steps would brake in jolts."""
        route = self.road.route
        end_m = (along_m + reach_m) % route.length_m if route.closed else along_m + reach_m
        smooth_kmh = np.interp(end_m, self._places_m, self.everywhere_kmh)
        return np.asarray(np.minimum(smooth_kmh, self.rule.allowed_kmh(along_m, reach_m)), np.float64)

    def profile(self) -> RouteProfile:
        road, edges = self.road, self.road.data.edges
        joints = set(zip(edges, edges[1:] + edges[: road.route.closed], strict=False))
        links = (link for links in road.network.signal_links.values() for link in links)
        return RouteProfile(
            closed=road.route.closed,
            length_m=road.route.length_m,
            lanes=self._lanes(),
            has_signals=any(link.joint in joints for link in links),
            braking_mps2=self._scenario.display.braking_mps2,
            along_m=self._places_m.copy(),
            allowed_kmh=self.everywhere_kmh.copy(),
            grade=road.grades(self._places_m),
        )

    def zones_at(self, along_m: Floats) -> Indexes:
        """Of overlapping zones, the first."""
        zones, edges = self._scenario.advice.zones, self.road.edges
        numbers = np.full(len(along_m), -1 if zones else 0, np.intp)
        for number, zone in reversed(list(enumerate(zones))):
            if zone.edges:
                on_edge = np.searchsorted([edge.start_m for edge in edges], along_m, side="right") - 1
                inside = np.isin([edge.id for edge in edges], zone.edges)[on_edge] & ~np.isnan(along_m)
            else:
                after, before = along_m >= zone.from_m, along_m < zone.to_m
                inside = (after & before) if zone.from_m < zone.to_m else (after | before)
            numbers[inside] = number
        return numbers

    def default_fleet(self) -> dict[str, object]:
        """The paper's, but no faster than the road and no more than a short circuit has room for."""
        fleet, top_kmh = self._scenario.fleet, float(self.everywhere_kmh.max())
        scale = min(top_kmh / fleet.free_speed_kmh[1], 1.0)
        free_kmh = tuple(max(round(kmh * scale, 1), SLOWEST_KMH) for kmh in fleet.free_speed_kmh)
        if not self.road.route.closed:
            return {"free_speed_kmh": free_kmh}
        lap_s = float((CELL_M * KMH_PER_MPS / np.minimum(self.everywhere_kmh, np.mean(free_kmh))).sum())
        room = min(int(lap_s / HEADWAY_S) * self._lanes(), self._capacity() // 2)
        vehicles = min(fleet.vehicles, max(room, min(len(self._scenario.cars) + 1, self._capacity()), 1))
        return {"free_speed_kmh": free_kmh, "vehicles": vehicles}

    def own_speeds_kmh(self, allowed_kmh: Floats) -> list[Floats]:
        """What a few typical drivers do at those places without advice."""
        fleet = self._scenario.fleet
        wishes_kmh = np.minimum(np.linspace(*fleet.free_speed_kmh, 11)[1::2], fleet.max_speed_kmh)
        return [np.minimum(allowed_kmh, kmh) for kmh in wishes_kmh]

    def steady_speed_warning(self, best_kmh: float, paper_saving_pct: float) -> str | None:
        fleet, course = self._scenario.fleet, whole_course(self.profile())
        catalogue = CostCatalogue(self._scenario)
        rates = catalogue.rates.select(catalogue.in_use[:, None])
        accel_mps2 = float(np.mean([body.accel_mps2 for body in fleet.vehicle_types]))
        flat_out_mps = course._replace(accel_mps2=accel_mps2).flat_out_mps()

        def lap_cost(kmh: float) -> float:
            return course.cost(rates, np.minimum(flat_out_mps, min(kmh, fleet.max_speed_kmh) / KMH_PER_MPS))

        unadvised = lap_cost(float(np.mean(fleet.free_speed_kmh)))
        if unadvised > 0 and (more_pct := 100 * (lap_cost(best_kmh) / unadvised - 1)) >= COSTLY_PCT:
            return (
                f"A steady speed is likely to cost fuel on this road: about {more_pct:.0f} % more than no "
                f"advice, by the fitted model. {TRY_ECO}"
            )
        if paper_saving_pct < LITTLE_SAVING_PCT:
            return (
                f"There is little to save here: about {max(paper_saving_pct, 0):.1f} % at steady speeds, as "
                "drivers without advice already go nearly as it would tell them. Try other cost models or "
                "speeds, or --algorithm eco if the road has bends."
            )
        return None

    def check(self) -> None:
        scenario, route = self._scenario, self.road.route
        if route.closed and scenario.fleet.vehicles > (capacity := self._capacity()):
            raise InputError(
                f"fleet.vehicles: {scenario.fleet.vehicles} do not fit on a circuit of "
                f"{route.length_m:.0f} m. Use at most {capacity}, or a longer or wider road."
            )
        for zone in scenario.advice.zones:
            if strays := [edge for edge in zone.edges if edge not in self.road.data.edges]:
                raise InputError(f"advice.zones: {strays[0]!r} is not one of road.edges. Correct it.")
            if zone.edges:
                continue
            if zone.from_m >= route.length_m or (zone.to_m <= zone.from_m and not route.closed):
                raise InputError(
                    f"advice.zones: {zone.from_m:g} to {zone.to_m:g} m is no part of this route. "
                    f"Give rising distances between 0 and {route.length_m:.0f} m."
                )
        if scenario.fleet.types is not None or scenario.fleet.type_models:
            raise InputError(
                "fleet: types and type_models choose among a scenario's own traffic, and this "
                "scenario has a fixed route. Use fleet.models, or `hil circuit --roam`."
            )

    def _lanes(self) -> int:
        return min(len(edge.lane_indexes) for edge in self.road.edges)

    def _capacity(self) -> int:
        """How many vehicles can stand on a circuit and still move off."""
        room_m = max(kind.length_m for kind in self._scenario.fleet.vehicle_types) + MIN_GAP_M + 1
        return int(self.road.route.length_m // room_m) * self._lanes()


class StreetsFit:
    def __init__(self, scenario: Scenario, streets: StreetMap) -> None:
        self._scenario, self._streets = scenario, streets
        edges = streets.network.edges
        zoned = [edges[name] for zone in scenario.advice.zones for name in zone.edges if name in edges]
        lanes = [lane for edge in zoned or edges.values() for lane in edge.car_lanes]
        lengths_m = np.array([lane.length_m for lane in lanes])
        counts = np.ceil(lengths_m / max(lengths_m.sum() / MAX_PLACES, CELL_M)).astype(np.intp)
        limits_kmh = np.repeat([round(lane.limit_kmh, 1) for lane in lanes], counts)
        self.allowed_kmh: Floats = limits_kmh if len(limits_kmh) else np.array([scenario.advice.max_kmh])

    def profile(self) -> None:
        """Each vehicle has a way of its own."""

    def default_fleet(self) -> dict[str, object]:
        """An electric type has the electric cost model."""
        fleet, types = self._scenario.fleet, self._streets.vehicle_types
        unnamed = [name for name, model in fleet_types(fleet, self._streets).items() if model is None]
        if not (electric := [name for name in unnamed if is_electric(types[name])]):
            return {}
        return {"type_models": dict.fromkeys(electric, "EV"), "grid_g_per_kwh": ASSUMED_GRID_G_PER_KWH}

    def own_speeds_kmh(self, allowed_kmh: Floats) -> list[Floats]:
        return [allowed_kmh]

    def steady_speed_warning(self, best_kmh: float, paper_saving_pct: float) -> str | None:
        if paper_saving_pct >= LITTLE_SAVING_PCT:
            return None
        return f"A steady speed will not help in these streets, where stops and turns use the fuel. {TRY_ECO}"

    def check(self) -> None:
        fleet = self._scenario.fleet
        check_patterns("fleet.types", fleet.types or (), self._streets)
        check_patterns("fleet.type_models", fleet.type_models, self._streets)
        for zone in self._scenario.advice.zones:
            if not zone.edges:
                raise InputError("advice.zones: from_m and to_m need a fixed route. Give edges instead.")
            if strays := [edge for edge in zone.edges if edge not in self._streets.network.edges]:
                raise InputError(f"advice.zones: the network has no edge {strays[0]!r}. Correct it.")


RoadFit = RouteFit | StreetsFit


def fit_of(scenario: Scenario, road: StreetMap) -> RoadFit:
    return RouteFit(scenario, road) if isinstance(road, Road) else StreetsFit(scenario, road)


def outlook(scenario: Scenario, fit: RoadFit) -> list[str]:
    """Warnings about the consensus, from what drivers would do on an empty road."""
    if scenario.advice.algorithm == "eco":
        return []
    advice, curves = scenario.advice, CostCatalogue(scenario).whole_fleet().summed()
    allowed_kmh = fit.allowed_kmh[:: len(fit.allowed_kmh) // MAX_PLACES + 1]
    best_kmh, top_kmh = curves.optimum_kmh(advice.min_kmh, advice.max_kmh), float(fit.allowed_kmh.max())
    warnings = []
    if best_kmh > top_kmh + 0.5:
        warnings.append(
            f"The fleet's best speed, {best_kmh:.0f} km/h, is out of reach: this road allows at most "
            f"{top_kmh:.0f} km/h, and the advice stays within that."
        )
    elif (share := float(np.mean(allowed_kmh >= best_kmh - 0.5))) < 0.5:
        warnings.append(
            f"The fleet's best speed, {best_kmh:.0f} km/h, is out of reach on {1 - share:.0%} of this road, "
            "because of its limits and bends."
        )
    unadvised = np.mean([curves.cost(speeds_kmh).mean() for speeds_kmh in fit.own_speeds_kmh(allowed_kmh)])
    saving_pct = 100 * (1 - curves.cost(np.minimum(allowed_kmh, best_kmh)).mean() / unadvised)
    return [*warnings, *filter(None, [fit.steady_speed_warning(best_kmh, float(saving_pct))])]
