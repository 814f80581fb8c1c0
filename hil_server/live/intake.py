"""One car's ways in: their clocks, repeats, and limits on how much they may send.

It touches no socket and reads no clock. `now_s` is the server's monotonic time, and `utc_s` its wall clock.
"""

import math
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

from hil_server.core.inputs import Arrival, Doubt, Source
from hil_server.live.app_stream import AppStream
from hil_server.live.clock import SocketClock
from hil_server.live.uploads import Upload
from hil_server.live.whereabouts import Whereabouts
from hil_server.tracking.sensors import BACKLOG_S
from obd_client.messages import MAX_MESSAGES_PER_S, Ping, Samples
from obd_client.sample import MAX_CLOCK_S, Sample

MAX_STREAMS = 16
MESSAGE_BURST = 20 * MAX_MESSAGES_PER_S
MAX_SAMPLES_PER_S, SAMPLE_BURST = 2500, 20_000  # A backlog only has to be written down.
MAX_FRESH_PER_S, FRESH_BURST = 200, 1500  # These cost the session time.
MAX_GAPS = 2000
POSITION_SOURCE_SILENT_S = 8.0  # Longer than Torque's usual interval.
GPSLOGGER_DELAY_S = 1.0  # It holds each upload back for so long.
TWO_PHONES = "Two phones in different places use this link. Close one, or give each car its own link."


class TooFast(Exception):
    """Nothing of the message was used."""


class Allowance:
    """A token bucket."""

    def __init__(self, per_s: float, burst: float) -> None:
        self._per_s, self._burst = per_s, burst
        self._left, self._at_s = burst, -math.inf

    def spend(self, amount: int, now_s: float, what: str) -> None:
        self._left, self._at_s = min(self._burst, self._left + (now_s - self._at_s) * self._per_s), now_s
        if amount > self._left:
            raise TooFast(f"More than {self._per_s:g} {what} a second. Send fewer.")
        self._left -= amount


class SeenNumbers:
    """Sequence numbers as ranges, so that an hour without gaps takes one entry."""

    def __init__(self) -> None:
        self._ranges: list[range] = []

    def add(self, numbers: range) -> list[int]:
        """Returns those that are new."""
        touching = [r for r in self._ranges if r.start <= numbers.stop and numbers.start <= r.stop]
        new = [number for number in numbers if not any(number in seen for seen in touching)]
        joined = [*touching, numbers]
        self._ranges = [seen for seen in self._ranges if seen not in touching][-MAX_GAPS:]
        self._ranges.append(range(min(r.start for r in joined), max(r.stop for r in joined)))
        return new


@dataclass(eq=False)
class Stream:
    """One clock and one run of sequence numbers, on one WebSocket after another."""

    source: Source
    clock: SocketClock = field(default_factory=SocketClock)
    seen: SeenNumbers = field(default_factory=SeenNumbers)


