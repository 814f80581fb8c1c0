"""Finds the edges that a driven line follows.

This is the hidden Markov model of Newson and Krumm (2009). Each point of the line may be on any edge
near it; a choice costs more the further off it is, and a move costs more the more its length by road
differs from its length along the line. Viterbi's algorithm finds the cheapest chain. The chain may
break, at a price, where the drive leaves the map.
"""

import heapq
import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from obd_client.errors import InputError
from sumo_net.line_index import Feet, LineIndex
from sumo_net.network.graph import Network
from sumo_net.polyline import directions, resample, steps_m
from sumo_net.route import Floats

STEP_M = 15.0
ROAD_SPACING_M = 4.0
SEARCH_M = 60.0
MAX_PLACES = 12  # For one point.
NOISE_M = 8.0
WRONG_WAY_COST = 4.0
NOT_FOR_CARS_COST = 0.4  # A bus lane beside the road loses; a raceway with no rival still wins.
OFF_CIRCUIT_COST = 0.7  # As much as being NOISE_M off, so that drift does not choose the pit lane.
DETOUR_M_PER_COST = 12.0
U_TURN_M = 60.0  # What turning round counts as, so that noise does not cause it.
MAX_SLIP_M = 12.0  # Noise may move a car this far back along an edge.
MAX_DETOUR_M = 400.0
BREAK_COST = 40.0
FITS_M, FITS_RAD = 30.0, math.radians(80)  # Short of a right angle, so that crossing a road is not using it.
MIN_FIT_SHARE = 0.7
MIN_MATCH_M = 60.0
MAX_VOTING_LAPS = 12
LAP_LENGTH_TOLERANCE = 0.15
LAPS_MATCHED = 3  # The middle one is free of the guesswork at both ends.


@dataclass(frozen=True)
class MatchedRoute:
    edges: tuple[str, ...]
    closed: bool
    share: float  # Of the line, that the route follows.


class Place(NamedTuple):
    """Where on the network one point of the line may be."""

    point: int
    edge: str
    along_m: float
    cost: float
    fits: bool  # Near the point, and in its direction.


