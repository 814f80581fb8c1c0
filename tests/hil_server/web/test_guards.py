"""Secrets, limits and bad messages, against one real server with a well-behaved car on it."""

import json
import socket
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import quote, urlencode

import httpx
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from hil_server.commands.serve import serve_command
from hil_server.live.pairing import Pairing
from hil_server.settings import CarSettings
from hil_server.web.guards import MAX_HTTP_CONNECTIONS
from hil_server.web.viewer_routes import MAX_DASHBOARDS_PER_ROLE
from obd_client.errors import InputError
from obd_client.messages import CLOSE_BAD_VERSION, CLOSE_REPLACED, CLOSE_REVOKED
from tests.live_server import ADVICE_AT_ONCE, DrivingCar, LiveServer, eventually, fix_at

PUBLIC_URL = "https://track.example/hil"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    scenario = ADVICE_AT_ONCE | {"cars": [{"id": "good"}, {"id": "odd"}]}
    with LiveServer(
        tmp_path_factory.mktemp("guards"), scenario, "--public-url", PUBLIC_URL, "--no-check"
    ) as server:
        server.ws = server.url.replace("http", "ws")
        server.secrets = [car["display_url"].rpartition("/")[2] for car in server.cars]
        with DrivingCar(f"{server.ws}/car/{server.secrets[0]}/uplink"):
            eventually(lambda: server.car()["advice_kmh"])
            yield server
    secrets = [server.token, server.view_token, *server.secrets]
    assert server.stderr() == ""
    assert not any(secret.encode() in path.read_bytes() for secret in secrets for path in server.recordings())


@pytest.fixture(autouse=True)
def good_car_is_untouched(request):
    yield
    if "server" in request.fixturenames:
        server = request.getfixturevalue("server")
        t_s = server.state()["t_s"]
        eventually(lambda: server.state()["t_s"] > t_s and server.car()["advice_kmh"])
        assert server.car()["speed_kmh"] == pytest.approx(54)


@pytest.fixture
def web(server):
    with httpx.Client(base_url=server.url, trust_env=False, timeout=30) as client:
        yield client


@contextmanager
def odd_car(server, stream="a", secret=None):
    with connect(
        f"{server.ws}/car/{secret or server.secrets[1]}/uplink", proxy=None, close_timeout=1
    ) as uplink:
        uplink.send(json.dumps({"type": "hello", "stream": stream}))
        answer(uplink, "display")
        yield uplink


def answer(uplink, wanted):
    messages = (json.loads(uplink.recv(20)) for _ in range(5000))
    return next(message for message in messages if message["type"] == wanted)


def close_code(uplink):
    with pytest.raises(ConnectionClosed) as closed:
        answer(uplink, "none")
    return closed.value.rcvd and closed.value.rcvd.code


def test_printed_links_use_the_public_url_and_the_server_listens_on_loopback(server):
    assert server.cars[0]["uplink_url"].startswith("wss://track.example/hil/car/")
    assert server.url.startswith("http://127.0.0.1:")
    assert (server.folder / ".hil-secrets.json").stat().st_mode & 0o077 == 0


def test_every_route_needs_its_own_secret(server, web):
    paths = server.api.get("openapi.json").json()["paths"]
    routes = [(method, path) for path, methods in paths.items() for method in methods if path != "/healthz"]
    routes += [("get", "/dashboard"), ("get", "/api/openapi.json")]
    viewable = {"/api/access", "/api/state", "/api/road", "/api/timeline", "/dashboard", "/api/openapi.json"}
    assert len(routes) > 14
    for method, path in routes:
        for token in ("", "é", server.token[:-1], server.secrets[0]):
            assert web.request(method, path, params={"token": token}).status_code == 401, path
        viewed = web.request(method, path, params={"token": server.view_token})
        assert viewed.status_code == (200 if path in viewable else 403), path
        assert not any(secret in viewed.text for secret in (server.token, *server.secrets))
    for tail in ("", "/torque", "/osmand", "/manifest.webmanifest"):
        assert [
            web.get(f"/car/{secret}{tail}").status_code for secret in ("x", server.token, server.secrets[1])
        ] == [403, 403, 200]
    assert [web.get(path).status_code for path in ("/healthz", "/docs", "/openapi.json")] == [200, 404, 404]