class Intake:
    def __init__(self, car_id: str, set_aside: Callable[[list[Arrival]], None] = lambda _: None) -> None:
        """`set_aside` gets the samples that are to be recorded, but must not reach the session."""
        self.private = False  # The car keeps its cost model to itself, and its fuel would give that away.
        self.apps: dict[Source, AppStream] = {
            "torque": AppStream("Torque"),
            "osmand": AppStream("The tracking app", GPSLOGGER_DELAY_S),
        }
        self._car_id, self._set_aside = car_id, set_aside
        self._streams: OrderedDict[tuple[Source, str], Stream] = OrderedDict()
        self._messages: dict[Source, Allowance] = {}
        self._samples = Allowance(MAX_SAMPLES_PER_S, SAMPLE_BURST)
        self._fresh = Allowance(MAX_FRESH_PER_S, FRESH_BURST)
        self._device_fix_s = -math.inf
        self._locating_screen: tuple[Stream | None, float] = None, -math.inf
        self._whereabouts = Whereabouts()
        self._sockets: Counter[Hashable] = Counter()

    def greet(self, source: Source, name: str) -> Stream:
        """For a new socket. `hang_up` follows."""
        stream = self.stream(source, name)
        self._sockets[stream] += 1
        return stream

    def stream(self, source: Source, name: str) -> Stream:
        """The same object across reconnects."""
        stream = self._streams.pop((source, name), None) or Stream(source)
        self._streams[source, name] = stream
        if len(self._streams) > MAX_STREAMS:
            self._streams.popitem(last=False)
        return stream

    def hang_up(self, stream: Stream) -> None:
        """A page that is reloaded comes back as another stream, whose fixes must count at once."""
        self._sockets -= Counter([stream])
        if self._locating_screen[0] is stream:
            self._locating_screen = None, -math.inf

    def needs_position(self, now_s: float) -> bool:
        """Only further fixes can show that two phones are in one car after all."""
        return now_s - self._device_fix_s > POSITION_SOURCE_SILENT_S or self.has_two_phones(now_s)

    def has_two_phones(self, now_s: float) -> bool:
        return self._whereabouts.clash(now_s, set(self._sockets), self._locating_screen[0])

    def count_message(self, source: Source, now_s: float) -> None:
        allowance = self._messages.setdefault(source, Allowance(MAX_MESSAGES_PER_S, MESSAGE_BURST))
        allowance.spend(1, now_s, "messages")

    def ping(self, stream: Stream, ping: Ping, now_s: float) -> None:
        if ping.round_trip_s is not None:
            stream.clock.observe_round_trip(ping.round_trip_s)
        stream.clock.observe(ping.sent_s, now_s)

    def samples(self, stream: Stream, message: Samples, now_s: float) -> list[Arrival]:
        """Those of a WebSocket message that are new."""
        clock, first_seq = stream.clock, message.first_seq
        clock.observe(message.sent_s, now_s)
        doubt: Doubt | None = "age" if clock.in_doubt else None
        arrivals = [
            self._arrival(
                stream.source, sample, clock.to_server_s(sample.t_s), now_s, doubt, clock.round_trip_s
            )
            for sample in message.samples
        ]
        self._spend(arrivals, now_s)
        numbering = stream if message.of_stream is None else self.stream(stream.source, message.of_stream)
        new = [
            arrivals[n - first_seq] for n in numbering.seen.add(range(first_seq, first_seq + len(arrivals)))
        ]
        if numbering is not stream:
            self._set_aside(new)
            return []
        new = self._located([stream] * len(new), new, now_s)
        if stream.source == "phone":
            return self._from_one_screen(stream, new, now_s)
        self._note_fixes(new)
        return new

    def uploaded(
        self, source: Source, uploads: Sequence[Upload], now_s: float, utc_s: float
    ) -> list[Arrival]:
        """Those of an app's request that are new."""
        app = self.apps[source]
        new = app.unseen(uploads)
        # An app that is refused sends the same again, so the limits come before anything is remembered.
        self._samples.spend(len(new), now_s, "samples")
        newest_s = max((upload.sample.t_s for upload in new), default=0.0)
        self._fresh.spend(sum(newest_s - u.sample.t_s <= BACKLOG_S for u in new), now_s, "current samples")
        dated = app.take(new, now_s, utc_s)
        arrivals = [self._arrival(source, d.sample, now_s - d.age_s, now_s, d.doubt) for d in dated]
        self._note_fixes(arrivals)
        return self._located([(source, each.device) for each in dated], arrivals, now_s)

    def _arrival(
        self,
        source: Source,
        sample: Sample,
        measured_s: float,
        now_s: float,
        doubt: Doubt | None,
        round_trip_s: float | None = None,
    ) -> Arrival:
        sample = sample.without_consumption() if self.private else sample
        measured_s = min(max(measured_s, -MAX_CLOCK_S / 2), now_s)
        return Arrival(self._car_id, source, sample, measured_s, now_s, round_trip_s, doubt)

    def _spend(self, arrivals: Sequence[Arrival], now_s: float) -> None:
        self._samples.spend(len(arrivals), now_s, "samples")
        self._fresh.spend(sum(map(_is_current, arrivals)), now_s, "current samples")

    def _located(self, devices: Sequence[Hashable], arrivals: list[Arrival], now_s: float) -> list[Arrival]:
        """While two cars share the link, nobody can tell whose number it would be."""
        for device, arrival in zip(devices, arrivals, strict=True):
            if _is_current(arrival):
                self._whereabouts.see(device, arrival)
        if not self.has_two_phones(now_s):
            return arrivals
        return [replace(each, doubt="two_phones") if _is_current(each) else each for each in arrivals]

    def _note_fixes(self, arrivals: Sequence[Arrival]) -> None:
        for arrival in arrivals:
            if arrival.sample.position and _is_current(arrival):
                self._device_fix_s = arrival.arrived_s

    def _from_one_screen(self, stream: Stream, arrivals: list[Arrival], now_s: float) -> list[Arrival]:
        """A second screen, say in the pits, must not mix its position into the car's. Its adapter counts."""
        located = [
            each.doubt == "two_phones" or (_is_current(each) and _is_from_gps_alone(each.sample))
            for each in arrivals
        ]
        owner, heard_s = self._locating_screen
        if not any(located):
            return arrivals
        was_driven = self._whereabouts.was_driven
        if owner is stream or now_s - heard_s > BACKLOG_S or (was_driven(stream) and not was_driven(owner)):
            self._locating_screen = stream, now_s
            return arrivals
        self._set_aside(list(compress(arrivals, located)))
        return [arrival for arrival, aside in zip(arrivals, located, strict=True) if not aside]


def _is_current(arrival: Arrival) -> bool:
    return arrival.arrived_s - arrival.measured_s <= BACKLOG_S


def _is_from_gps_alone(sample: Sample) -> bool:
    return sample.obd_speed_kmh is None and (sample.position is not None or sample.gps_speed_kmh is not None)
