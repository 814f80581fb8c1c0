"""Made-up tracks, drives and maps, and the real maps that ship with SUMO."""

from pathlib import Path

import numpy as np
import sumo
from scipy.spatial import cKDTree

from obd_client.sample import Sample
from sumo_net.polyline import distances_along_m, interpolate, resample
from sumo_net.projection import Projection
from sumo_net.route import Route

GAMES = Path(sumo.SUMO_HOME) / "tools" / "game"
SPREEWALDRING_OSM = GAMES / "racing" / "spreewaldring.osm"
SPREEWALDRING_NET = GAMES / "racing" / "spreewaldring.net.xml"
TOWNS = {"A10KW": GAMES / "A10KW" / "osm.net.xml", "bs3d": GAMES / "bs3d" / "bs.net.xml"}
HOME = (48.2, 11.4)
HERE = Projection.around(*HOME)
TURN = np.linspace(0, 2 * np.pi, 1200, endpoint=False)


def oval():
    return np.column_stack([400 * np.cos(TURN), 200 * np.sin(TURN)])


def figure_of_eight():
    return np.column_stack([450 * np.cos(TURN), 150 * np.sin(2 * TURN)])


def hairpins():
    """Two straights 24 m apart."""
    half = 12 * np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 30))
    points = np.r_[0 - 12j, 300 + half, -300 - half]
    return np.column_stack([points.real, points.imag])


def laps_of(lap_m, times):
    route = Route(lap_m, closed=True)
    return route.points_at(np.arange(0, times * route.length_m, 2.0))


def bend_radii_m(route, along_m, chord_m=15.0):
    if not route.closed:
        along_m = np.clip(along_m, chord_m, max(chord_m, route.length_m - chord_m))
    behind, here, ahead = (route.points_at(along_m + shift) @ [1, 1j] for shift in (-chord_m, 0, chord_m))
    return chord_m / np.maximum(np.abs(np.angle((ahead - here) * (here - behind).conj())), 1e-6)


def drive(line_m, interval_s=1.0, noise_m=2.0, seed=1, projection=HERE, with_speed=True, top_mps=28.0):
    """A car that slows for bends, seen by a receiver whose error is half drift and half jitter."""
    line_m = resample(np.asarray(line_m, dtype=float), 2.0)
    along_m = distances_along_m(line_m)
    squared = np.clip(3 * bend_radii_m(Route(line_m, closed=False), along_m), 9, top_mps**2)
    gain = 2 * 2.5 * along_m
    squared = np.minimum.accumulate(squared - gain) + gain
    speeds_mps = np.sqrt(np.minimum.accumulate((squared + gain)[::-1])[::-1] - gain)
    clock_s = np.r_[0, np.cumsum(np.diff(along_m) / speeds_mps[1:])]
    t_s = np.arange(0, clock_s[-1], interval_s)
    random = np.random.default_rng(seed)
    knots_s = np.arange(0, clock_s[-1] + 20, 20)
    error = interpolate(t_s, knots_s, random.normal(size=(len(knots_s), 2))) + random.normal(
        size=(len(t_s), 2)
    )
    lat, lon = projection.to_lat_lon(*(interpolate(t_s, clock_s, line_m) + error * noise_m / np.sqrt(2)).T)
    speeds_kmh = (3.6 * np.interp(t_s, clock_s, speeds_mps)).tolist() if with_speed else [None] * len(t_s)
    return [
        Sample(t, gps_speed_kmh=speed, lat=a, lon=b)
        for t, speed, a, b in zip(t_s.tolist(), speeds_kmh, lat.tolist(), lon.tolist(), strict=True)
    ]


def gaps_m(road, points_m, projection=HERE):
    """From each point to the road's route."""
    on_road_m = np.column_stack(road.projection.to_xy(*projection.to_lat_lon(*np.asarray(points_m).T)))
    return cKDTree(resample(road.route.points_m, 0.25)).query(on_road_m)[0]


def write_osm(path, ways, node_tags=None):
    """`ways` holds pairs of a line in metres and its tags. Ways meet where they share a point."""
    nodes, lines = {}, []
    for number, (line_m, tags) in enumerate(ways, start=1):
        ids = [nodes.setdefault((round(x, 2) + 0.0, round(y, 2) + 0.0), len(nodes) + 1) for x, y in line_m]
        lines += [f'<way id="{number}">', *(f'<nd ref="{node}"/>' for node in ids)]
        lines += [*(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items()), "</way>"]
    for (x, y), node in nodes.items():
        lat, lon = HERE.to_lat_lon(x, y)
        tags = "".join(f'<tag k="{k}" v="{v}"/>' for k, v in (node_tags or {}).get((x, y), {}).items())
        lines.append(f'<node id="{node}" lat="{lat:.7f}" lon="{lon:.7f}">{tags}</node>')
    path.write_text("\n".join(['<osm version="0.6">', *lines, "</osm>"]), encoding="utf-8")
    return path


def write_log(path, samples):
    rows = [f"{s.t_s},{s.lat:.7f},{s.lon:.7f},{s.gps_speed_kmh:.1f}" for s in samples]
    path.write_text("\n".join(["Time (s),Latitude,Longitude,Speed (km/h)", *rows]) + "\n")
    return path
