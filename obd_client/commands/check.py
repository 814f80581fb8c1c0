"""Finds the adapter and the GPS, reads each briefly, and says what is wrong."""

import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from serial.tools import list_ports

from obd_client.consumption import describe_source
from obd_client.sample import Sample
from obd_client.sensors.adapter import Adapter
from obd_client.sensors.fuel_gauge import FuelGauge
from obd_client.sensors.gps import WORST_ACCURACY_M, NmeaReceiver
from obd_client.sensors.gpsd import Gpsd
from obd_client.sensors.sensor import JOIN_S, DeviceError, Stopped, Trouble
from obd_client.sensors.signal_reader import SignalReader

READINGS_WANTED = 4  # Enough to state a rate. A receiver's first fix may lack its accuracy.
CONSUMPTION_LIMIT_S = 15.0
DEVICE_LIMIT_S = 90.0  # Only a search of every bus on a slow adapter comes near it.
POLL_S = 0.05  # On Windows, Ctrl-C does not end a wait for a thread.
NO_ADAPTER = (
    "No OBD adapter was found. Plug it in, or pair a Bluetooth one and bind its serial port. "
    "A WiFi adapter is never searched for: name it with --obd socket://HOST:35000."
)

Device = Adapter | NmeaReceiver | Gpsd


@dataclass
class Finding:
    device: Device
    samples: list[Sample] = field(default_factory=list)
    last_trouble: Trouble | None = None

    @property
    def trouble(self) -> Trouble:
        """Why there are no samples."""
        advice = f"{self.device.name} gave no reading in time. Unplug it, plug it in, and try again."
        return self.last_trouble or Trouble("silent", advice)

    @property
    def signals(self) -> SignalReader | None:
        gauge = self.device.gauge if isinstance(self.device, Adapter) else None
        return gauge if isinstance(gauge, SignalReader) else None

    @property
    def fix(self) -> Sample | None:
        return next((sample for sample in reversed(self.samples) if sample.position), None)

    @property
    def consumption_source(self) -> str | None:
        return self.device.gauge.source if isinstance(self.device, Adapter) else None

    @property
    def problem(self) -> str | None:
        if not self.samples:
            return self.trouble.advice
        if self.signals and self.signals.batteries.reasons:
            return f"{self.signals.name}: there is no battery power, as {self.signals.why_none()}."
        if self.fix and (accuracy_m := self.fix.accuracy_m or 0) > WORST_ACCURACY_M:
            return (
                f"Fixes from {self.device.name} would be rejected: their accuracy of {accuracy_m:.0f} m "
                f"is worse than the server's default limit of {WORST_ACCURACY_M:g} m. "
                "Give the GPS a clear view of the sky."
            )
        return None

    @property
    def is_complete(self) -> bool:
        if self.signals and self.signals.speeds.have_all_failed and self.consumption_source:
            return True
        if len(self.samples) < READINGS_WANTED:
            return False
        if not isinstance(self.device, Adapter) or self.consumption_source:
            return True
        return (
            self.device.gauge.has_tried_all
            or self.samples[-1].t_s - self.samples[0].t_s > CONSUMPTION_LIMIT_S
        )


def examine(finding: Finding, stop: threading.Event) -> None:
    device = finding.device
    is_adapter = isinstance(device, Adapter)
    try:
        with suppress(Stopped):
            for reading in device.readings(stop):
                if isinstance(reading, Sample):
                    finding.samples.append(reading)
                else:
                    finding.last_trouble = reading
                # An adapter in trouble goes on to other buses; a GPS has nothing else to try.
                if finding.is_complete or (isinstance(reading, Trouble) and not is_adapter):
                    break
    except DeviceError as error:
        finding.last_trouble = error.trouble
    except Exception as error:  # Serial drivers raise all sorts.
        finding.last_trouble = Trouble("failed", f"Reading {device.name} failed unexpectedly ({error!r}).")


def serial_ports() -> list[str]:
    """Local devices only, so a search never reaches a network address."""
    return sorted(port.device for port in list_ports.comports())


