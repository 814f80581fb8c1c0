import libsumo
import pytest

from hil_server.core.session import Session
from sumo_net.files.traffic import TrafficData
from sumo_net.road import Road, load_map
from tests.sessions import run, setup_of, steady
from tests.sumo_net.made_up import GAMES


def test_the_cars_around_are_where_the_snapshot_has_them():
    setup = setup_of()
    frame = run(setup, 10, steady(50))[-1]
    car, route = frame.cars[0], setup.road.route
    places_m = [route.matches(*xy_m, 5)[0].along_m for xy_m in frame.snapshot.xy_m.tolist()]
    offsets_m = sorted(route.ahead_m(car.along_m, place_m) for place_m in places_m)
    ahead_m = [offset_m - 4.5 for offset_m in offsets_m if offset_m > 0][:3]
    behind_m = max(offset_m + 4.5 for offset_m in offsets_m if offset_m < 0)
    assert [other.gap_m for other in car.ahead.cars] == pytest.approx([*ahead_m, behind_m], abs=0.5)
    assert all(30 < other.speed_kmh < 80 for other in car.ahead.cars)


def test_an_empty_road_has_no_cars_and_there_is_no_picture_without_advice():
    setup = setup_of(fleet={"vehicles": 1}, advice={"start_s": 3})
    frames = run(setup, 5, steady(50))
    assert frames[20].cars[0].ahead is None
    assert frames[-1].cars[0].ahead.cars == ()


@pytest.mark.parametrize("roams", [True, False])
def test_only_a_red_signal_is_sent(roams):
    town = load_map(GAMES / "fokr_bs_demo" / "fokr_bs.net.xml.gz").with_traffic(TrafficData())
    road = Road.through(town, ["-5", "-5.5", "3", "8"], closed=False)
    inputs, stop_line_m = steady(7.2, road), road.edges[1].end_m
    with Session(
        setup_of(town if roams else road, fleet={"vehicles": 1}, display={"proving_ground": True})
    ) as session:
        links = len(libsumo.trafficlight.getRedYellowGreenState("38"))
        for colour in "GrGgyuoOs":
            libsumo.trafficlight.setRedYellowGreenState("38", colour * links)
            frame = [session.step(inputs(session.t_s)) for _ in range(20)][-1]
            expected = pytest.approx(stop_line_m - 2 * frame.t_s, abs=3) if colour in "ru" else None
            assert frame.cars[0].ahead.red_signal_m == expected, colour
