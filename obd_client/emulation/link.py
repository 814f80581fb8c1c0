"""A cellular link: a model of its delays, and a TCP proxy that imposes them."""

import itertools
import math
import random
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue

from obd_client.emulation.loopback import LOOPBACK, POLL_S, LoopbackServer, hang_up

CHUNK_BYTES = 65_536
CONNECT_TIMEOUT_S = 5.0
STALL_FREE_SHARE = 0.25  # Of each period, at its start, so that a run never opens in a stall.


@dataclass(frozen=True)
class LinkProfile:
    round_trip_s: float
    jitter_s: float = 0.0  # Round trips stay within ± this.
    stall_s: tuple[float, float] | None = None  # The shortest and the longest.
    stall_every_s: float = 120.0  # One stall in each such period, at a random time.


# Assumptions, not measurements; how often stalls come most of all.
PROFILES = {
    "4g": LinkProfile(round_trip_s=0.06, jitter_s=0.02),
    "3g": LinkProfile(round_trip_s=0.2, jitter_s=0.1, stall_s=(1.0, 10.0)),
    "tunnel": LinkProfile(round_trip_s=0.06, jitter_s=0.02, stall_s=(30.0, 30.0)),
}


class LinkDelays:
    """One direction of one connection. Channels with the same seed stall together and jitter apart."""

    def __init__(self, profile: LinkProfile, seed: int = 0, channel: int = 0) -> None:
        self._profile = profile
        self._seed = seed
        self._jitter = random.Random(f"jitter {seed} {channel}")
        self._last_arrival_s = -math.inf

    def arrival_s(self, sent_s: float) -> float:
        """Call in the order of sending. Nothing overtakes, so a stall ends in a burst."""
        profile = self._profile
        one_way_s = max(0.0, profile.round_trip_s + profile.jitter_s * self._jitter.uniform(-1, 1)) / 2
        self._last_arrival_s = max(self._last_arrival_s, self._departure_s(sent_s) + one_way_s)
        return self._last_arrival_s

    def _departure_s(self, sent_s: float) -> float:
        if self._profile.stall_s is None:
            return sent_s
        period_s = self._profile.stall_every_s
        period = math.floor(sent_s / period_s)
        chance = random.Random(f"stall {self._seed} {period}")
        length_s = chance.uniform(*self._profile.stall_s)
        start_s = period * period_s + chance.uniform(STALL_FREE_SHARE * period_s, period_s - length_s)
        return start_s + length_s if start_s <= sent_s < start_s + length_s else sent_s


class LinkProxy(LoopbackServer):
    """Passes connections to `.port` on to `target_port` on loopback, late."""

    def __init__(self, target_port: int, profile: LinkProfile, seed: int = 0) -> None:
        super().__init__()
        self._target_port = target_port
        self._profile = profile
        self._seed = seed
        self._channels = itertools.count()
        self._started_s = time.monotonic()
        self._stalled_until_s = 0.0
        self._severed = threading.Event()  # Shared by all connections made since the last `restore`.

    def stall(self, seconds: float) -> None:
        """Holds everything back, then delivers it in a burst."""
        self._stalled_until_s = self._now_s() + seconds

    def cut(self) -> None:
        """Swallows everything, closes too, so that both ends are left with a half-open socket."""
        self._severed.set()

    def restore(self) -> None:
        """Ends a stall, and lets new connections through. Cut ones stay dead, as after a new address."""
        self._stalled_until_s = 0.0
        if self._severed.is_set():
            self._severed = threading.Event()

    def _now_s(self) -> float:
        return time.monotonic() - self._started_s

    def _serve(self, connection: socket.socket) -> None:
        severed = self._severed
        if severed.is_set():
            while connection.recv(CHUNK_BYTES):
                pass
            return
        with socket.create_connection((LOOPBACK, self._target_port), CONNECT_TIMEOUT_S) as target:
            self._adopt(target)
            downstream = self._spawn(self._carry, target, connection, severed)
            self._carry(connection, target, severed)
            downstream.join()

    def _carry(self, source: socket.socket, sink: socket.socket, severed: threading.Event) -> None:
        delays = LinkDelays(self._profile, self._seed, next(self._channels))
        under_way: SimpleQueue[tuple[float, bytes]] = SimpleQueue()
        delivery = self._spawn(self._deliver, under_way, sink, severed)
        with suppress(OSError):
            while chunk := source.recv(CHUNK_BYTES):
                under_way.put((delays.arrival_s(self._now_s()), chunk))
        under_way.put((delays.arrival_s(self._now_s()), b""))
        delivery.join()

    def _deliver(
        self, under_way: SimpleQueue[tuple[float, bytes]], sink: socket.socket, severed: threading.Event
    ) -> None:
        while True:
            arrival_s, chunk = under_way.get()
            while (wait_s := max(arrival_s, self._stalled_until_s) - self._now_s()) > 0:
                if self._closing.wait(min(wait_s, POLL_S)):
                    return
            if not chunk:
                break
            if not severed.is_set():
                with suppress(OSError):  # The other direction's reader sees the same failure, and ends both.
                    sink.sendall(chunk)
        if not severed.is_set():
            hang_up(sink)
