"""The dashboard in Chromium, on one real server whose car has a hostile name."""

import re
from colorsys import rgb_to_hsv
from contextlib import suppress
from urllib.parse import urlsplit

import httpx
import pytest
from playwright.sync_api import expect

from obd_client.emulation.link import PROFILES, LinkProxy
from obd_client.emulation.loopback import hang_up
from tests.hil_server.web.pages.dashboards import DESKTOP, PHONE, button, chart_trace, dashboard, painted
from tests.live_server import DrivingCar, LiveServer, eventually

CAR, SCENARIO_NAME = "<script>", "<b>x</b> & <img src=x>"


def has_no_injected_markup(page):
    return page.locator("body script, img[src=x], b:text-is('x'), .plot a, .plot [style*=bold]").count() == 0


class PrefixProxy(LinkProxy):
    """Serves the server under /hil/, as a reverse proxy would, and strips a socket's query as some do."""

    def _carry(self, source, sink, severed):
        with suppress(OSError):
            while chunk := source.recv(65_536):
                chunk = re.sub(rb"^(GET /hil/api/live)\?\S*", rb"\1", chunk)
                sink.sendall(re.sub(rb"^(GET|POST) /hil/", rb"\1 /", chunk))
        hang_up(sink)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    scenario = {
        "name": SCENARIO_NAME,
        "duration_s": "open",
        "cars": [{"id": CAR}],
        "advice": {"start_s": 2, "zones": [{"from_m": 2800, "to_m": 2500}]},
    }
    with (
        LiveServer(tmp_path_factory.mktemp("dashboard"), scenario) as server,
        DrivingCar(server.cars[0]["uplink_url"], speed_kmh=30) as car,
    ):
        car.beside_m = 4.0
        car.more_fields = {"fuel_rate_lph": 3, "fuel_type": "petrol", "consumption_source": "app_estimate"}
        server.driving = car
        yield server


@pytest.fixture(scope="module")
def page(browser, server):
    permissions = ["clipboard-read", "clipboard-write"]
    with dashboard(
        browser, server.ready["dashboard_url"], r"status of 4(09|22)", permissions=permissions
    ) as page:
        expect(page.locator("#phase")).to_have_text("Live")
        yield page


def test_map_charts_and_health_fit_a_desktop_and_show_the_run(page):
    expect(page.locator("h1")).to_have_text(SCENARIO_NAME)
    expect(page.locator("#vehicles")).to_have_text("30")
    expect(page.locator("#optimum")).to_have_text(re.compile(r"7\d\.\d"))
    # Of one car, not of all thirty.
    eventually(
        lambda: 50 < int(page.locator("#cost").text_content().replace("–", "0").replace(",", "")) < 400
    )
    expect(page.locator("#cost-unit")).to_have_text("g/km")
    expect(page.locator(".car")).to_contain_text(
        re.compile(rf"{CAR}Live.*Speed30 km/h.*Tracking error\d.*hil-car")
    )
    expect(page.locator("#recording-state")).to_have_text("Recording")
    expect(page.locator("#events")).to_contain_text(f"{CAR} is live")
    expect(page.locator("#cost-chart")).to_contain_text("Advice on")
    eventually(lambda: any(chart_trace(page, "consensus", "Mean")["y"]))
    # The real car keeps to 30 km/h, far below its advice.
    for layer, name in (("road", "road"), ("road", "zone"), ("car", "real"), ("car", "much-slower")):
        eventually(lambda layer=layer, name=name: painted(page, layer, name)["count"])
    for part in ("#map", "#charts", ".car", "#loop-card", "#events-card", "#controls"):
        expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
    assert page.evaluate("document.documentElement.scrollHeight") == DESKTOP["height"]
    assert page.locator(".modebar-btn").count() == 0
    overflow_px = """cell => {
      const before = cell.textContent;
      cell.textContent = "1,250 of 1,000 ms";
      const overflow_px = cell.scrollWidth - cell.clientWidth;
      cell.textContent = before;
      return overflow_px;
    }"""
    assert page.locator("#step-time").evaluate(overflow_px) == 0


