"""The red flag, other real cars and virtual signals, on the driver's page and the dashboard."""

import json
from itertools import pairwise

import pytest
from playwright.sync_api import expect
from websockets.sync.client import connect

from tests.hil_server.web.pages.dashboards import button, dashboard
from tests.hil_server.web.pages.driver.phones import OVERFLOWING, OWN_RECEIVER, SIZES, STAGED
from tests.live_server import DrivingCar

FLAG_SENTENCE = "Red flag. Slow down and stop safely."


@pytest.fixture
def engine(browser):
    return browser


@pytest.fixture
def operator(browser, server):
    with dashboard(browser, server.ready["dashboard_url"]) as page:
        yield page


def test_a_red_flag_reaches_the_driver_and_outlasts_a_lost_link_and_a_reload(
    advised, operator, proxy, pair, server, stack
):
    no_socket = """if (sessionStorage.noSocket) window.WebSocket = class { close() {} };"""
    phone = advised(name="Ada", port=proxy.port, script=no_socket)
    older = stack.enter_context(connect(pair("Ben")["uplink_url"], proxy=None, max_queue=None))
    older.send(json.dumps({"type": "hello", "stream": "s"}))
    older.send(json.dumps({"type": "ping", "sent_s": 0}))
    stack.callback(server.act, "red_flag", on=False)
    alarms = operator.locator("#alarms")

    button(operator, "Red flag").click()
    phone.shows("red_flag")
    assert (phone.text("#number"), phone.text("#cue"), phone.spoken[0]) == (None, None, FLAG_SENTENCE)
    expect(alarms).to_contain_text("Ben (hil-car, an older version). Shown on: Ada (page).")
    expect(alarms).to_contain_text("NOT confirmed: car1 (no screen connected)")
    for hidden, words in ((True, "Shown on"), (False, "Shown on: Ada")):
        phone.page.evaluate("(hidden) => hide(hidden)", hidden)
        (expect(alarms).not_to_contain_text if hidden else expect(alarms).to_contain_text)(words)

    phone.page.evaluate("sessionStorage.noSocket = 1")
    phone.page.reload()
    phone.reads("#title", "Red flag")
    assert phone.spoken == [FLAG_SENTENCE]

    phone.page.evaluate("delete sessionStorage.noSocket")
    phone.page.reload()
    expect(alarms).to_contain_text("Shown on: Ada")

    # Last, because a reload could pick one of the browser's idle connections, which a cut leaves dead.
    proxy.cut()
    phone.reads("#status", "Link lost")
    assert phone.text("#title") == "Red flag"
    expect(alarms).not_to_contain_text("Shown on")
    proxy.restore()
    expect(alarms).to_contain_text("Shown on: Ada", timeout=30_000)
    button(operator, "Lift red flag").click()
    button(operator, "Lift the flag").click()
    phone.reads("#number", "60")
    assert phone.spoken[-1] == "Red flag lifted."
    expect(alarms).to_be_empty()


def test_a_real_car_is_named_so_and_stays_a_hazard_until_the_operator_clears_it(
    advised, operator, pair, stack
):
    phone = advised()
    phone.page.click("#voice")
    phone.driving.speed_kmh = 20
    ahead = stack.enter_context(DrivingCar(pair("Ben")["uplink_url"], 20, along_m=phone.driving.along_m + 70))
    phone.reads("#leader", "REAL CAR")
    phone.reads("#reason", "REAL CAR")
    assert phone.attribute("#first-car", "href") == "#real-car-shape"
    assert int(phone.text("#number")) < 60
    phone.awaits(lambda: any(sentence.startswith("Real car") for sentence in phone.spoken))
    expect(operator.locator("#cars")).to_contain_text("m, real")

    ahead.silent, phone.driving.speed_kmh = True, 10
    phone.reads("#warning", "REAL CAR, NO DATA")
    phone.awaits(lambda: "Real car, no data." in phone.spoken)
    expect(operator.locator("#alarms")).to_contain_text("Ben has fallen silent on the road.")
    expect(operator.locator("#cars")).to_contain_text("Warned of the real car Ben")
    button(operator, "Clear Ben").click()
    button(operator, "Clear the hazard").click()
    phone.hides("#warning")
    expect(operator.locator("#alarms")).to_be_empty()
    assert not any("Virtual" in sentence for sentence in phone.spoken)