def test_the_schema_says_that_an_action_needs_its_type(server):
    assert server.api.get("openapi.json").json()["components"]["schemas"]["Marker"]["required"] == ["type"]


def test_a_browser_with_an_old_link_reads_a_sentence(web):
    page = web.get("/car/old", headers={"Accept": "text/html"})
    assert (page.status_code, "Scan the car&#x27;s QR code again.</p>" in page.text) == (403, True)


def test_sockets_need_their_secret_and_their_own_origin(server):
    paths = [f"/car/{server.secrets[1]}/{end}" for end in ("uplink", "display")] + [
        f"/api/live?token={server.view_token}"
    ]
    refused = [(path, origin) for path in paths for origin in ("https://other.example", "null")]
    refused += [
        (path, None)
        for path in ("/car/x/uplink", f"/car/{server.token}/display", f"/api/live?token={server.secrets[0]}")
    ]
    for path, origin in refused:
        with pytest.raises(InvalidStatus, match="403"), connect(server.ws + path, origin=origin, proxy=None):
            pass
    for origin in (server.url, "https://track.example"):
        with connect(server.ws + paths[2], origin=origin, proxy=None) as dashboard:
            assert json.loads(dashboard.recv(20))["state"]["phase"] == "running"


def test_pages_send_no_referrer_and_run_only_their_own_scripts(server, web):
    for path in (f"/car/{server.secrets[0]}", f"/dashboard?token={server.token}"):
        headers = web.get(path).headers
        assert (headers["referrer-policy"], headers["cache-control"]) == ("no-referrer", "no-store")
        assert "script-src 'self';" in headers["content-security-policy"]


@pytest.mark.parametrize("name", ["../.hil-secrets.json", "../scenario.toml", "a\0b", "..\\scenario.toml"])
def test_names_in_urls_reach_no_file(server, web, name):
    for path in (
        f"/api/recordings/{quote(name, safe='')}",
        f"/static/{quote(name.replace('scenario.toml', 'app.py'), safe='')}",
    ):
        assert web.get(path, params={"token": server.token}).status_code == 404


@pytest.mark.parametrize(
    "text",
    [
        "{",
        "[" * 5000,
        '{"type": "actions"}',
        '{"type": "hello", "stream": "again"}',
        '{"type": "terms", "round": 0, "speed_kmh": 50, "unit": "g/km", "values": [1]}',
        *(
            f'{{"type": "samples", "sent_s": 1, "first_seq": 0, "samples": [{{"t_s": 1, {field}}}]}}'
            for field in (
                '"lat": NaN',
                '"lon": Infinity',
                '"lat": 91',
                '"obd_speed_kmh": -1',
                '"gps_speed_kmh": 1e999',
            )
        ),
    ],
    ids=lambda text: text[-30:],
)
def test_a_bad_message_is_refused_in_words_and_the_socket_stays(server, text):
    with odd_car(server) as uplink:
        uplink.send(text)
        assert answer(uplink, "refusal")["reason"]
        uplink.send('{"type": "ping", "sent_s": 5}')
        assert answer(uplink, "pong")["sent_s"] == 5


@pytest.mark.parametrize(("lat", "lon"), [(90, 180), (-53, 173), (0, 83.07), (0, 0), (0.001, -97)])
def test_a_position_anywhere_on_earth_is_harmless(server, lat, lon):
    with odd_car(server, f"{lat}{lon}") as uplink:
        for seq in range(3):
            sample = {"t_s": time.monotonic(), "lat": lat, "lon": lon, "obd_speed_kmh": 500}
            uplink.send(
                json.dumps(
                    {"type": "samples", "sent_s": sample["t_s"], "first_seq": seq, "samples": [sample]}
                )
            )
            assert answer(uplink, "ack")["first_seq"] == seq
    assert server.car(1)["status"] != "live"