def test_users_text_stays_text_in_charts_and_a_reload_keeps_the_history(page, server):
    page.get_by_label("Marker note").fill("<b>x</b>%{y}")
    page.keyboard.press("Enter")
    expect(page.locator("#events")).to_contain_text("Marker: <b>x</b>%{y}")
    expect(page.get_by_label("Marker note")).to_have_value("")
    reloaded_s = server.state()["t_s"]
    page.reload()
    expect(page.locator("#events")).to_contain_text("Marker: <b>x</b>%{y}")
    times_s = eventually(lambda: chart_trace(page, "cost", "Fitted")["x"])
    assert times_s == list(range(len(times_s)))
    assert times_s[-1] >= reloaded_s - 1

    def hovering_shows(target, chart, text):
        page.mouse.move(0, 0)
        box = page.locator(target).last.bounding_box()
        if box:  # A redrawn label has none for a moment.
            page.mouse.move(box["x"] + min(box["width"] / 2, 20), box["y"] + box["height"] / 2, steps=3)
        return text in page.locator(f"{chart} .hoverlayer").text_content()

    eventually(lambda: hovering_shows("#cost-chart .annotation", "#cost-chart", "<b>x</b>%{y}"))
    eventually(lambda: hovering_shows("#speed-chart .nsewdrag", "#speed-chart", CAR))
    assert has_no_injected_markup(page)


def test_the_map_moves_by_keyboard_mouse_and_buttons(page):
    scale, surface = page.locator("#scale"), page.locator("#map")
    fitted_scale, fitted = scale.text_content(), eventually(lambda: painted(page, "road", "road"))

    def fit_again():
        surface.press("0")
        eventually(lambda: painted(page, "road", "road") == fitted)

    surface.press("ArrowLeft")
    eventually(lambda: painted(page, "road", "road")["x"] > fitted["x"] + 0.03)
    fit_again()
    surface.drag_to(surface, source_position={"x": 300, "y": 200}, target_position={"x": 200, "y": 200})
    eventually(lambda: painted(page, "road", "road")["x"] < fitted["x"] - 0.05)
    fit_again()
    for zoom in (lambda: page.mouse.wheel(0, 600), button(page, "Zoom out").dblclick):
        zoom()
        expect(scale).not_to_have_text(fitted_scale)
        assert painted(page, "road", "road")["count"] < fitted["count"]
        fit_again()

    height_px = surface.bounding_box()["height"]
    button(page, "Enlarge the map").click()
    assert surface.bounding_box()["height"] > 1.5 * height_px
    button(page, "Enlarge the map").click()

    surface.press("f")
    expect(button(page, f"Follow {CAR}")).to_have_attribute("aria-pressed", "true")
    eventually(lambda: painted(page, "car", "real")["x"] == pytest.approx(0.5, abs=0.02))
    surface.press("ArrowUp")
    expect(button(page, "Follow a real car")).to_have_attribute("aria-pressed", "false")
    fit_again()


def test_cars_glide_by_number_but_not_across_a_jump(page):
    places_m = page.evaluate("""async () => {
      const { FleetMotion } = await import("./static/dashboard/fleet_motion.js");
      const view = (t_s, rows) => {
        const bytes = (rows) => new Uint8Array(new Float32Array(rows.flat()).buffer);
        const pack = (rows) => btoa(String.fromCharCode(...bytes(rows)));
        const details = pack(rows.map(() => [NaN, NaN, NaN, 1]));
        return { t_s, virtual: pack(rows), details, real: {}, signals: {} };
      };
      const fleet = new FleetMotion();
      fleet.take(view(0, [[1, 0, 0, 72, 72], [2, 100, 0, 72, 72]]), [], 0, true);
      fleet.take(view(0.2, [[3, 50, 0, 72, 72], [2, 900, 0, 72, 72], [1, 4, 0, 72, 72]]), [], 200, true);
      fleet.advance(300);
      return [...fleet.places_m];
    }""")
    new, jumped, driving = places_m[::2]
    assert (new, jumped) == (50, 900)
    assert 0 < driving < 4


def test_a_car_is_coloured_against_its_advice_or_the_less_that_the_road_allows(page):
    paces = page.evaluate("""async () => {
      const { FleetMotion, PACES } = await import("./static/dashboard/fleet_motion.js");
      const pack = (rows) => btoa(String.fromCharCode(...new Uint8Array(new Float32Array(rows).buffer)));
      const cars = [[40, 20, 1], [40, 50, 1], [40, NaN, 1], [15, 50, 1], [NaN, 20, 1], [40, 20, 0]];
      const virtual = pack(cars.flatMap(([advice], number) => [number, 0, 0, 20, advice]));
      const details = pack(cars.flatMap(([, allowed, inFleet]) => [allowed, 0, 4, inFleet]));
      const fleet = new FleetMotion();
      fleet.take({ t_s: 0, virtual, details, real: {}, signals: {} }, [], 0, false);
      return [...fleet.paces].map((pace) => PACES[pace]);
    }""")
    assert paces == ["on-advice", "much-slower", "much-slower", "faster", "no-advice", "other-traffic"]


