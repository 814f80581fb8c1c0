"""Drives through a town whose true course is known: SUMO drives a car, and a made-up receiver sees it."""

import math
from collections import deque
from typing import NamedTuple

import libsumo
import numpy as np

from hil_server.settings import Scenario
from hil_server.tracking.streets.course import StreetCourse
from hil_server.tracking.tracker import Tracker
from obd_client.sample import Sample
from tests.sessions import arrival

STEP_S = 0.1


class Truth(NamedTuple):
    t_s: float
    x_m: float
    y_m: float
    heading_deg: float
    speed_mps: float
    edge: str


def sumo_drive(network_file, seconds, seed):
    """From one random street to the next, changing lanes and stopping at red signals. A row a step."""
    random, car, rows = np.random.default_rng(seed), libsumo.vehicle, []
    options = [f"--step-length={STEP_S}", f"--seed={seed}", "--no-step-log", "--no-warnings"]
    libsumo.start(["sumo", "-n", str(network_file), "--time-to-teleport=-1", *options])
    try:
        for signal in libsumo.trafficlight.getIDList():  # In SUMO's game maps a player works them.
            libsumo.trafficlight.setPhaseDuration(signal, 10)
        lanes = [lane for lane in libsumo.lane.getIDList() if "passenger" in libsumo.lane.getAllowed(lane)]
        edges = sorted({libsumo.lane.getEdgeID(lane) for lane in lanes if lane[0] != ":"})
        route = []
        for attempt in range(400):
            if attempt % 40 == 0 and len(route) < 25:
                route = [str(random.choice(edges))]
            route += libsumo.simulation.findRoute(route[-1], str(random.choice(edges))).edges[1:]
            if len(route) > seconds:
                break
        libsumo.route.add("drive", route)
        car.add("car", "drive", departLane="best")
        libsumo.simulationStep()
        while len(rows) * STEP_S <= seconds and "car" in car.getIDList():
            state = *car.getPosition("car"), car.getAngle("car"), car.getSpeed("car"), car.getRoadID("car")
            rows.append(Truth(round(len(rows) * STEP_S, 1), *state))
            if car.getWaitingTime("car") > 20:
                for signal, *_ in car.getNextTLS("car")[:1]:
                    libsumo.trafficlight.setProgram(signal, "off")
            libsumo.simulationStep()
    finally:
        libsumo.close()
    return rows


def line_drive(corners_m, speed_mps):
    """At a steady speed along any line, on or off the streets."""
    corners_m = np.array(corners_m, dtype=float)
    along_m = np.r_[0, np.cumsum(np.hypot(*np.diff(corners_m, axis=0).T))]
    at_m = np.arange(0, along_m[-1], speed_mps * STEP_S)
    x_m, y_m = (np.interp(at_m, along_m, column) for column in corners_m.T)
    headings = np.degrees(np.arctan2(np.gradient(x_m), np.gradient(y_m))) % 360
    rows = enumerate(zip(x_m.tolist(), y_m.tolist(), headings.tolist(), strict=True))
    return [Truth(round(step * STEP_S, 1), *pose, speed_mps, "") for step, pose in rows]


def received(truth, projection, error_m=4.0, interval_s=1.0, seed=1, obd=True, heading=True):
    """`error_m` is the standard deviation on each axis: mostly a drift over 20 s, and some jitter."""
    random, samples = np.random.default_rng(seed), []
    lasting, drift = math.exp(-interval_s / 20), random.normal(size=2)
    for row in truth[:: round(interval_s / STEP_S)]:
        drift = lasting * drift + math.sqrt(1 - lasting**2) * random.normal(size=2)
        east_m, north_m = (error_m * (0.95 * drift + 0.3 * random.normal(size=2))).tolist()
        lat, lon = projection.to_lat_lon(row.x_m + east_m, row.y_m + north_m)
        speed_kmh = float(round(row.speed_mps * 3.6 * 1.02)) if obd else None
        heading_deg = (row.heading_deg + random.normal(0, 5)) % 360 if heading else None
        samples.append(Sample(row.t_s, speed_kmh, None, lat, lon, heading_deg))
    return samples


def on_route(network, route, edge):
    """Whether `edge` is one of the route's, or lies in a junction between two of them."""
    if edge and edge[0] == ":":
        return edge[1:].rpartition("_")[0] in {network.edges[name].to_node for name in route[:-1]}
    return edge in route


def route_of(truth):
    return list(dict.fromkeys(row.edge for row in truth if row.edge[0] != ":"))


class Seen(NamedTuple):
    track: object
    edge: str
    trusted: bool  # As far as the place goes, a number could be shown.
    absence: object


def follow(street_map, samples, arrival_s=lambda t_s: t_s - STEP_S / 2, watch=None):
    """The tracker alone, with no SUMO. Returns what it says at each step."""
    scenario, steps = Scenario(), []
    course = StreetCourse(street_map, scenario)
    tracker = Tracker(course, street_map.projection, scenario.tracking)
    waiting = deque((arrival_s(sample.t_s), sample) for sample in samples)
    for step in range(round(samples[-1].t_s / STEP_S) + 3):
        t_s = round(step * STEP_S, 1)
        while waiting and waiting[0][0] <= t_s:
            tracker.observe(arrival(waiting.popleft()[1]), t_s)
        track = tracker.advance(t_s, STEP_S)
        on_road = track is not None and track.on_road
        edge = course.place(track.along_m).lane.edge_id if on_road else ""
        steps.append(Seen(track, edge, on_road and track.fresh and not tracker.doubt(t_s), course.absence))
        if watch and steps[-1].trusted:
            watch(course, track, t_s)
    return steps


def score(network, route, samples, steps):
    """The share of fixes at which the avatar, 0.2 s later, is on the route."""
    return np.mean([on_route(network, route, steps[round(s.t_s / STEP_S) + 2].edge) for s in samples])