def test_each_apps_link_works_as_pasted_and_what_is_wrong_with_an_upload_is_told(server, web):
    car = server.api.post("cars", json={"id": "app"}).json()

    def upload(link, tail=""):
        assert web.get(car[link].removeprefix(PUBLIC_URL).format(*values) + tail).text == "OK!"
        return server.state()["uploads"]["app"]

    place = fix_at(900)
    values = place["lat"], place["lon"], int(time.time() * 1000), 1, 0, 10, place["heading_deg"]
    assert upload("torque_url", "/?notice=Trip") == {"unusable": 0, "warnings": []}
    assert "Select what to log" in upload("torque_url", "?time=1&kc=800")["warnings"][0]
    assert "lacks lat and lon" in upload("osmand_url")["warnings"][1]
    assert "no position" in upload("gpslogger_url")["warnings"][1]
    assert "names no unit" in upload("osmand_url", "/furlongs?lat=1&lon=1")["warnings"][1]
    assert upload("osmand_app_url")["unusable"] == 4
    eventually(lambda: server.car(2)["speed_kmh"] == pytest.approx(36))
    assert server.car(2)["advice_kmh"] is None

    for second in range(1, 12):  # The OsmAnd app on Traccar's link: 25 m/s, read as knots.
        query = urlencode(fix_at(900 + 25 * second) | {"timestamp": values[2] + 1000 * second, "speed": 25})
        health = upload("traccar_url", f"/?{query}")
    assert "in m/s, not in knots, and are corrected" in health["warnings"][-1]
    assert "speed_unit" in [event["kind"] for event in server.api.get("timeline").json()["events"]]
    assert server.stderr().count("Warning: app: The tracking app's speeds") == 1
    (server.folder / "stderr.txt").write_text("")
    server.api.delete("cars", params={"id": "app"}).raise_for_status()


def test_two_moving_phones_on_one_link_are_both_told_and_the_one_that_stays_gets_its_number(server):
    secret = server.api.post("cars", json={"id": "shared"}).json()["display_url"].rpartition("/")[2]
    url = f"{server.ws}/car/{secret}/display"
    far_m = server.car()["along_m"] + 1000
    with DrivingCar(url, along_m=far_m) as first:
        eventually(lambda: first.display and first.display["advice_kmh"] is not None)
        with DrivingCar(url, along_m=far_m + 1000) as second:
            for phone in (first, second):
                eventually(lambda phone=phone: phone.display and phone.display["withheld"] == "two_phones")
                assert phone.display["advice_kmh"] is None
            assert "Two phones" in server.state()["uploads"]["shared"]["warnings"][0]
        eventually(lambda: first.display["advice_kmh"] is not None)
    server.api.delete("cars", params={"id": "shared"}).raise_for_status()


def test_a_wrong_version_and_an_oversized_message_close_the_socket(server):
    for text, codes in (
        ('{"v": 2, "type": "ping", "sent_s": 1}', [CLOSE_BAD_VERSION]),
        ("x" * 70_000, [1009, None]),
    ):
        with odd_car(server) as uplink:
            uplink.send(text)
            assert close_code(uplink) in codes


def test_a_new_connection_replaces_the_old(server):
    with odd_car(server, "a") as old, odd_car(server, "b"):
        assert close_code(old) == CLOSE_REPLACED


def test_a_flood_is_cut_off_and_a_revoked_car_is_shut_out(server):
    secret = server.api.post("cars", json={"id": "flood"}).json()["display_url"].rpartition("/")[2]
    with odd_car(server, secret=secret) as uplink:
        batch = {"type": "samples", "sent_s": 1, "samples": [{"t_s": 1, "obd_speed_kmh": 0}] * 200}
        for number in range(12):
            uplink.send(json.dumps(batch | {"first_seq": 200 * number}))
        assert "a second" in answer(uplink, "refusal")["reason"]
    with odd_car(server, secret=secret) as uplink:
        server.api.delete("cars", params={"id": "flood"}).raise_for_status()
        assert close_code(uplink) == CLOSE_REVOKED


