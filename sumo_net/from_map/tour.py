"""A random way through a map, for a simulated driver who roams it."""

import numpy as np

from obd_client.errors import InputError
from sumo_net.network.graph import Network
from sumo_net.network.routing import Numbers, Router, way_to
from sumo_net.network.signals import held_links
from sumo_net.road import Road
from sumo_net.route import Floats
from sumo_net.street_map import StreetMap

TOUR_M = 20_000.0
MAX_LEGS = 200
SHORTEST_ROUND_M = 1000.0  # Rather than circle less than this, the driver turns round at dead ends.
TRIED_STARTS = 20


def _appeal(router: Router, streets: Numbers, network: Network) -> Floats:
    """Half of the goals lie just beyond a signal, where there is most to see."""
    size = (router.lengths_m * router.lanes * router.limits_kmh)[streets] + 1e-9
    exits = {link.to_lane.edge_id for links in network.signal_links.values() for link in links}
    beyond = np.array([router.ids[edge] in exits for edge in streets])
    appeal = size / size.sum() + beyond / max(beyond.sum(), 1)
    return np.asarray(appeal / appeal.sum(), dtype=np.float64)


def _round_trip(router: Router, goals: list[int], length_m: float) -> list[int]:
    start = goals[0]
    tour = [start]
    for goal in goals:
        tour += way_to(goal, router.reach(tour[-1])[1])[1:]
        if len(tour) > 1 and router.lengths_m[tour].sum() >= length_m:
            break
    return (tour + way_to(start, router.reach(tour[-1])[1])[1:])[:-1]


def _long_way(router: Router, random: np.random.Generator) -> list[int]:
    ways = []
    for start in random.choice(len(router.ids), TRIED_STARTS).tolist():
        times_s, before = router.reach(start)
        ways.append(way_to(int(np.where(np.isfinite(times_s), times_s, -1).argmax()), before))
    return max(ways, key=lambda way: router.lengths_m[way].sum())


def road_to_drive(street_map: StreetMap, seed: int) -> Road:
    """The map's fixed route, or else a random tour of it."""
    return street_map if isinstance(street_map, Road) else random_tour(street_map, seed)


def random_tour(street_map: StreetMap, seed: int, length_m: float = TOUR_M) -> Road:
    """Closed, and at least about `length_m` long, if the streets allow a round trip."""
    network, held, random = street_map.network, held_links(street_map), np.random.default_rng(seed)
    links = (link for onward in network.links.values() for links in onward.values() for link in links)
    router = Router(network, avoiding=[*held, *(link for link in links if link.turns_around)])
    if not router.ids:
        raise InputError(
            f"{network.origin}: has no street for a passenger car to roam. "
            "Make a fixed route on it with `hil circuit --edges`."
        )
    if router.lengths_m[router.largest_round()].sum() < SHORTEST_ROUND_M:
        router = Router(network, avoiding=held)
    streets = router.largest_round()
    if closed := len(streets) > 1:
        goals = random.choice(streets, MAX_LEGS, p=_appeal(router, streets, network)).tolist()
        way = _round_trip(
            router, goals + streets[:2].tolist(), length_m
        )  # Those two differ, whatever is drawn.
    else:
        way = _long_way(router, random)
    return Road.through(street_map, [router.ids[edge] for edge in way], closed)
