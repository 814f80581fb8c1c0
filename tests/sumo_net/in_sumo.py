"""Tries a road in the real simulator."""

from contextlib import contextmanager
from pathlib import Path

import libsumo
import numpy as np

STEP_S = 0.5


@contextmanager
def simulation(road, folder, laps=1):
    """A perfect driver named "car". Lights are off: in SUMO's game maps a player works them."""
    (folder / "tried.net.xml").write_text(road.data.network_xml, encoding="utf-8")
    options = ["-n", str(folder / "tried.net.xml"), "--time-to-teleport=-1"]
    files, traffic = road.traffic_for_sumo().files(str(folder / "tried"))
    for name, text in files.items():
        Path(name).write_text(text, encoding="utf-8")
    traffic["step-length"] = STEP_S
    options += ["--ignore-route-errors", *(f"--{name}={value}" for name, value in traffic.items())]
    libsumo.start(["sumo", *options, "--tls.all-off", "--no-step-log", "--no-warnings"])
    try:
        libsumo.route.add("tried", list(road.data.edges) * laps)
        libsumo.vehicle.add("car", "tried", departLane=str(road.edges[0].lane_index), departPos="0")
        libsumo.vehicle.setImperfection("car", 0)
        libsumo.vehicle.setSpeedFactor("car", 1)
        libsumo.simulationStep()
        yield libsumo
    finally:
        libsumo.close()


def speeds_to_the_end_kmh(road, folder):
    """Twice round a closed road, once along an open one. Fails if the car gets stuck."""
    laps = 2 if road.route.closed else 1
    speeds_kmh = []
    with simulation(road, folder, laps) as sumo:
        while "car" in sumo.vehicle.getIDList():
            speeds_kmh.append(3.6 * sumo.vehicle.getSpeed("car"))
            assert len(speeds_kmh) * STEP_S < laps * road.route.length_m, "the car is stuck"
            sumo.simulationStep()
    return np.array(speeds_kmh)


def share_placed_on_its_lane(road, folder):
    """Moves the car along the route, and checks where SUMO puts it outside junctions."""
    hits = []
    with simulation(road, folder) as sumo:
        for along_m in np.arange(1, road.route.length_m - 1, 7.0):
            edge = road.edges[road.edge_index_at(along_m)]
            sumo.vehicle.moveToXY("car", "", -1, *road.route.pose(along_m), keepRoute=1)
            sumo.simulationStep()
            if edge.start_m + 1 < along_m < edge.end_m - 1:
                hits.append(sumo.vehicle.getLaneID("car") == f"{edge.id}_{edge.lane_index}")
    return np.mean(hits)