@pytest.mark.parametrize(
    ("path", "body", "code"),
    [
        ("actions", '{"type": "bounds", "min_kmh": 90, "max_kmh": 50}', 422),
        ("actions", '{"type": "bounds", "min_kmh": NaN, "max_kmh": 50}', 422),
        ("actions", '{"type": "marker", "note": "\\ud800"}', 422),
        ("actions", '{"type": "remove_car", "id": "good"}', 422),
        ("actions", '{"type": "compliance", "share": false}', 422),
        ("actions", '{"note": ""}', 422),
        ("actions", '{"type": "driver", "id": "nobody", "name": "Ada"}', 422),
        ("actions", '{"type": "pause", "lost_s": 1}', 422),
        ("actions", '{"type": "start"}', 409),
        ("actions", "x" * 70_000, 413),
        ("runs", "", 409),
        ("cars", '{"id": "good"}', 409),
        ("cars", '{"id": "a\\nb"}', 422),
        ("cars", '{"id": "ev", "model": "EV"}', 422),
    ],
    ids=lambda value: str(value)[:40],
)
def test_bad_controls_are_refused_in_words(server, path, body, code):
    response = server.api.post(path, content=body, headers={"Content-Type": "application/json"})
    assert (response.status_code, type(response.json()["detail"])) == (code, str)


def test_a_frozen_dashboard_gets_the_newest_frame_and_viewers_cannot_shut_the_operator_out(server):
    def dashboard(token):
        return stack.enter_context(
            connect(f"{server.ws}/api/live?token={token}", proxy=None, close_timeout=0.1)
        )

    with ExitStack() as stack:
        frozen, *_ = [dashboard(server.view_token) for _ in range(MAX_DASHBOARDS_PER_ROLE)]
        first = json.loads(frozen.recv(20))
        assert close_code(dashboard(server.view_token)) == 1013
        assert json.loads(dashboard(server.token).recv(20))["history"][0]["figures"]["t_s"] == 0
        eventually(lambda: server.state()["t_s"] > first["state"]["t_s"] + 2)
        frozen.send("next")
        second = json.loads(frozen.recv(20))
    assert second["state"]["t_s"] > first["state"]["t_s"] + 1.5
    assert second["history"][0]["figures"]["t_s"] == first["history"][-1]["figures"]["t_s"] + 1


def test_idle_connections_make_way_for_those_that_ask(server, web):
    with ExitStack() as stack:
        address = ("127.0.0.1", server.port)
        idle = [
            stack.enter_context(socket.create_connection(address, 20))
            for _ in range(MAX_HTTP_CONNECTIONS + 20)
        ]
        assert web.get("/healthz").status_code == 200
        assert idle[0].recv(1) == b""
    server.api.close()
    server.api = httpx.Client(base_url=server.api.base_url, headers=server.api.headers, trust_env=False)


def test_added_and_revoked_cars_stay_so_across_a_restart(tmp_path):
    planned = [CarSettings(id="car1")]
    before = Pairing(tmp_path / "secrets", planned)
    before.add(CarSettings(id="guest"))
    revoked = before.secret_of_car("car1")
    before.revoke("car1")
    after = Pairing(tmp_path / "secrets", planned)
    assert (after.car_of(before.secret_of_car("guest")).id, after.car_of(revoked)) == ("guest", None)


def test_a_broken_secrets_file_is_kept_and_not_quoted(tmp_path):
    (tmp_path / "secrets").write_text('{"operator": "too-short"}')
    with pytest.raises(InputError, match="operator") as refusal:
        Pairing(tmp_path / "secrets", [])
    assert "too-short" not in str(refusal.value)
    assert "too-short" in (tmp_path / "secrets").read_text()


@pytest.mark.parametrize(
    ("flag", "value"),
    [("public_url", "track.example"), ("certificate", Path("gone.pem")), ("duration", "long")],
)
def test_bad_flags_are_named(tmp_path, monkeypatch, flag, value):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=str(value)):
        serve_command(port=0, **{flag: value})