def test_a_second_phone_far_from_the_first_gets_no_number_and_is_told_why(open_phone, operator, stack):
    phone = open_phone(script=OWN_RECEIVER)
    phone.page.click("#start")
    first = stack.enter_context(DrivingCar(phone.urls["uplink_url"].replace("/uplink", "/display")))
    phone.shows("advising")
    phone.drive_until(lambda: phone.text("#title") == "Two phones", 1500, own_receiver=True)
    assert phone.text("#number") is None
    phone.awaits(lambda: first.display["withheld"] == "two_phones")
    expect(operator.locator("#cars")).to_contain_text("Two phones in different places")


def test_a_browser_that_refuses_to_speak_gets_a_button_and_says_the_flag_after_it(advised):
    refusing = """const speak = speechSynthesis.speak;
        addEventListener("click", () => { window.tapped = true; }, true);
        speechSynthesis.speak = (words) =>
          window.tapped ? speak(words) : words.onerror({error: "not-allowed"});
        sessionStorage["driver.started"] = "true";"""
    phone = advised(script=STAGED + refusing)
    phone.stage(red_flag=True)
    phone.shows("red_flag")
    phone.page.click("#start")
    phone.awaits(lambda: phone.spoken == [FLAG_SENTENCE])


def test_the_picture_keeps_its_order_and_tells_real_cars_from_virtual_ones(advised):
    phone = advised(script=STAGED)
    cars = [{"gap_m": gap_m} for gap_m in (17, -9, 10, 140, -30)]
    phone.stage(ahead={"cars": cars, "bend": {"distance_m": 60, "side": "left"}})
    phone.awaits(lambda: phone.text("#second-car") is not None)
    second, first, own, behind, bend = phone.page.evaluate(
        """["second-car", "first-car", "own-car", "car-behind", "bend"]
          .map((id) => document.getElementById(id).getBoundingClientRect().toJSON())"""
    )
    assert all(a["bottom"] <= b["top"] for a, b in pairwise([second, first, own, behind]))
    assert bend["right"] < own["left"]
    assert (phone.text("#all-virtual"), phone.text("#signal")) == ("VIRTUAL", None)

    phone.stage(ahead={"cars": [*cars, {"gap_m": 100, "real": True}]})
    phone.hides("#all-virtual")
    shapes = [phone.attribute(car, "href") for car in ("#first-car", "#second-car")]
    assert shapes == ["#car-shape", "#real-car-shape"]


def test_every_warning_is_large_and_fits_any_phone(advised):
    phone = advised(script=STAGED)
    close = {"gap_m": 12, "gap_warning": True, "held_by": "traffic"}
    scenes = [
        ("#warning", "Virtual car close\n10 m", close),
        ("#warning", "REAL CAR CLOSE\n10 m", close | {"leader_real": True, "held_by": "real_car"}),
        (
            "#warning",
            "REAL CAR ONCOMING\n220 m",
            {"state": "advice_off", "hazard": "wrong_way", "hazard_m": 222},
        ),
        ("#cue", "Lift off", {"cue": "lift", "sign": "bend_right"}),
        ("#cue", "Then 100", {"cue": None, "next_kmh": 100.9, "sign": "bend_right"}),
        ("#status", "Slow down and stop safely", {"red_flag": True}),
    ]
    for box, words, display in scenes:
        phone.stage(**display)
        phone.reads(box, words)
        for size in SIZES:
            phone.page.set_viewport_size(size)
            assert phone.page.evaluate(OVERFLOWING) == []
            place = phone.page.locator(box).bounding_box()
            assert place["width"] * place["height"] > 0.08 * size["width"] * size["height"]
