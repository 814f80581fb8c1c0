from xml.etree.ElementTree import parse

import libsumo
import numpy as np
import pytest

from sumo_net.line_index import LineIndex
from sumo_net.network.graph import Network
from sumo_net.polyline import resample
from sumo_net.streets.lane_finder import LaneFinder
from tests.sumo_net.made_up import GAMES, TOWNS


def test_the_nearest_pass_of_each_line_is_that_of_a_search_through_all_points():
    random = np.random.default_rng(1)
    lines = [np.cumsum(random.normal(0, 40, (random.integers(2, 6), 2)), axis=0) for _ in range(30)]
    index, dense = LineIndex(lines), [resample(line, 0.05) for line in lines]
    for point in random.normal(0, 50, (40, 2)):
        feet = index.passes(*point, 20)
        assert list(feet.off_m) == sorted(feet.off_m)
        for number, line in enumerate(dense):
            true_m = np.hypot(*(line - point).T).min()
            found_m = feet.off_m[feet.line == number].min(initial=20)
            assert found_m == pytest.approx(min(true_m, 20), abs=0.05)


def test_a_hairpin_passes_twice_and_nothing_passes_far_away():
    index = LineIndex([np.array([[0.0, 0], [100, 0], [100, 10], [0, 10]])])
    feet = index.passes(30, 4, 15)
    assert feet.along_m == pytest.approx([30, 180])
    assert np.degrees(feet.heading_rad) == pytest.approx([90, -90])
    assert len(index.passes(30, 400, 15).line) == len(LineIndex([]).passes(0, 0, 15).line) == 0


def test_lanes_and_positions_are_those_that_sumo_reports():
    finder = LaneFinder(Network(parse(TOWNS["bs3d"]).getroot(), "bs3d"))
    routes = GAMES / "bs3d" / "bs3d.rou.xml"
    libsumo.start(["sumo", "-n", str(TOWNS["bs3d"]), "-r", str(routes), "--no-step-log", "--no-warnings"])
    try:
        libsumo.simulationStep(150)
        car = libsumo.vehicle
        getters = car.getPosition, car.getAngle, car.getLaneID, car.getLanePosition
        points, headings, lanes, positions = (np.array(list(map(get, car.getIDList()))) for get in getters)
    finally:
        libsumo.close()
    found, found_m = finder.find(points, headings)
    assert len(lanes) > 20
    assert found == lanes.tolist()
    assert found_m == pytest.approx(positions, abs=0.1)
    assert finder.find(np.array([[-1e4, 0.0]]), np.array([np.nan]))[0] == [""]
