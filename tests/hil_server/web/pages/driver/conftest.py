import itertools
import shutil
import threading
from contextlib import ExitStack
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

import obd_client
from hil_server.web.context import STATIC
from obd_client.emulation.link import LinkProfile, LinkProxy
from tests.hil_server.web.pages.driver.firefox import Firefox
from tests.hil_server.web.pages.driver.phones import INSTRUMENTS, SCENARIO, Phone
from tests.live_server import DrivingCar, LiveServer

car_numbers = itertools.count()


def pytest_configure(config):
    config.addinivalue_line("markers", "both_browsers: runs in Firefox too, as all tests do with -k firefox")


def pytest_generate_tests(metafunc):
    if "engine" in metafunc.fixturenames and "engine" not in vars(metafunc.module):
        both = (
            metafunc.definition.get_closest_marker("both_browsers")
            or "firefox" in metafunc.config.option.keyword
        )
        firefox = [pytest.param("firefox", marks=pytest.mark.long)] if both else []
        metafunc.parametrize("engine", ["chromium", *firefox], indirect=True)


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    program = shutil.which("firefox-esr") or pytest.skip("firefox-esr is not installed")
    firefox = Firefox(program, tmp_path_factory.mktemp("firefox"))
    yield firefox
    firefox.close()


@pytest.fixture
def engine(request):
    return request.getfixturevalue("firefox" if request.param == "firefox" else "browser")


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture(scope="module")
def module_pages():
    """Serves the page's files, and keeps an empty page beside them for each browser."""

    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def translate_path(self, path):
            table = Path(obd_client.__file__).with_name("obd_table.json")
            return str(table) if path.endswith(table.name) else super().translate_path(path)

    pages = {}

    def page_of(engine, script):
        if engine not in pages:
            context = engine.new_context()
            context.add_init_script(script)
            pages[engine] = context.new_page()
            pages[engine].goto(f"http://127.0.0.1:{files.server_port}/adapter/")
        return pages[engine]

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=STATIC / "driver")) as files:
        threading.Thread(target=files.serve_forever, daemon=True).start()
        yield page_of
        files.shutdown()


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    """The last one runs: a test that restarts the server adds its successor."""
    servers = [LiveServer(tmp_path_factory.mktemp("driver"), SCENARIO)]
    yield servers
    servers[-1].stop()


@pytest.fixture
def server(servers):
    return servers[-1]


@pytest.fixture
def proxy(server, stack):
    return stack.enter_context(LinkProxy(server.port, LinkProfile(round_trip_s=0.02)))


@pytest.fixture
def pair(servers, stack):
    def pair(name=None):
        name = name or f"car {next(car_numbers)}"
        stack.callback(lambda: servers[-1].api.delete("cars", params={"id": name}))
        return servers[-1].api.post("cars", json={"id": name}).raise_for_status().json()

    return pair


@pytest.fixture
def open_phone(engine, server, stack, pair):
    def open_phone(name=None, port=None, gps=True, script="", **options):
        urls, port = pair(name), port or server.port
        context = engine.new_context(viewport={"width": 390, "height": 844}, **options)
        stack.callback(context.close)
        if gps:
            context.grant_permissions(["geolocation"], origin=f"http://127.0.0.1:{port}")
        elif isinstance(engine, Firefox):  # Chromium refuses by itself where nobody can be asked.
            context.set_permission("geolocation", "denied", f"http://127.0.0.1:{port}")
        context.add_init_script(INSTRUMENTS + script)
        return Phone(server, context, urls, port)

    return open_phone


@pytest.fixture
def advised(open_phone, stack):
    def advised(**options):
        phone = open_phone(**options)
        phone.driving = stack.enter_context(DrivingCar(phone.urls["uplink_url"], speed_kmh=60))
        phone.shows("advising")
        return phone

    return advised