def examine_ports(ports: Sequence[Sequence[Device]], limit_s: float = DEVICE_LIMIT_S) -> list[Finding]:
    """All ports at once. Each is tried as one kind of device after another, until one kind fits.

    A Bluetooth port can block while it opens, so no thread is waited for beyond the limit or Ctrl-C.
    """
    stop = threading.Event()
    findings = [Finding(kinds[0]) for kinds in ports]

    def identify(place: int) -> None:
        for device in ports[place]:
            findings[place] = Finding(device)
            examine(findings[place], stop)
            if device.identity or stop.is_set():
                return

    threads = [threading.Thread(target=identify, args=(place,), daemon=True) for place in range(len(ports))]

    def wait(seconds: float) -> None:
        end_s = time.monotonic() + seconds
        while time.monotonic() < end_s and any(thread.is_alive() for thread in threads):
            time.sleep(POLL_S)

    try:
        for thread in threads:
            thread.start()
        wait(limit_s)
    finally:
        stop.set()
        wait(JOIN_S)
    return findings


@dataclass(frozen=True)
class Diagnosis:
    adapter: Finding | None
    gps: Finding | None
    searched: bool
    other_ports: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, findings: Sequence[Finding], searched: bool) -> "Diagnosis":
        known = [finding for finding in findings if finding.device.identity or not searched]
        known.sort(key=lambda finding: not finding.samples)
        return cls(
            adapter=next((finding for finding in known if isinstance(finding.device, Adapter)), None),
            gps=next((finding for finding in known if not isinstance(finding.device, Adapter)), None),
            searched=searched,
            other_ports=tuple(finding for finding in findings if finding not in known),
        )

    def problems(self) -> list[str]:
        found = [finding for finding in (self.adapter, self.gps) if finding is not None]
        problems = [finding.problem for finding in found if finding.problem]
        return [NO_ADAPTER, *problems] if self.searched and self.adapter is None else problems

    def result(self) -> dict[str, object]:
        speed = self.adapter.samples[-1] if self.adapter and self.adapter.samples else None
        fix = self.gps.fix if self.gps else None
        newest = speed or fix
        return {
            "ok": not self.problems(),
            "speed_kmh": newest and newest.speed_kmh,
            "obd_port": self.adapter and self.adapter.device.name,
            "gps_source": self.gps and self.gps.device.name,
            "lat": fix and fix.lat,
            "lon": fix and fix.lon,
            "accuracy_m": fix and fix.accuracy_m,
            "consumption_source": self.adapter and self.adapter.consumption_source,
            "problems": self.problems(),
        }

    def text(self, further_flags: Sequence[str] = ()) -> str:
        lines = []
        for label, finding in (("OBD", self.adapter), ("GPS", self.gps)):
            if finding is not None:
                lines.append(f"{label}: {_describe(finding)}")
            elif self.searched and label == "OBD":
                lines.append(f"OBD: {NO_ADAPTER}")
            elif self.searched:
                lines.append("GPS: none was found. The driver's page can supply positions from the phone.")
        lines += [f"Other port: {finding.trouble.advice}" for finding in self.other_ports]
        working = (("--obd", self.adapter), ("--gps", self.gps))
        if flags := [f"{flag} {found.device.name}" for flag, found in working if found and found.samples]:
            lines.append(f"To drive: hil-car drive UPLINK_URL {' '.join([*flags, *further_flags])}")
        return "\n".join(lines)


def _describe(finding: Finding) -> str:
    device, samples = finding.device, finding.samples
    if finding.problem:
        return finding.problem
    newest = samples[-1]
    facts = [f"{device.identity} on {device.name}"]
    if newest.speed_kmh is not None:
        facts.append(f"{newest.speed_kmh:.0f} km/h")
    if (fix := finding.fix) is not None:
        facts.append(f"at {fix.lat:.5f}, {fix.lon:.5f}")
        if fix.accuracy_m is not None:
            facts.append(f"accuracy {fix.accuracy_m:.0f} m")
    if isinstance(device, Adapter):
        if (span_s := newest.t_s - samples[0].t_s) > 0:
            facts.append(f"{(len(samples) - 1) / span_s:.1f} readings a second")
        if device.bus is not None:
            facts.append(device.bus)
        if finding.signals:
            facts += finding.signals.values.values()
        if device.battery_v is not None:
            facts.append(f"battery {device.battery_v:g} V")
        facts.append(_describe_consumption(finding.consumption_source, device.gauge))
    return f"OK. {'; '.join(facts)}."


def _describe_consumption(source: str | None, gauge: FuelGauge | SignalReader) -> str:
    if source is not None:
        return f"consumption from {describe_source(source)}"
    return f"no consumption, as {gauge.why_none()}" if gauge.has_tried_all else "no consumption found yet"