def test_the_cost_is_per_car_and_km_also_in_an_old_recording_and_unknown_at_a_standstill(page):
    # Ten cars at 72 km/h that emit 2 g/s each, beside two private ones.
    fleet = {"vehicles": 12, "left_out": 2, "mean_speed_kmh": 72, "km_per_s": 0.2, "cost_per_s": 20}
    changes = [
        {},
        {"km_per_s": None},
        {"km_per_s": 0.001},
        {"left_out": 12, "km_per_s": None},
        {"cost_per_s": None},
    ]
    costs = page.evaluate(
        """async (fleets) => {
          const { perCarKm } = await import("./static/dashboard/fleet_cost.js");
          return fleets.map((figures) => perCarKm(figures, "cost_per_s"));
        }""",
        [fleet | change for change in changes],
    )
    assert costs == [100, 100, None, None, None]


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_no_car_has_a_colour_near_a_signals(page, scheme):
    page.emulate_media(color_scheme=scheme)
    names = ["signal-red", "signal-amber", "signal-green", "slower", "much-slower", "faster", "much-faster"]
    colours = page.evaluate(
        """(names) => names.map((name) => {
          document.head.style.color = `var(--${name})`;
          return getComputedStyle(document.head).color.match(/\\d+/g).map(Number);
        })""",
        names,
    )
    page.emulate_media(color_scheme="light")
    hues_deg = [360 * rgb_to_hsv(*colour)[0] for colour in colours]
    assert min(abs((car - signal + 180) % 360 - 180) for signal in hues_deg[:3] for car in hues_deg[3:]) > 40


def test_controls_work_by_keyboard_and_updates_leave_typing_alone(page, server):
    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    button(page, "Stop run").focus()
    press("Enter")
    expect(button(page, "Cancel")).to_be_focused()
    press("Enter")
    expect(button(page, "Stop run")).to_be_focused()
    press("Tab", "Space")
    expect(page.locator("#consensus")).to_have_text("Off")
    press("Tab", "Space")
    expect(button(page, "Advice on")).to_have_attribute("aria-pressed", "true")

    lowest, highest = page.get_by_label("Lowest advice"), page.get_by_label("Highest advice")
    press("Tab", "9", "5", "Tab", "9")
    server.act("bounds", min_kmh=25, max_kmh=99)
    server.act("compliance", share=0.8)
    expect(page.locator("#compliance-percent")).to_have_value("80")
    assert (lowest.input_value(), highest.input_value()) == ("95", "9")
    expect(highest).to_be_focused()
    press("0", "Enter")
    expect(page.locator("#notice")).to_contain_text("95 is above")
    lowest.fill("30")
    press("Enter", "Tab", "Tab", "Tab", "5", "0", "Enter")
    expect(page.locator("#events")).to_contain_text("30–90 km/h")
    expect(page.locator("#events")).to_contain_text("50% of the virtual drivers")
    assert server.state()["phase"] == "running"


def test_a_car_is_added_paired_and_revoked(page, server):
    name = "<b>x</b>/?&"
    button(page, "Add car").click()
    page.get_by_label("Name", exact=True).fill(CAR)
    page.keyboard.press("Enter")
    expect(page.locator("#add-car")).to_contain_text(f"There is a car named '{CAR}' already")
    page.get_by_label("Name", exact=True).fill(name)
    page.get_by_label("Cost model").select_option("R021")
    button(page, "Add").click()
    expect(page.get_by_role("heading", name=f"Connect {name}")).to_be_visible()
    paired = server.api.get("cars").json()[1]
    assert (paired["id"], paired["model"]) == (name, "R021")
    expect(page.locator("#qr-code")).to_have_attribute("src", paired["qr_code"])
    eventually(lambda: page.locator("#qr-code").evaluate("image => image.naturalWidth"))
    button(page, "Copy: Uplink for hil-car").click()
    eventually(lambda: page.evaluate("navigator.clipboard.readText()") == paired["uplink_url"])
    page.keyboard.press("Escape")
    eventually(lambda: urlsplit(paired["display_url"]).path not in page.content())

    expect(page.locator(".car").last).to_contain_text(f"{name}Waiting")
    page.get_by_label("Car in the speed chart").select_option(CAR)
    expect(page.locator("#speed-legend")).to_have_text(f"{CAR}Advice")
    assert has_no_injected_markup(page)
    button(page, f"Links of {name}").click()
    button(page, "Revoke this car").click()
    button(page, "Revoke").click()
    expect(page.locator(".car")).to_have_count(1)
    assert [car["id"] for car in server.state()["cars"]] == [CAR]


