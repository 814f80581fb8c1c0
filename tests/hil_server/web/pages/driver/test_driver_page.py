"""The driver's page in a browser, against a real server."""

import pytest

from hil_server.advice.permission import NOTICES
from tests.hil_server.web.pages.driver.phones import OVERFLOWING, OWN_RECEIVER, SIZES
from tests.live_server import DrivingCar, eventually, fix_at


@pytest.mark.both_browsers
def test_advice_shows_without_a_tap_on_a_small_and_quiet_page(advised, server):
    phone = advised(name="<script>alert(1)</script>")
    phone.reads("#number", "60")
    phone.reads("#name", "<script>alert(1)</script>")
    shapes = set()
    for speed_kmh, word in ((60, "Hold"), (53, "Faster"), (67, "Slower")):
        phone.driving.speed_kmh = speed_kmh
        phone.reads("#cue", word)
        shapes.add(phone.attribute("#cue-shape", "href"))
    assert len(shapes) == 3
    phone.reads("#speed", "67")

    manifest_url = phone.page.evaluate("document.querySelector('link[rel=manifest]').href")
    manifest = server.api.get(manifest_url)
    icons = [server.api.get(manifest.url.join(icon["src"])) for icon in manifest.json()["icons"]]
    assert [icon.headers["content-type"] for icon in icons] == ["image/png"] * 2
    loaded = phone.page.evaluate(
        """["navigation", "resource"].flatMap((type) => performance.getEntriesByType(type))
          .map((entry) => [entry.name, entry.decodedBodySize])"""
    )
    assert all(url.startswith(server.url) and "adapter" not in url for url, _ in loaded)
    assert sum(size for _, size in loaded) + sum(len(each.content) for each in (manifest, *icons)) < 60_000
    assert phone.errors == []


def test_the_number_is_huge_and_nothing_overflows_on_any_phone(open_phone):
    phone = open_phone()
    page = phone.page
    phone.shows("waiting")
    for size in SIZES:
        page.set_viewport_size(size)
        assert page.evaluate(OVERFLOWING) == []
    with DrivingCar(phone.urls["uplink_url"], speed_kmh=60):
        phone.reads("#road", "VIRTUAL")
        for size in SIZES:
            page.set_viewport_size(size)
            assert page.evaluate("document.getElementById('number').offsetHeight") > 0.35 * min(size.values())
            assert page.evaluate(OVERFLOWING) == []


def test_the_keyboard_reaches_every_control_and_a_reload_needs_no_tap(advised):
    phone = advised()
    page = phone.page
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    phone.hides("#start")
    for control in ("units", "voice", "theme"):
        page.keyboard.press("Tab")
        assert page.evaluate("document.activeElement.id") == control
        page.keyboard.press("Space")
    page.reload()
    phone.reads("#number", "37")
    phone.reads("#unit", "mph")
    assert phone.attribute("html", "data-theme") == "night"
    eventually(lambda: page.evaluate("locks.length && spoken.includes('Advice, 37.')"))
    assert phone.text("#start") is None
    assert phone.errors == []


def test_one_screen_shows_what_is_ready_and_leaves_when_the_car_drives_off(open_phone):
    no_apis = "delete Navigator.prototype.serial; delete Navigator.prototype.bluetooth;"
    phone = open_phone(script=OWN_RECEIVER + no_apis)

    def tones():
        return [
            phone.attribute(f"#{name}-check", "data-tone")
            for name in ("link", "position", "adapter", "screen")
        ]

    phone.shows("waiting")
    assert tones() == ["ready", "fault", "optional", "fault"]
    assert all(
        words in phone.text("footer")
        for words in ("Tap Start", "cannot reach an adapter", "Torque", "hil-car")
    )
    assert phone.text("#adapter") is None
    phone.page.click("#start")
    phone.give_fix(2500, 0)
    phone.awaits(lambda: tones() == ["ready", "ready", "optional", "ready"])
    assert phone.text("#checks")
    assert phone.text("#notice") is None
    phone.drive_until(lambda: phone.text("#checks") is None, 2500, own_receiver=True)
    assert phone.text("#adapter-note") is None


def test_a_reload_restarts_gps_whatever_the_permission_reads_and_a_lost_wake_lock_shows(open_phone):
    phone = open_phone(
        script="navigator.permissions.query = async () => ({state: 'prompt', addEventListener() {}});"
    )
    phone.page.click("#start")
    phone.drive_until(lambda: phone.text("#number"), 3000)
    phone.page.reload()
    phone.drive_until(lambda: phone.page.evaluate("locks.length && sent.some((each) => each.samples)"), 3030)
    phone.drive_until(lambda: phone.text("#checks") is None, 3040)
    assert (phone.text("#start"), phone.text("#notice")) == (None, None)
    phone.page.evaluate("(window.batteryLow = true, locks.at(-1).release())")
    phone.reads("#notice", "Tap it to keep it on")
    phone.page.click("main")
    phone.reads("#notice", "Turn off battery saving")
    phone.page.evaluate("window.batteryLow = false")
    phone.hides("#notice")


