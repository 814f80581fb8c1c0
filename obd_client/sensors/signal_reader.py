"""Reads an electric car by its maker's requests. A signal that fails gives way to the next candidate."""

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

from obd_client.consumption import BATTERY
from obd_client.sample import MAX_SPEED_KMH, Sample
from obd_client.sensors import adapter_troubles as troubles
from obd_client.sensors.battery import MOVING_KMH, BatteryMeter, wrong_power, wrong_voltage
from obd_client.sensors.elm_link import AdapterTimes, ElmLink
from obd_client.sensors.fuel_gauge import KIND_OF_CODE, MAX_MISSES
from obd_client.sensors.obd_replies import answers_to
from obd_client.sensors.obd_requests import CLASSIC, Pid
from obd_client.sensors.open_requests import SPEEDS_BETWEEN_OTHERS
from obd_client.sensors.sensor import Trouble
from obd_client.sensors.signal_set import AFTER_RESET, Request, Signal, SignalSet, standard_signals

NEEDED_SETTINGS = ("ATCP", "ATSH", "ATCEA")  # Without one of these a request would go to another unit.
SPEEDS_BETWEEN_RETRIES = 30
REMEDY = 'Correct its "div", "mul" or "add" in the file, or name another signal with --signal'

Option = TypeVar("Option")


class _Miss(Exception):
    """A signal gave nothing of use, and why."""


class _Candidates(Generic[Option]):
    def __init__(self, options: Sequence[Option]) -> None:
        self.options = list(options)  # The first has its turn.
        self.reasons: dict[Option, str] = {}  # For each that has lost its turn since one last worked.
        self._misses = 0

    @property
    def have_all_failed(self) -> bool:
        return all(option in self.reasons for option in self.options)

    def hit(self) -> None:
        self._misses = 0
        self.reasons.clear()

    def miss(self, reason: str, for_good: bool = False) -> None:
        self._misses += 1
        if self._misses >= MAX_MISSES:
            self._misses, failed = 0, self.options.pop(0)
            self.reasons.setdefault(failed, reason)
            self.options += [] if for_good else [failed]

    def why_none(self) -> str:
        return "; ".join(list(dict.fromkeys(self.reasons.values()))[:MAX_MISSES])