class Matcher:
    def __init__(self, network: Network, circuit: Collection[str] = ()) -> None:
        """Where the fixes leave doubt, the edges of `circuit` are preferred."""
        self._network = network
        self._edges = [edge for edge in network.edges.values() if any(lane.is_roadway for lane in edge.lanes)]
        if not self._edges:
            raise InputError(f"{network.origin}: has no road that a car could use. Give another map.")
        shapes_m = [resample(edge.centre_m, ROAD_SPACING_M) for edge in self._edges]
        self.points_m: Floats = np.vstack(shapes_m)
        self._index = LineIndex(shapes_m)
        self._lengths_m = {
            edge.id: float(steps_m(shape_m).sum())
            for edge, shape_m in zip(self._edges, shapes_m, strict=True)
        }
        self._surcharges = np.array([0.0 if edge.car_lanes else NOT_FOR_CARS_COST for edge in self._edges])
        if circuit:
            self._surcharges += [0 if edge.id in circuit else OFF_CIRCUIT_COST for edge in self._edges]
        self._reached: dict[tuple[str, int], dict[str, tuple[float, str]]] = {}

    def _places(self, point: int, point_m: Floats, direction: Floats) -> list[Place]:
        heading_rad = math.atan2(*direction)

        def costs(feet: Feet) -> Floats:
            wrong_way = WRONG_WAY_COST * (1 - np.cos(feet.heading_rad - heading_rad)) / 2
            return np.asarray(np.log1p((feet.off_m / NOISE_M) ** 2) + wrong_way + self._surcharges[feet.line])

        feet = self._index.passes(point_m[0], point_m[1], SEARCH_M, costs)
        fits = (feet.off_m < FITS_M) & (np.cos(feet.heading_rad - heading_rad) > math.cos(FITS_RAD))
        columns = (column[:MAX_PLACES].tolist() for column in (feet.line, feet.along_m, costs(feet), fits))
        return [Place(point, self._edges[line].id, *rest) for line, *rest in zip(*columns, strict=True)]

    def _reach(self, start: str, step_m: float) -> dict[str, tuple[float, str]]:
        """For the edges soon after `start`: the distance from its end to their start, and the edge before."""
        detours = math.ceil(step_m / MAX_DETOUR_M + 0.5)
        if (start, detours) in self._reached:
            return self._reached[start, detours]
        reached = self._reached[start, detours] = {}
        queue = [(0.0, start, "")]
        while queue:
            distance_m, edge, before = heapq.heappop(queue)
            if edge in reached or distance_m > detours * MAX_DETOUR_M:
                continue
            if before:
                reached[edge] = (distance_m, before)
                distance_m += self._lengths_m[edge]
            for after in self._network.links[edge]:
                if links := self._network.roadway_links(edge, after):
                    across_m = links[0].length_m + (U_TURN_M if links[0].turns_around else 0)
                    heapq.heappush(queue, (distance_m + across_m, after, edge))
        return reached

    @staticmethod
    def _stays(before: Place, after: Place) -> bool:
        return before.edge == after.edge and after.along_m > before.along_m - MAX_SLIP_M

    def _move_cost(self, before: Place, after: Place) -> float:
        step_m = (after.point - before.point) * STEP_M
        by_road_m = after.along_m - before.along_m
        if not self._stays(before, after):
            between_m, _ = self._reach(before.edge, step_m).get(after.edge, (math.inf, ""))
            by_road_m += self._lengths_m[before.edge] + between_m
        return abs(by_road_m - step_m) / DETOUR_M_PER_COST

    def _chains(self, line_m: Floats) -> list[list[Place]]:
        """The cheapest places for the line's points, split where the chain breaks."""
        layers = [
            self._places(*entry) for entry in zip(range(len(line_m)), line_m, directions(line_m), strict=True)
        ]
        layers = [layer for layer in layers if layer]
        if not layers:
            return []
        totals = np.array([place.cost for place in layers[0]])
        choices = []
        for earlier, later in pairwise(layers):
            moves = np.array([[self._move_cost(before, after) for before in earlier] for after in later])
            options = totals + np.minimum(moves, BREAK_COST)
            best = options.argmin(axis=1)
            rows = np.arange(len(later))
            choices.append((best, moves[rows, best] >= BREAK_COST))
            totals = options[rows, best] + [place.cost for place in later]
        index = int(totals.argmin())
        chains = [[layers[-1][index]]]
        for layer, (best, breaks) in zip(layers[-2::-1], reversed(choices), strict=True):
            if breaks[index]:
                chains.append([])
            index = int(best[index])
            chains[-1].append(layer[index])
        return [chain[::-1] for chain in chains]

    def _entered(self, chain: list[Place]) -> list[tuple[str, int]]:
        """Each edge of the chain, with the point by which it had been entered."""
        entered = [(chain[0].edge, chain[0].point)]
        for before, after in pairwise(chain):
            if not self._stays(before, after):
                reached = self._reach(before.edge, (after.point - before.point) * STEP_M)
                path = [after.edge]
                while (edge := reached[path[-1]][1]) != before.edge:
                    path.append(edge)
                entered += [(edge, after.point) for edge in reversed(path)]
        return entered

    def _best_chain(self, line_m: Floats) -> list[Place]:
        """The chain that fits the most points, without the ends that do not fit."""
        chain = max(self._chains(line_m), key=lambda chain: sum(place.fits for place in chain), default=[])
        fitting = [index for index, place in enumerate(chain) if place.fits]
        return chain[fitting[0] : fitting[-1] + 1] if fitting else []

    def _match_open(self, line_m: Floats) -> MatchedRoute | None:
        line_m = resample(line_m, STEP_M)
        chain = self._best_chain(line_m)
        fitting = sum(place.fits for place in chain)
        if fitting * STEP_M < MIN_MATCH_M or fitting < MIN_FIT_SHARE * len(chain):
            return None
        # An edge that only the first or last point touches is as likely to be a side street.
        visits = Counter(place.edge for place in chain)
        chain = chain[visits[chain[0].edge] == 1 : len(chain) - (visits[chain[-1].edge] == 1)]
        return MatchedRoute(tuple(edge for edge, _ in self._entered(chain)), False, fitting / len(line_m))

    def _match_lap(self, lap_m: Floats) -> MatchedRoute | None:
        lap_m = resample(np.vstack([lap_m, lap_m[:1]]), STEP_M)[:-1]
        count = len(lap_m)
        chain = self._best_chain(np.tile(lap_m, (LAPS_MATCHED, 1)))
        middle = [place for place in chain if count <= place.point < 2 * count]
        share = sum(place.fits for place in middle) / count
        if share < MIN_FIT_SHARE:
            return None
        entered = self._entered(chain)
        edges = [edge for edge, point in entered if count < point <= 2 * count]
        if not edges or not self._network.roadway_links(edges[-1], edges[0]):
            return None
        # The edge entered last is the one that the lap starts on.
        return MatchedRoute((edges[-1], *edges[:-1]), True, share)

    def usual_lap(self, path_m: Floats, lap_m: float) -> MatchedRoute | None:
        """The loop of about that length whose turns the drive took most often, if it took each twice.

        With poor GPS this tells the track from the pit lane better than one averaged lap does.
        """
        chains = self._chains(resample(path_m, STEP_M)[: int(MAX_VOTING_LAPS * lap_m / STEP_M)])
        walks = [[edge for edge, _ in self._entered(chain)] for chain in chains]
        turns = Counter(turn for walk in walks for turn in pairwise(walk))
        loops = []
        for walk in walks:
            last_seen: dict[str, int] = {}
            for position, edge in enumerate(walk):
                if edge in last_seen:
                    loops.append(walk[last_seen[edge] : position + 1])
                last_seen[edge] = position
        votes = {
            tuple(loop[:-1]): min(turns[turn] for turn in pairwise(loop))
            for loop in loops
            if abs(self._loop_length_m(loop) / lap_m - 1) < LAP_LENGTH_TOLERANCE
        }
        best = max(votes, key=votes.__getitem__, default=None)
        if best is None or votes[best] < 2:
            return None
        places = [place for chain in chains for place in chain]
        share = sum(place.fits for place in places) / len(places)
        return MatchedRoute(best, True, share) if share >= MIN_FIT_SHARE else None

    def _loop_length_m(self, loop: list[str]) -> float:
        return sum(
            self._lengths_m[before] + self._network.roadway_links(before, after)[0].length_m
            for before, after in pairwise(loop)
        )

    def match(self, line_m: Floats, closed: bool) -> MatchedRoute | None:
        """A lap that the network cannot close gives the longest open part of it."""
        if steps_m(line_m).sum() < MIN_MATCH_M:
            return None
        return (self._match_lap(line_m) if closed else None) or self._match_open(line_m)