def test_where_a_wake_lock_needs_a_tap_as_in_safari_the_page_asks_and_any_tap_does(advised):
    only_within_a_tap = """const request = navigator.wakeLock.request;
        navigator.wakeLock.request = () => window.event?.type === "click"
          ? request() : Promise.reject(new DOMException("", "NotAllowedError"));"""
    phone = advised(script=only_within_a_tap)
    held = "locks.some((lock) => !lock.released)"
    phone.page.click("#start")
    phone.awaits(lambda: phone.page.evaluate(held))
    for lose_it in (phone.page.reload, lambda: phone.page.evaluate("(hide(true), hide(false))")):
        lose_it()
        phone.reads("#notice", "Tap it to keep it on")
        phone.page.click("main")
        phone.hides("#notice")
        assert phone.page.evaluate(held)


@pytest.mark.parametrize(("locale", "number", "unit"), [("en-US", "37", "mph"), ("de-DE", "60", "km/h")])
def test_the_phones_region_sets_the_first_unit_and_a_choice_overrules_it(advised, locale, number, unit):
    phone = advised(locale=locale, script="delete navigator.language;")
    assert (phone.text("#number"), phone.text("#unit")) == (number, unit)
    phone.page.click("#units")
    phone.page.reload()
    phone.shows("advising")
    assert phone.text("#unit") != unit


@pytest.mark.long
def test_a_standing_phone_without_new_fixes_stays_put_and_a_moving_one_goes_quiet(open_phone):
    standing, moving = (open_phone(script=OWN_RECEIVER) for _ in range(2))
    for phone in (standing, moving):
        phone.page.evaluate("(hide(false), document.getElementById('start').click())")
    standing.give_fix(700, 0.3)
    moving.drive_until(lambda: moving.text("#number"), 2000, own_receiver=True)
    stood = eventually(lambda: (car := standing.car())["speed_kmh"] == 0 and car)
    moving.awaits(lambda: moving.car()["status"] == "lost")
    moving.reads("#title", "No data")
    assert all(sample.speed_kmh == pytest.approx(54) for sample in moving.recorded())
    car = standing.car()
    assert car["status"] != "lost"
    assert (car["x_m"], car["y_m"]) == pytest.approx((stood["x_m"], stood["y_m"]), abs=0.5)
    assert standing.text("#title") != "No data"


def test_the_page_alone_is_the_car(open_phone):
    phone = open_phone()
    phone.shows("waiting")
    phone.reads("#notice", "Tap Start")
    phone.page.click("#start")
    phone.drive_until(lambda: (phone.car()["speed_kmh"] or 0) > 20 and phone.text("#number"), 500)
    car = phone.car()
    assert (car["source"], car["status"]) == ("phone", "live")
    assert (car["lat"], car["lon"]) == pytest.approx((fix_at(550)["lat"], fix_at(550)["lon"]), abs=0.005)
    assert phone.errors == []


def test_the_page_adds_its_position_to_a_client_that_has_speed_only(open_phone):
    phone = open_phone()
    phone.page.click("#start")
    with DrivingCar(phone.urls["uplink_url"], speed_kmh=54, with_position=False):

        def merged():
            car = phone.car()
            return car["status"] == "live" and car["speed_kmh"] == pytest.approx(54, abs=0.01)

        phone.drive_until(merged, 1500)
        assert phone.car()["fix_x_m"] is not None


def test_the_page_keeps_its_position_to_itself_when_the_car_has_one(advised):
    phone = advised()
    phone.page.click("#start")
    phone.drive_until(lambda: phone.page.evaluate("sent.length") >= 4, 1500)
    assert {message["type"] for message in phone.page.evaluate("sent")} == {"hello", "ping"}


def test_denied_gps_says_what_to_do_and_recovers_once_allowed(open_phone):
    phone = open_phone(gps=False)
    phone.page.click("#start")
    phone.reads("#notice", "Location is blocked. Allow it")
    phone.context.grant_permissions(["geolocation"], origin=phone.origin)
    phone.drive_until(lambda: phone.car()["source"] == "phone", 0)
    phone.hides("#notice")


def test_without_https_the_page_says_so_only_while_it_needs_gps(open_phone):
    phone = open_phone(script="Object.defineProperty(window, 'isSecureContext', {value: false});")
    phone.reads("#notice", "GPS needs HTTPS")
    with DrivingCar(phone.urls["uplink_url"]):
        phone.shows("advising")
        phone.hides("#notice")


def test_off_route_and_a_silent_car_show_no_number(advised):
    phone = advised()
    phone.driving.beside_m = -400
    phone.reads("#title", "Off route")
    assert phone.text("#number") is None
    phone.driving.silent = True
    phone.reads("#title", "No data")
    phone.reads("#detail", NOTICES["no_samples"].text)
