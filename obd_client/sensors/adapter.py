"""Reads the car's speed and consumption from an ELM327 adapter: set it up, search for the car, then poll."""

import re
import threading
from collections.abc import Callable, Generator, Iterator

from obd_client.sample import Sample
from obd_client.sensors import adapter_troubles as troubles
from obd_client.sensors.battery import BatteryMeter
from obd_client.sensors.elm_link import AUTOMATIC, TRIES, AdapterTimes, ElmLink
from obd_client.sensors.fuel_gauge import ConsumptionFields, FuelGauge
from obd_client.sensors.obd_replies import OLDER_BUS, Reply
from obd_client.sensors.obd_requests import CLASSIC, ON_UDS, Pid, request_for
from obd_client.sensors.open_requests import OpenRequests
from obd_client.sensors.ports import Port, is_network
from obd_client.sensors.sensor import DeviceError, Trouble
from obd_client.sensors.signal_reader import SignalReader
from obd_client.sensors.signal_set import SignalSet

BAUDS = (38_400, 9_600, 115_200, 230_400, 57_600, 19_200)  # The two factory settings first.
SET_UP = ("ATE0", "ATL0", "ATH1")  # No echo, no line feeds, headers. A clone may refuse any of them.
# The adapter's own search can fail, hang or find the wrong unit. Then each bus follows, the commonest first.
CAN_BUSES, OLDER_BUSES = "6789", "53412"
MAX_NOISE_CHARACTERS = 4


