"""Runs the application under uvicorn, from the first run to a clean end."""

import asyncio
import errno
import gc
import signal
import socket
import ssl
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import uvicorn

from hil_server.live.archive import Archive, describe_stake
from hil_server.live.hub import Hub
from hil_server.recording.writer import COMMIT_EVERY_S
from hil_server.web.address_check import keep_checking
from hil_server.web.app import create_app
from hil_server.web.context import Site
from hil_server.web.guards import GuardedHttp
from obd_client.console import stderr
from obd_client.errors import InputError
from obd_client.messages import MAX_MESSAGE_BYTES

SHUTDOWN_WITHIN_S = 2
WAIT_FOR_ROOM_S = 10  # With nobody at the terminal. A service manager soon kills what does not end.
THREAD_SWITCH_S = 0.001  # Python's 5 ms would be added to a frame's way at each change of thread.
EVERY_ADDRESS = {"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    public_url: str | None = None
    certificate: Path | None = None
    key: Path | None = None
    check_public_url: bool = True

    def check(self) -> None:
        try:
            parts = urlsplit(self.public_url or "http://unset")
            sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            sound = False
        if not sound or parts.query or parts.fragment:
            raise InputError(
                f"--public-url: {self.public_url!r} is no web address. Write https://HOST[:PORT]."
            )
        if self.key is not None and self.certificate is None:
            raise InputError("--key needs --certificate. Give both.")
        if self.certificate is not None:
            try:
                ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(
                    self.certificate, self.key, password=""
                )
            except OSError as error:
                raise InputError(
                    f"{self.certificate}: cannot be used with the key {self.key or 'in it'} "
                    f"({error.strerror}). Give a PEM certificate chain and its unencrypted key."
                ) from error

    def listen(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            listener = socket.create_server((self.host, self.port), family=family)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise InputError(
                    f"Port {self.port} is in use, perhaps by another `hil serve`. Stop that, or choose "
                    "another with --port."
                ) from error
            raise InputError(
                f"Cannot listen on {self.host}, port {self.port}: {error.strerror}. Check --host and --port."
            ) from error
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Connections inherit it.
        return listener

    def local_url(self, port: int) -> str:
        host = EVERY_ADDRESS.get(self.host, self.host)
        return f"{'https' if self.certificate else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn would raise the signal again at its end, before the recording is closed."""
        yield


# Entered once the server is ready, with the site and its local URL, and left when it is to stop.
Companion = Callable[[Site, str], AbstractContextManager[object]]


def _set_by_signals(loop: asyncio.AbstractEventLoop) -> asyncio.Event:
    stopping = asyncio.Event()
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):  # As under nohup.
            signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(stopping.set))
    return stopping


async def _close_recordings(archive: Archive, was_ready: bool, stopping: asyncio.Event) -> None:
    """Once no car can send any more. A server that never got ready leaves no recording."""
    await asyncio.to_thread(archive.flush)
    trouble = await asyncio.to_thread(archive.rescue)
    if at_stake := archive.at_stake:
        attended = all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))
        until = "Ctrl-C again gives them up" if attended else f"The server waits for {WAIT_FOR_ROOM_S} s"
        stderr.print(f"ALARM: {describe_stake(at_stake)}. Free some space now to save them. {until}.")
        stopping.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(None if attended else WAIT_FOR_ROOM_S):
                while archive.at_stake and not stopping.is_set():
                    await asyncio.sleep(COMMIT_EVERY_S)
        if at_stake := archive.at_stake:
            trouble.append(
                f"{describe_stake(at_stake)}. The next server in that folder adds the samples that its "
                "journal could take. A car that ran `hil-car` has all of its own in its log."
            )
        else:
            stderr.print("Saved. Nothing is lost.")
    await asyncio.to_thread(archive.close, not was_ready)
    if trouble:
        raise InputError("\n".join(trouble))


async def _serve(
    hub: Hub, address: Address, listener: socket.socket, companion: Companion, stopping: asyncio.Event
) -> None:
    local_url = address.local_url(listener.getsockname()[1])
    site = Site(hub, (address.public_url or local_url).rstrip("/"))
    config = uvicorn.Config(
        create_app(site, stopping),
        http=GuardedHttp,
        ws="websockets-sansio",
        ws_max_size=MAX_MESSAGE_BYTES,
        ws_ping_interval=None,  # The protocol has its own heartbeat.
        ws_per_message_deflate=False,
        h11_max_incomplete_event_size=MAX_MESSAGE_BYTES,
        log_level="error",  # Lower levels print paths, and paths hold secrets.
        access_log=False,
        server_header=False,
        lifespan="off",
        timeout_graceful_shutdown=SHUTDOWN_WITHIN_S,
        ssl_certfile=address.certificate,
        ssl_keyfile=address.key,
    )
    server = _Server(config)
    await hub.next_run()
    serving, upkeep = asyncio.create_task(server.serve([listener])), asyncio.create_task(hub.keep_up())
    stop_asked = asyncio.create_task(stopping.wait())
    was_ready, checks_over = False, threading.Event()
    try:
        await asyncio.wait(
            [asyncio.create_task(hub.prepared.wait()), stop_asked], return_when="FIRST_COMPLETED"
        )
        if hub.feed.failure:
            raise InputError(hub.feed.failure)
        if not stopping.is_set():
            gc.freeze()  # Or a full collection walks every imported module while a frame waits.
            context = companion(site, local_url)
            await asyncio.to_thread(context.__enter__)
            was_ready = not stopping.is_set()
            if address.public_url and address.check_public_url:
                # Not in the loop's own threads: they are waited for at the end, and a look-up can hang.
                threading.Thread(
                    target=keep_checking, args=(site, local_url, checks_over), daemon=True
                ).start()
            try:
                await asyncio.wait([serving, upkeep, stop_asked], return_when="FIRST_COMPLETED")
            finally:
                checks_over.set()
                await asyncio.to_thread(context.__exit__, None, None, None)
    finally:
        try:
            await hub.stop_run()  # While drivers can still be told.
            upkeep.cancel()
            server.should_exit = True
            await serving
        finally:
            await hub.stop_run()
            await _close_recordings(hub.archive, was_ready, stopping)


def serve(make_hub: Callable[[], Hub], address: Address, companion: Companion) -> None:
    """Returns after Ctrl-C or SIGTERM. The port is taken first, so that a busy one leaves no file behind."""
    address.check()
    sys.setswitchinterval(THREAD_SWITCH_S)
    with address.listen() as listener, asyncio.Runner() as runner:
        stopping = _set_by_signals(runner.get_loop())  # First, or Ctrl-C could land while a file is made.
        runner.run(_serve(make_hub(), address, listener, companion, stopping))
