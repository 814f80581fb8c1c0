import shutil
import socket
import ssl
import subprocess
from contextlib import contextmanager
from dataclasses import replace
from http import HTTPStatus

import pytest

from obd_client.emulation.link import PROFILES, LinkProxy
from obd_client.errors import InputError
from obd_client.messages import CLOSE_BAD_VERSION, CLOSE_REPLACED, CLOSE_REVOKED, Refusal
from obd_client.sample import Sample
from obd_client.sensors.sensor import SteadyClock
from obd_client.uplink.address import UplinkAddress
from obd_client.uplink.connection import Uplink, UplinkTimes
from tests.obd_client.car_rig import DEADLINE_S, SECRET, SmallServer, wait_until

PATIENT = UplinkTimes(dead_s=DEADLINE_S, open_s=DEADLINE_S, retry_s=0.02, flush_s=0)
BRISK = replace(PATIENT, dead_s=0.6, open_s=0.8)


@pytest.fixture
def server():
    with SmallServer() as running:
        yield running


@contextmanager
def uplink_to(url, times=PATIENT, ca_file=None):
    warnings = []
    with Uplink(UplinkAddress(url, ca_file), SteadyClock(), warnings.append, times=times) as uplink:
        uplink.warnings = warnings
        yield uplink


def submit(uplink, numbers):
    for number in numbers:
        uplink.submit(Sample(number, obd_speed_kmh=50))


def numbers_at(server):
    return [sample.t_s for sample in server.in_order()]


@pytest.mark.parametrize("profile", PROFILES)
def test_samples_go_up_and_advice_comes_down_through_a_stall(server, profile):
    with LinkProxy(server.port, PROFILES[profile]) as proxy, uplink_to(server.url(proxy.port)) as uplink:
        assert wait_until(lambda: uplink.status().display).advice_kmh == 72
        assert uplink.status().round_trip_s >= PROFILES[profile].round_trip_s - PROFILES[profile].jitter_s
        proxy.stall(0.3)
        submit(uplink, range(120))
        wait_until(lambda: not uplink.status().unacknowledged)
    assert numbers_at(server) == list(range(120))


def test_a_half_open_link_is_dropped_and_the_backlog_follows_newest_first(server):
    with LinkProxy(server.port, PROFILES["4g"]) as proxy, uplink_to(server.url(proxy.port), BRISK) as uplink:
        wait_until(lambda: uplink.status().display)
        proxy.cut()
        submit(uplink, range(500))
        wait_until(lambda: not uplink.status().connected)
        assert uplink.status().display is None
        assert not server.samples
        proxy.restore()
        wait_until(lambda: not uplink.status().unacknowledged)
    assert numbers_at(server) == list(range(500))
    assert server.received("samples")[0]["samples"][-1]["t_s"] == 499
    assert len(server.streams) >= 2
    assert len(set(server.streams)) == 1


@pytest.mark.parametrize("status", [HTTPStatus.BAD_GATEWAY, HTTPStatus.FORBIDDEN])
def test_a_server_restart_is_waited_out(server, status):
    with uplink_to(server.url()) as uplink:
        wait_until(lambda: uplink.status().connected)
        server.http_status = status
        server.connections[-1].close(1012)
        wait_until(lambda: server.handshakes > 3)
        submit(uplink, range(5))
        server.http_status = None
        wait_until(lambda: not uplink.status().unacknowledged)
    assert (uplink.fatal, numbers_at(server)) == (None, list(range(5)))


def test_a_proxy_s_error_before_the_first_connection_is_retried(server):
    server.http_status = HTTPStatus.BAD_GATEWAY
    with uplink_to(server.url()) as uplink:
        assert "HTTP 502" in wait_until(lambda: uplink.status().trouble).advice
        server.http_status = None
        wait_until(lambda: uplink.status().connected)


def test_a_server_that_is_down_is_explained_without_the_secret():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with uplink_to(f"ws://127.0.0.1:{reserved.getsockname()[1]}/car/{SECRET}/uplink") as uplink:
            advice = wait_until(lambda: uplink.status().trouble).advice
    assert "hil serve" in advice
    assert SECRET not in advice
    assert uplink.fatal is None


@pytest.mark.parametrize(
    ("code", "words"),
    [(CLOSE_REPLACED, "Another client"), (CLOSE_REVOKED, "removed"), (CLOSE_BAD_VERSION, "version")],
)
def test_a_final_close_ends_the_uplink(server, code, words):
    with uplink_to(server.url()) as uplink:
        wait_until(lambda: uplink.status().connected)
        server.connections[-1].close(code)
        assert words in wait_until(lambda: uplink.fatal)
    assert server.handshakes == 1


def test_leaving_flushes_the_backlog(server):
    with uplink_to(server.url(), replace(PATIENT, flush_s=DEADLINE_S)) as uplink:
        submit(uplink, range(300))
    assert numbers_at(server) == list(range(300))


def test_the_server_s_words_cannot_show_the_secret_or_steer_the_terminal(server):
    with uplink_to(server.url()) as uplink:
        wait_until(lambda: uplink.status().connected)
        server.send(Refusal(reason=f"\x1b[2Jtoo fast for {SECRET}"))
        assert wait_until(lambda: uplink.warnings) == [
            r"The server refused a message: \x1b[2Jtoo fast for ***"
        ]


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_an_own_certificate_is_refused_until_it_is_named(tmp_path):
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=track"
    files = " -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    subprocess.run((command + files).split(), cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")
    with SmallServer(tls) as server:
        with uplink_to(server.url()) as uplink:
            assert "--ca-file" in wait_until(lambda: uplink.fatal)
        with uplink_to(server.url(), ca_file=tmp_path / "cert.pem") as uplink:
            wait_until(lambda: uplink.status().display)


@pytest.mark.parametrize(
    "url",
    [
        f"http://127.0.0.1/car/{SECRET}/",
        f"ws://127.0.0.1/car/{SECRET}",
        f"ws://127.0.0.1:{SECRET}/car/x/uplink",
        f"ws:///car/{SECRET}/uplink",
        f"ws://[/car/{SECRET}/uplink",
        f"ws://a..b/car/{SECRET}/uplink",
    ],
)
def test_a_mistyped_address_is_refused_without_repeating_it(url):
    with pytest.raises(InputError, match="ws://HOST:PORT/car/SECRET/uplink") as refusal:
        UplinkAddress(url)
    assert SECRET not in str(refusal.value)
