"""One real server behind Caddy, on loopback: an HTTPS site as strict as a tunnel, and faulty ones."""

import json
import os
import shutil
import socket
import ssl
import subprocess
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from hil_server.live.pairing import Pairing
from hil_server.web.address_check import problem_with
from hil_server.web.context import INSTANCE_HEADER, Site
from tests.live_server import ALONE, LiveServer, eventually, has_ended, suspended_download

pytestmark = pytest.mark.skipif(
    not (shutil.which("caddy") or os.environ.get("CI")), reason="Caddy is missing"
)

IDLE_LIMIT_S = 5
GLOBAL_OPTIONS = (
    "admin off\n\tdefault_bind 127.0.0.1\n\tauto_https off\n\tservers {\n\t\tprotocols h1 h2\n\t}"
)
SITES = """
https://127.0.0.1:{tunnel} {{
    tls own.pem key.pem
    @socket header Upgrade websocket
    rewrite @socket ?
    uri strip_prefix /hil
    reverse_proxy 127.0.0.1:{server} {{
        transport http {{
            response_header_timeout {idle_s}s
        }}
    }}
}}
http://127.0.0.1:{faulty} {{
    handle_path /no-sockets/* {{
        reverse_proxy 127.0.0.1:{server} {{
            header_up -Upgrade
        }}
    }}
    handle /down/* {{
        reverse_proxy 127.0.0.1:{closed}
    }}
    handle /prefix-kept/* {{
        reverse_proxy 127.0.0.1:{server}
    }}
    respond /login/* 401
    redir /moved/* /elsewhere/healthz
}}
"""


def listens(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proxy")
    request = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out own.pem -subj /CN=hil -addext"
    subprocess.run(["openssl", *request.split(), "subjectAltName=IP:127.0.0.1"], cwd=folder, check=True)
    with ExitStack() as stack:
        sockets = {name: socket.socket() for name in ("closed", "server", "tunnel", "faulty", "shipped")}
        for each in sockets.values():
            stack.enter_context(each).bind(("127.0.0.1", 0))
        ports = {name: each.getsockname()[1] for name, each in sockets.items()}
        for each in list(sockets.values())[1:]:  # The first stays ours, so nothing else can answer there.
            each.close()

        public_url = f"https://127.0.0.1:{ports['tunnel']}/hil"
        trusting = os.environ | {"SSL_CERT_FILE": str(folder / "own.pem")}
        server = stack.enter_context(
            LiveServer(folder, ALONE, "--public-url", public_url, port=ports["server"], env=trusting)
        )
        eventually(lambda: f"Warning: phones may not reach {public_url}: it cannot be" in server.stderr())

        shipped = (Path(__file__).parents[3] / "deploy/Caddyfile").read_text()
        (folder / "Caddyfile").write_text(
            shipped.replace("admin off", GLOBAL_OPTIONS) + SITES.format(**ports, idle_s=IDLE_LIMIT_S)
        )
        settings = {"HIL_DOMAIN": f"http://127.0.0.1:{ports['shipped']}", "HIL_UPSTREAM": server.url[7:]}
        settings |= dict.fromkeys(("HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME"), str(folder))
        caddy = stack.enter_context(
            subprocess.Popen([shutil.which("caddy"), "run"], cwd=folder, env=settings)
        )
        stack.callback(caddy.kill)
        eventually(lambda: all(listens(ports[name]) for name in ("tunnel", "faulty", "shipped")))
        tls = ssl.create_default_context(cafile=folder / "own.pem")
        yield SimpleNamespace(server=server, ports=ports, url=public_url, tls=tls)


@pytest.mark.long
def test_the_server_says_when_its_address_has_begun_to_work(rig):
    eventually(lambda: f"{rig.url} works, for pages and WebSockets" in rig.server.stderr())
    assert rig.server.view_token not in rig.server.stderr()


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("http://127.0.0.1:{shipped}", None),
        ("https://127.0.0.1:{tunnel}", "does not trust its certificate"),
        ("https://127.0.0.1:{faulty}", "does not speak HTTPS"),
        ("http://127.0.0.1:{closed}", "cannot be reached"),
        ("http://127.0.0.1:{faulty}/no-sockets", "WebSockets do not pass"),
        ("http://127.0.0.1:{faulty}/down", "cannot reach this server (HTTP 502)"),
        ("http://127.0.0.1:{faulty}/prefix-kept", "something else (HTTP 404)"),
        ("http://127.0.0.1:{faulty}/empty", "something else (HTTP 200)"),
        ("http://127.0.0.1:{faulty}/login", "asks for a login"),
        ("http://127.0.0.1:{faulty}/moved", "redirects to /elsewhere."),
    ],
)
def test_what_is_wrong_with_an_address_is_named(rig, address, words):
    hub = SimpleNamespace(pairing=Pairing(rig.server.folder / ".hil-secrets.json", []))
    instance = httpx.get(f"{rig.server.url}/healthz", trust_env=False).headers[INSTANCE_HEADER]
    problem = problem_with(Site(hub, address.format(**rig.ports), instance), rig.server.url)
    assert problem is None if words is None else words in problem


def test_another_server_at_the_address_is_sent_no_secret(rig):
    assert "another `hil serve`" in problem_with(Site(None, rig.server.url), rig.server.url)


def test_a_dashboard_connects_where_a_sockets_query_is_stripped(rig):
    url, token = f"{rig.url.replace('http', 'ws')}/api/live", rig.server.token
    with pytest.raises(InvalidStatus, match="403"), connect(f"{url}?token={token}", ssl=rig.tls, proxy=None):
        pass
    with connect(url, ssl=rig.tls, proxy=None, subprotocols=["hil", f"token.{token}"]) as dashboard:
        assert (dashboard.subprotocol, json.loads(dashboard.recv(20))["v"]) == ("hil", 1)


@pytest.mark.long
def test_a_download_that_takes_longer_than_the_proxy_waits_still_arrives(rig):
    server = rig.server
    server.act("start")
    eventually(lambda: server.api.get("recordings").json())
    headers = {"Authorization": f"Bearer {server.token}", "Prefer": "respond-async"}
    with httpx.Client(base_url=rig.url, headers=headers, verify=rig.tls, trust_env=False, timeout=60) as web:
        path, started_s = f"api/recordings/{server.recordings()[0].name}/export", time.monotonic()
        answer, maker = suspended_download(server, web, path)
        while answer.status_code == 202:
            if time.monotonic() - started_s > IDLE_LIMIT_S and not has_ended(maker):
                maker.resume()
            answer = web.get(path)
    assert (answer.status_code, answer.text[:8]) == (200, "t_s,utc,")
    eventually(lambda: has_ended(maker))