class SignalReader:
    """Waits for each reply before the next command, so an adapter that runs a command behind is of no use."""

    def __init__(
        self,
        signal_set: SignalSet,
        port_name: str,
        clock: Callable[[], float],
        times: AdapterTimes,
        warn: Callable[[str], None],
    ) -> None:
        self.name = signal_set.name
        self.source: str | None = None
        self.values: dict[str, str] = {}  # The newest of each role, with its signal, for `hil-car check`.
        self.speeds = _Candidates(signal_set.speeds)
        self.batteries = _Candidates(signal_set.batteries)
        self._meters = {pair: BatteryMeter() for pair in signal_set.batteries}
        self._port_name, self._clock, self._times, self._warn = port_name, clock, times, warn
        self._bus: str | None = None
        self._settings = list(AFTER_RESET)

    @property
    def has_tried_all(self) -> bool:
        return self.batteries.have_all_failed

    def why_none(self) -> str:
        return self.batteries.why_none() or "the signal set has no battery"

    def finds_engine(self, link: ElmLink) -> bool:
        """Call first, after each reset of the adapter."""
        self._bus, self._settings = None, list(AFTER_RESET)
        for fuel, air in zip(
            *(standard_signals(pid, [CLASSIC]) for pid in (Pid.FUEL_TYPE, Pid.AIR_FLOW)), strict=True
        ):
            if kind := KIND_OF_CODE.get(self._optional(link, fuel)):
                return kind != "electric"
            if self._optional(link, air):
                return True
        return False

    def poll(self, link: ElmLink, stop: threading.Event) -> Iterator[Sample | Trouble]:
        self.speeds.reasons.clear()
        power_kw, speeds_in_a_row, due_s = None, 0, self._clock()
        while True:
            stop.wait(max(0.0, due_s - self._clock()))
            due_s = self._clock() + self._times.poll_s
            asked_s, speed_kmh = self._speed(link)
            if speed_kmh is not None or power_kw is not None:
                source = None if power_kw is None else BATTERY
                yield Sample(asked_s, speed_kmh, battery_power_kw=power_kw, consumption_source=source)
            elif not self.speeds.have_all_failed:
                yield troubles.searching(self._port_name)
            elif self.has_tried_all:
                raise troubles.no_signals(self.name, self.speeds.why_none())
            else:
                yield troubles.no_speed_signal(self.name, self.speeds.why_none())
            power_kw, speeds_in_a_row = None, speeds_in_a_row + 1
            between = SPEEDS_BETWEEN_RETRIES if self.has_tried_all else SPEEDS_BETWEEN_OTHERS
            if self.batteries.options and (speed_kmh is None or speeds_in_a_row >= between):
                power_kw, speeds_in_a_row = self._power_kw(link, speed_kmh), 0
                if self.has_tried_all and speed_kmh is not None:
                    self._warn(f"{self.name}: there is no battery power, as {self.why_none()}.")

    def _speed(self, link: ElmLink) -> tuple[float, float | None]:
        signal = self.speeds.options[0]
        try:
            self._address(link, signal.request)
            asked_s = self._clock()
            speed_kmh = abs(self._read(link, signal)[0])  # Some are negative in reverse.
            if speed_kmh > MAX_SPEED_KMH:
                raise _Miss(f"{signal.id} gives {speed_kmh:.0f} km/h. {REMEDY}")
        except _Miss as miss:
            self.speeds.miss(str(miss))
            return self._clock(), None
        self.speeds.hit()
        self.values["speed"] = f"speed from {signal.id}"
        return asked_s, speed_kmh

    def _power_kw(self, link: ElmLink, speed_kmh: float | None) -> float | None:
        pair = of_volts, of_amps = self.batteries.options[0]
        try:
            if of_volts.request == of_amps.request:
                volts, amps = self._read(link, of_volts, of_amps)
            else:
                (volts,), (amps,) = self._read(link, of_volts), self._read(link, of_amps)
            if fault := wrong_voltage(volts):
                raise _Miss(f"{of_volts.id} gives {fault}. {REMEDY}")
        except _Miss as miss:
            self.batteries.miss(str(miss))
            return None
        if fault := wrong_power(volts * amps / 1000, speed_kmh):
            # A standing car may be at a fast charger. In a moving one the scale is wrong throughout.
            reason = f"{of_amps.id} gives {fault}. {REMEDY}"
            self.batteries.miss(reason, for_good=speed_kmh is None or speed_kmh >= MOVING_KMH)
            return None
        self.batteries.hit()
        self.source = BATTERY
        self.values["battery"] = f"{volts:.1f} V from {of_volts.id}; {amps:.1f} A from {of_amps.id}"
        return self._meters[pair].power_kw(volts, amps, speed_kmh)

    def _optional(self, link: ElmLink, signal: Signal) -> float | None:
        try:
            return self._read(link, signal)[0]
        except _Miss:
            return None

    def _read(self, link: ElmLink, *signals: Signal) -> list[float]:
        """They all have one request."""
        request = signals[0].request
        self._address(link, request)
        link.replies(0)  # What arrived between requests must not pass for the answer to this one.
        if not (replies := link.ask(request.text, self._times.reply_s)):
            raise troubles.silence(self._port_name)
        if "OK" in replies[-1].lines:
            raise troubles.too_late(self._port_name)
        answers = answers_to(request.text, replies[-1], request.has_extended_address)
        values = []
        for signal in signals:
            given = [value for data in answers if (value := signal.field.read(data)) is not None]
            if not given:
                raise _Miss(f"the reply to {request.text} for {signal.id} is {replies[-1].text[:60]!r}")
            values.append(max(given, key=abs) * signal.factor)  # A unit that does not measure it may give 0.
        return values

    def _address(self, link: ElmLink, request: Request) -> None:
        if request.bus != self._bus:
            link.choose_bus(request.bus, self._times.reset_s)
            self._bus = request.bus
        for place, command in enumerate(request.settings):
            if command not in (None, self._settings[place]):
                if not (replies := link.ask(str(command), self._times.reply_s)):
                    raise troubles.silence(self._port_name)
                if "OK" not in replies[-1].text and str(command).startswith(NEEDED_SETTINGS):
                    raise _Miss(f"the adapter refuses {command}, as cheap clones do")
                self._settings[place] = command
