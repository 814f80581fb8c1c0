"""The dashboard through a run's life: faults, the next run, playback, and a large fleet."""

import json
import re
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from playwright.sync_api import expect
from websockets.sync.client import connect

from obd_client.emulation.link import PROFILES, LinkProxy
from sumo_net.from_line.build import build_road
from tests.hil_server.web.pages.dashboards import button, chart_trace, dashboard, painted
from tests.live_server import DrivingCar, LiveServer, eventually

RING_GAP_M = 40
REPORT_WITHIN_MS = 300_000  # It gives way to all else on the machine.
FRAME_TIMES = """(count) => new Promise((resolve) => {
  const [request, draws_ms, starts_ms] = [requestAnimationFrame, [], []];
  window.requestAnimationFrame = (callback) => request((now) => {
    const before = performance.now();
    callback(now);
    draws_ms[starts_ms.length] = (draws_ms[starts_ms.length] ?? 0) + performance.now() - before;
  });
  request(function note(now) {
    if (starts_ms.push(now) <= count) return request(note);
    window.requestAnimationFrame = request;
    resolve([draws_ms.filter(Boolean), starts_ms.slice(1).map((start, index) => start - starts_ms[index])]);
  });
})"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    scenario = {"duration_s": "open", "fleet": {"models": {"EV": 1}}, "advice": {"start_s": 1}}
    with LiveServer(tmp_path_factory.mktemp("runs"), scenario) as server:
        yield server


@pytest.fixture(scope="module")
def link(server):
    with LinkProxy(server.port, PROFILES["4g"]) as link:
        yield link


@pytest.fixture(scope="module")
def running(browser, server):
    """A tab on a run that it started itself, which a car then joined."""
    with dashboard(browser, server.ready["dashboard_url"]) as page:
        expect(page.locator("#map-stamp")).to_contain_text("Waiting for a real car")
        button(page, "Start now").click()
        expect(page.locator("#phase")).to_have_text("Live")
        with DrivingCar(server.cars[0]["uplink_url"]):
            expect(page.locator(".car .pill")).to_have_text("Live")
            yield page


@pytest.mark.long
def test_a_failing_disk_raises_an_alarm_until_it_recovers(running, server):
    with closing(sqlite3.connect(server.recordings()[-1], timeout=30)) as blocker:
        blocker.execute("BEGIN EXCLUSIVE")
        expect(running.locator("#alarms")).to_contain_text("The recording cannot be written")
        expect(running.locator("#recording-state")).to_have_text("Cannot write")
    expect(running.locator("#alarms")).to_be_empty()


@pytest.mark.long
def test_a_cut_link_hides_the_numbers_and_heals_by_itself(browser, running, server, link):
    with dashboard(
        browser, f"http://127.0.0.1:{link.port}/dashboard?token={server.token}", "WebSocket"
    ) as page:
        expect(page.locator("#cost-chart")).to_contain_text("Advice on")
        page.get_by_label("Marker note").fill("half typed")
        link.cut()
        expect(page.locator("#alarms")).to_contain_text("No connection to the server")
        expect(page.locator("#phase")).to_have_text("Offline")
        expect(page.locator("#map-stamp")).to_contain_text("Not live")
        assert set(page.locator("#figures b, .readings dd").all_text_contents()) == {"–"}
        assert "No connection" in page.title()
        page.keyboard.press("Enter")
        expect(page.locator("#notice")).to_contain_text("Not sent")
        offline_points = len(chart_trace(page, "cost", "Fitted")["x"])

        link.restore()  # The open socket stays dead and silent; only a new one gets through.
        expect(page.locator("#alarms")).to_be_empty()
        expect(page.get_by_label("Marker note")).to_have_value("half typed")
        expect(page.get_by_label("Marker note")).to_be_focused()
        eventually(lambda: len(chart_trace(page, "cost", "Fitted")["x"]) > offline_points + 2)
        times_s = chart_trace(page, "cost", "Fitted")["x"]
        assert times_s == list(range(len(times_s)))
        assert page.locator("#events").get_by_text("Advice switched on").count() == 1


def test_energy_is_named_and_private_cars_are_said_to_be_left_out(running, server):
    expect(running.locator("#cost-title")).to_have_text("Energy per car")
    expect(running.locator("#cost-unit")).to_have_text("Wh/km")
    expect(running.locator("#left-out")).to_be_hidden()
    car = server.api.post("cars", json={"id": "shy"}).json()
    with connect(car["uplink_url"], proxy=None, max_queue=None) as socket:
        socket.send(json.dumps({"type": "hello", "stream": "s", "private_cost": True}))
        with DrivingCar(car["uplink_url"].replace("/uplink", "/display"), along_m=1500):
            expect(running.get_by_text("1 private car left out")).to_be_visible()
    server.api.delete("cars", params={"id": "shy"}).raise_for_status()


def downloaded(page, label):
    with page.expect_download(timeout=REPORT_WITHIN_MS) as download:
        button(page, label).click()
        expect(page.locator("#working")).to_contain_text("Making")
    expect(page.locator("#working")).to_be_hidden()
    return download.value.path().read_text(encoding="utf-8")


@pytest.mark.timeout(600)  # Exports run at a low priority, so the other tests slow them tenfold.
@pytest.mark.long
def test_stop_next_run_playback_and_a_download(running, server):
    page = running
    eventually(lambda: server.state()["t_s"] > 5)
    server.act("marker", note="near the end")
    server.act("bounds", min_kmh=20, max_kmh=50)
    server.act("driver", id="car1", name="Ada")
    button(page, "Stop run").click()
    button(page, "Stop the run").click()
    expect(page.locator("#phase")).to_have_text("Run over")
    file, end_s = server.recordings()[-1].name, server.state()["t_s"]
    expect(page.get_by_label("Keep the bounds 20–50 km/h")).to_be_checked()
    page.get_by_label("Driver of car1").fill("Ben")
    button(page, "Next run").click()
    expect(page.locator("#run-facts")).to_contain_text("Run 2")
    eventually(lambda: server.state()["t_s"] > 2)
    assert (server.state()["run"]["max_kmh"], server.car()["driver"]) == (50, "Ben")
    expect(page.locator("#events")).not_to_contain_text("near the end")

    button(page, "Recordings").click()
    expect(page.locator("#recording-list h3")).to_have_text(["Paper HIL run · Ben", "Paper HIL run · Ada"])
    assert downloaded(page, f"GPX: {file}").startswith("<?xml")
    button(page, f"Play back: {file}").click()
    expect(page.locator("#phase")).to_have_text("Playback")
    expect(page.locator("#controls")).to_be_hidden()
    page.reload()
    expect(page.locator("#phase")).to_have_text("Playback")
    eventually(lambda: chart_trace(page, "cost", "Fitted")["x"] == list(range(int(end_s) + 1)))

    eventually(lambda: painted(page, "car", "real")["count"])
    expect(page.locator("#vehicles")).to_have_text("30")
    slider = page.get_by_label("Playback time")
    slider.press("Home")
    for _ in range(3):
        slider.press("ArrowRight")
    expect(page.locator("#clock")).to_have_text("0:03")
    moment = server.api.get(f"recordings/{file}/moment", params={"t_s": 3}).json()
    assert float(page.locator("#mean-speed").text_content()) == pytest.approx(
        moment["figures"]["mean_speed_kmh"], abs=0.051
    )
    expect(page.locator("#events")).not_to_contain_text("near the end")
    page.get_by_label("Playback speed").select_option("16")
    button(page, "Play").click()
    expect(page.locator("#events")).to_contain_text("near the end")
    expect(button(page, "Play")).to_be_visible()
    eventually(lambda: painted(page, "car", "real")["count"])
    button(page, "Back to live").click()
    expect(page.locator("#run-facts")).to_contain_text("Run 2")
    page.close()  # Its drawing would compete with the next test's.


@pytest.mark.long
@pytest.mark.timeout(600)
def test_a_report_and_a_comparison_are_downloaded(browser, tmp_path):
    with LiveServer(tmp_path, {"duration_s": 4, "advice": {"start_s": 1}}) as server:
        with DrivingCar(server.cars[0]["uplink_url"]):
            server.act("driver", id="car1", name="Ada")
            eventually(lambda: server.state()["phase"] == "over")
            server.api.post("runs", json={"drivers": {"car1": "Ben"}}).raise_for_status()
            eventually(lambda: server.state()["phase"] == "over", 60)
        with dashboard(browser, server.ready["dashboard_url"]) as page:
            button(page, "Recordings").click()
            expect(page.locator("#recording-list input")).to_have_count(2)
            button(page, "Compare selected").click(force=True)
            expect(page.locator("#recordings .refusal")).to_contain_text("Select two or more")
            for box in page.locator("#recording-list input").all():
                box.check()
            comparison = downloaded(page, "Compare 2 selected")
            assert [word for word in ("<!doctype html", "Ada", "Ben") if word not in comparison] == []
            assert "<!doctype html" in downloaded(page, f"Report: {server.recordings()[0].name}")


def print_frame_times(page, request):
    if request.config.option.capture == "no":
        for name, times_ms in zip(("script", "frame to frame"), page.evaluate(FRAME_TIMES, 900), strict=True):
            median, p95, p99 = np.percentile(times_ms, [50, 95, 99])
            print(f"\n{name}: median {median:.1f}, p95 {p95:.1f}, p99 {p99:.1f} ms")


@pytest.mark.long
def test_a_town_is_drawn_with_its_lanes_signals_and_traffic_live_and_in_playback(browser, tmp_path, request):
    """With -s, it prints the frame times."""
    with (
        LiveServer(tmp_path, None, "--town") as server,
        dashboard(browser, server.ready["dashboard_url"]) as page,
    ):
        expect(page.locator("#run-facts")).to_contain_text("any street")
        button(page, "Start now").click()
        eventually(lambda: server.state()["t_s"] > 2)
        print_frame_times(page, request)
        server.act("stop")
        expect(page.locator("#phase")).to_have_text("Run over")

        def shows_the_town():
            for layer, name in (("road", "kerb"), ("car", "no-advice"), ("car", "signal-red")):
                eventually(lambda layer=layer, name=name: painted(page, layer, name)["count"] > 10)

        shows_the_town()
        button(page, "Recordings").click()
        page.get_by_text("Play back").click()
        expect(page.locator("#phase")).to_have_text("Playback")
        shows_the_town()


def ring_scenario(folder, vehicles):
    angles = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    radius_m = vehicles * RING_GAP_M * 1.05 / (2 * np.pi)
    points_m = radius_m * np.column_stack([np.cos(angles), np.sin(angles)])
    road = build_road(points_m, (53.3, -6.2), closed=True, edge_length_m=1000)
    (folder / "ring.net.xml").write_text(road.data.network_xml, encoding="utf-8")
    return {
        "duration_s": "open",
        "wait_for_car": False,
        "road": {"network": "ring.net.xml", "edges": list(road.data.edges)},
        "fleet": {"vehicles": vehicles, "start_gap_m": RING_GAP_M},
        "cars": [],
        "advice": {"start_s": 0},
    }


@pytest.mark.long
def test_a_large_fleet_is_drawn_until_its_worker_stalls_and_dies(browser, tmp_path, request):
    """With -s, it takes 5,000 cars and prints the frame times. From 500 on, all are sent and drawn alike."""
    vehicles = 5000 if request.config.option.capture == "no" else 1000
    with (
        LiveServer(tmp_path, ring_scenario(tmp_path, vehicles)) as server,
        dashboard(browser, server.ready["dashboard_url"]) as page,
    ):
        expect(page.locator("#vehicles")).to_have_text(f"{vehicles:,}")
        expect(page.locator("#cost-chart")).to_contain_text("Advice on")
        eventually(
            lambda: (
                sum(painted(page, "car", pace)["count"] for pace in ("on-advice", "slower", "much-slower"))
                > 1000
            )
        )
        print_frame_times(page, request)

        worker = server.worker()
        worker.suspend()
        expect(page.locator("#alarms")).to_contain_text("The simulation is not responding")
        expect(page.locator("#mean-speed")).to_have_text("–")
        worker.kill()
        expect(page.locator("#alarms")).to_contain_text(re.compile("The run has failed.*SUMO worker"))
        expect(page.locator("#phase")).to_have_text("Failed")
        expect(page.locator("#map-stamp")).to_contain_text("Not live")
        button(page, "Next run").click()
        expect(page.locator("#alarms")).to_be_empty()
