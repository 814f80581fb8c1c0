"""Tries the server's public address as a phone would, and says what is wrong with it."""

import asyncio
import http.client
import socket
import ssl
import threading
from contextlib import closing
from urllib.parse import urlsplit

from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.typing import Origin, Subprotocol

from hil_server.web.context import INSTANCE_HEADER, Site
from hil_server.web.viewer_routes import SUBPROTOCOL, TOKEN_PREFIX
from obd_client.console import stderr

ANSWER_WITHIN_S = 10.0
# A new tunnel's name, or a new certificate, can take minutes. The first wait also lets the server start.
WAITS_S = (0.2, 1, 2, 4, 8, *[15] * 40)
FORWARD = "Forward it to {local_url}, with any path prefix removed."


def problem_with(site: Site, local_url: str) -> str | None:
    """No secret is sent until the address has shown that it leads to this server."""
    try:
        return _page_problem(site, local_url) or asyncio.run(_socket_problem(site))
    except socket.gaierror:
        return "its host name is not known. Check the spelling, and that the tunnel or DNS record exists."
    except ssl.SSLCertVerificationError as error:
        return (
            f"this computer does not trust its certificate ({error.verify_message}). A phone needs one from "
            "a public authority, for exactly this host name."
        )
    except ssl.SSLError:
        return "it does not speak HTTPS, or has no certificate for this name yet. Check the proxy's log."
    except TimeoutError:
        return "nothing answers in time. Check the firewall, and that the tunnel or proxy is running."
    except (OSError, UnicodeError, http.client.HTTPException) as error:
        cause = getattr(error, "strerror", None) or type(error).__name__
        return f"it cannot be reached ({cause}). Check the port, and that the tunnel or proxy is running."


def _page_problem(site: Site, local_url: str) -> str | None:
    parts = urlsplit(site.base_url)
    kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
    with closing(kind(parts.hostname or "", parts.port, timeout=ANSWER_WITHIN_S)) as connection:
        connection.request("GET", f"{parts.path}/healthz", headers={"User-Agent": "sumo-hil"})
        with connection.getresponse() as response:
            status, instance = response.status, response.getheader(INSTANCE_HEADER)
            location = (response.getheader("Location") or "")[:200].removesuffix("/healthz")
    forward = FORWARD.format(local_url=local_url)
    if status == 200 and instance == site.instance:
        return None
    if 300 <= status < 400:
        return f"it redirects to {location}. Give the final address as --public-url, and ask for no login."
    if status in (401, 403, 407):
        return f"its proxy asks for a login or refuses (HTTP {status}). Let all pass: the links hold secrets."
    if status >= 500:
        return f"its proxy answers, but cannot reach this server (HTTP {status}). {forward}"
    other = "another `hil serve`" if instance else f"something else (HTTP {status})"
    return f"it leads to {other}. {forward}"


async def _socket_problem(site: Site) -> str | None:
    parts = urlsplit(site.base_url)
    offered = [
        Subprotocol(SUBPROTOCOL),
        Subprotocol(TOKEN_PREFIX + site.hub.pairing.secret_of_role("viewer")),
    ]
    try:
        async with (
            asyncio.timeout(ANSWER_WITHIN_S),
            connect(
                f"ws{site.base_url.removeprefix('http')}/api/live",
                origin=Origin(f"{parts.scheme}://{parts.netloc}"),
                subprotocols=offered,
                proxy=None,
                close_timeout=1,
                max_size=None,
            ) as dashboard,
        ):
            await dashboard.recv()
    except (OSError, WebSocketException) as error:
        cause = f"HTTP {error.response.status_code}" if isinstance(error, InvalidStatus) else "no answer"
        return (
            f"pages load, but WebSockets do not pass ({cause}), so no driver would get a number. Have the "
            "proxy forward the headers Upgrade, Connection, Origin and Sec-WebSocket-Protocol as they are."
        )
    return None


def keep_checking(site: Site, local_url: str, stop: threading.Event) -> None:
    """Until it works. Each new finding is told once."""
    told = None
    for wait_s in WAITS_S:
        if stop.wait(wait_s):
            return
        problem = problem_with(site, local_url)
        if stop.is_set():
            return
        if problem is None:
            stderr.print(f"Checked from this computer: {site.base_url} works, for pages and WebSockets.")
            return
        if problem != told:
            stderr.print(f"Warning: phones may not reach {site.base_url}: {problem}")
        told = problem