def test_the_theme_switch_reaches_the_canvas(page):
    def road_picture():
        return page.locator("#road-layer").evaluate("canvas => canvas.toDataURL()")

    light = road_picture()
    button(page, "Switch between light and dark").click()
    eventually(lambda: road_picture() != light)
    assert painted(page, "road", "road")["count"]


def test_the_shared_link_on_a_phone_shows_the_run_and_no_secret(browser, page, server):
    button(page, "Share").click()
    view_url = page.get_by_label("View-only link", exact=True).input_value()
    page.keyboard.press("Escape")
    with dashboard(
        browser, view_url, viewport=PHONE, has_touch=True, is_mobile=True, color_scheme="dark"
    ) as phone:
        expect(phone.locator(".car")).to_contain_text(f"{CAR}Live")
        expect(phone.get_by_text("View only")).to_be_visible()
        expect(phone.locator("#cost-chart")).to_contain_text("Advice on")
        assert (
            phone.locator(
                "input, form, dialog, .open-links, .clear-hazard, #red-flag, #open-recordings"
            ).count()
            == 0
        )
        car_secret = server.cars[0]["display_url"].rpartition("/")[2]
        assert not any(secret in phone.content() for secret in (server.token, car_secret, ".sqlite"))
        assert phone.evaluate("document.documentElement.scrollWidth") == PHONE["width"]

        fitted_scale, box = phone.locator("#scale").text_content(), phone.locator("#map").bounding_box()
        touch = phone.context.new_cdp_session(phone)
        for kind, apart_px in (("touchStart", 20), ("touchMove", 50), ("touchMove", 100)):
            fingers = [{"x": 170 + side * apart_px, "y": box["y"] + 200, "id": side + 1} for side in (-1, 1)]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        expect(phone.locator("#scale")).not_to_have_text(fitted_scale)


def test_the_operators_page_fits_a_phone_under_a_proxy_with_a_prefix_that_strips_the_sockets_query(
    browser, server
):
    with PrefixProxy(server.port, PROFILES["4g"]) as proxy:
        url = f"http://127.0.0.1:{proxy.port}/hil/dashboard?token={server.token}"
        with dashboard(browser, url, viewport=PHONE, has_touch=True, is_mobile=True) as phone:
            expect(phone.locator("#phase")).to_have_text("Live")
            expect(button(phone, "Red flag")).to_be_in_viewport(ratio=0.99)
            button(phone, "Add marker").tap()
            expect(phone.locator("#events").get_by_text("Marker", exact=True)).to_be_attached()
            button(phone, f"Links of {CAR}").tap()
            expect(phone.locator("#qr-code")).to_be_in_viewport(ratio=0.99)
            assert phone.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


def test_a_cars_card_takes_its_driver_and_shows_its_fuel_and_what_is_wrong(page, server):
    """It comes last, by when the car has driven far enough for a figure per km."""
    card = page.locator(".car")
    page.get_by_label(f"Driver of {CAR}").fill("<b>x</b>")
    page.keyboard.press("Enter")
    eventually(lambda: server.car()["driver"] == "<b>x</b>")
    # 3 L/h at 30 km/h.
    models = "".join(rf"{name} model\d+ g/km" for name in ("Fitted", "SUMO's", "Paper's"))
    expect(card).to_contain_text(re.compile(f"Estimated CO₂235 g/km{models}"))
    expect(card).to_contain_text("(10.0 L/100 km), from the app's estimate")
    expect(card.locator(".lap")).to_have_text(re.compile("Out lap|Lap 1"))
    expect(card.locator(".warnings")).to_be_hidden()

    server.driving.more_fields["accuracy_m"] = 80
    expect(card).to_contain_text("Fixes rejected: their accuracy of 80 m is worse than 50 m.")
    del server.driving.more_fields["accuracy_m"]
    server.driving.silent = True
    expect(card).to_contain_text("No advice. The car's data has stopped coming.")
    server.driving.silent = False
    expect(card.locator(".warnings")).to_be_hidden()
    httpx.get(server.cars[0]["osmand_url"], trust_env=False)
    expect(card).to_contain_text(re.compile("no usable sample. It lacks lat and lon.*1 unusable upload"))
    assert has_no_injected_markup(page)