class Adapter:
    """A `Sensor`. The car is sent nothing but `obd_requests.CAR_REQUESTS` and a signal set's reads."""

    def __init__(
        self,
        name: str,
        clock: Callable[[], float],
        baud: int | None = None,
        times: AdapterTimes | None = None,
        signal_set: SignalSet | None = None,
        warn: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.name = name
        self.identity: str | None = None  # Set once anything answers like an ELM327.
        self.battery_v: float | None = None
        self.bus: str | None = None
        self._battery = BatteryMeter()  # What it has learnt of the sign outlasts a lost connection.
        self._warn = warn
        self._clock = clock
        self._bauds = [baud] if baud else list(BAUDS[:1] if is_network(name) else BAUDS)
        self._buses = AUTOMATIC + CAN_BUSES + OLDER_BUSES
        self._service = CLASSIC
        self._times = times or AdapterTimes()
        self.gauge: FuelGauge | SignalReader = (
            SignalReader(signal_set, name, clock, self._times, warn) if signal_set else FuelGauge()
        )
        self._search_trouble = troubles.searching(name)

    def readings(self, stop: threading.Event) -> Iterator[Sample | Trouble]:
        with Port(self.name, self._bauds[0], stop) as port:
            link = ElmLink(port)
            self._find_baud(link)
            self._set_up(link)
            if isinstance(self.gauge, SignalReader):
                if not self.gauge.finds_engine(link):
                    yield from self.gauge.poll(link, stop)
                self._warn(
                    f"{self.gauge.name} is not used: this car burns fuel, which standard requests tell."
                )
                self.gauge = FuelGauge()
                self._set_up(link)
            yield from self._find_car(link)
            yield from self._poll(link, stop)

    def _find_baud(self, link: ElmLink) -> None:
        # Never a bare return, which would repeat whatever another program last sent to the car.
        for baud in (self._bauds[0], *self._bauds):  # The first command may only wake the adapter.
            link.port.set_baud(baud)
            replies = link.ask("ATI", self._times.reply_s)
            # Noise at a wrong rate can hold a prompt by chance, but is mostly unprintable.
            if replies and replies[-1].text.count("?") <= MAX_NOISE_CHARACTERS:
                self._bauds.sort(key=lambda other: other != baud)
                self.identity = self.identity or "unnamed ELM327 clone"
                return
        raise troubles.not_an_adapter(self.name)

    def _set_up(self, link: ElmLink) -> None:
        replies = link.ask("ATZ", self._times.reset_s)  # Some clones reset without a word.
        for command in (*SET_UP, "ATRV"):
            replies += link.ask(command, self._times.reply_s)
        said = " ".join(reply.text for reply in replies)
        if banner := re.search(r"(ELM|STN|OBD)\w* ?v?\d[\w.]*", said):
            self.identity = banner[0]
        volts = re.search(r"(?<![\w.])(\d{1,2}\.\d+) ?V", said)
        self.battery_v = float(volts[1]) if volts else None

    def _find_car(self, link: ElmLink) -> Iterator[Sample | Trouble]:
        """Only a speed ends the search, since a unit other than the engine may answer all else."""
        heard: list[Reply] = []
        for bus in self._buses:
            link.choose_bus(bus, self._times.reset_s)
            for service in (CLASSIC, ON_UDS):
                if service == ON_UDS and not _may_be_can(bus, heard):
                    break
                if (yield from self._gives_speed(link, service, heard)):
                    # Trying the others would only slow the return after a stop.
                    self._buses, self._service, self._bauds = bus, service, self._bauds[:1]
                    self._search_trouble = troubles.searching(self.name)
                    return
            yield self._search_trouble
        if not link.ask("ATI", self._times.reply_s):
            raise troubles.silence(self.name)
        failure = troubles.failed_search(self.name, heard, self.battery_v)
        self._search_trouble = failure.trouble
        raise failure

    def _gives_speed(self, link: ElmLink, service: str, heard: list[Reply]) -> Generator[Sample, None, bool]:
        opening = [Pid.LIST_00] if service == CLASSIC else []  # Some clones search only with this request.
        asked_s = None
        for pid in (*opening, *[Pid.SPEED] * TRIES):
            if pid is Pid.SPEED and asked_s is None:
                asked_s = self._clock()
            replies = link.ask(request_for(pid, service), self._times.search_start_s)
            if not replies and link.is_starting_bus:
                replies = link.replies(self._times.search_s)
            heard += replies
            if not replies or replies[-1].no_bus:
                break
            if asked_s is not None and (speed_kmh := replies[-1].values.get(Pid.SPEED)) is not None:
                self.bus = replies[-1].bus
                if self._clock() - asked_s <= self._times.reply_s:
                    yield Sample(asked_s, obd_speed_kmh=speed_kmh)
                return True
        return False

    def _poll(self, link: ElmLink, stop: threading.Event) -> Iterator[Sample | Trouble]:
        times, requests = self._times, OpenRequests()
        requests.doubt()  # An answer to the search may still be on its way.
        gauge = self.gauge = FuelGauge(self._battery)
        speed_kmh = None
        consumption: ConsumptionFields = {}  # It goes with the next speed, so that every sample has one.
        speed_due_s = last_speed_s = self._clock()
        problem: DeviceError = troubles.speed_stopped(self.name, "nothing")
        while self._clock() - last_speed_s < times.restart_s:
            pid = requests.choose(gauge.wanted())
            if pid is Pid.SPEED:
                stop.wait(max(0.0, speed_due_s - self._clock()))
                speed_due_s = self._clock() + times.poll_s
            # What arrived between requests must not pass for the answer to the next one.
            if not (replies := link.replies(0)):
                requests.sent(pid, self._clock())
                replies = link.ask(request_for(pid, self._service), times.reply_s)
            if not replies and link.is_starting_bus:
                yield troubles.searching(self.name)
                replies = link.replies(times.search_s)
                if any(reply.values for reply in replies):
                    last_speed_s = self._clock()
            if not replies:
                requests.doubt()
                problem = troubles.silence(self.name)
            elif pid is Pid.SPEED and not replies[-1].values:
                problem = troubles.speed_stopped(self.name, replies[-1].text)
            for reply, answer in ((one, closed) for one in replies for closed in requests.settle(one)):
                is_late = self._clock() - answer.asked_s > times.reply_s
                if answer.pid is not Pid.SPEED:
                    value = None if is_late else answer.value
                    consumption = gauge.take(answer.pid, value, reply.battery_v, speed_kmh)
                elif answer.value is not None and is_late:
                    requests.doubt()
                    problem = troubles.too_late(self.name)
                elif answer.value is not None:
                    last_speed_s, speed_kmh = self._clock(), answer.value
                    yield Sample(answer.asked_s, obd_speed_kmh=answer.value, **consumption)
                    consumption = {}
            # On a slow adapter, a request for something else rightly leaves a longer pause between speeds.
            if self._clock() - last_speed_s >= times.reply_s and (pid is Pid.SPEED or not replies):
                consumption = {}
                yield problem.trouble
        raise problem


def _may_be_can(bus: str, heard: list[Reply]) -> bool:
    """OBDonUDS exists only on CAN. A failed automatic search is not worth repeating for it."""
    if bus != AUTOMATIC:
        return bus in CAN_BUSES
    return bool(heard) and not any(reply.no_bus or reply.bus == OLDER_BUS for reply in heard)
