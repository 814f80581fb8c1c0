import os
import select
import signal
import termios
import threading
import tty
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from datetime import UTC, datetime

import pytest
import serial

from obd_client.commands.check import Diagnosis, examine_ports
from obd_client.emulation.elm327 import AdapterTraits, Elm327Emulator, Fault
from obd_client.emulation.gps import GpsEmulator, nmea_for
from obd_client.sample import Sample
from obd_client.sensors.adapter import Adapter, AdapterTimes
from obd_client.sensors.gps import GpsTimes, NmeaReceiver
from obd_client.sensors.ports import Port
from obd_client.sensors.sensor import SteadyClock

QUICK = AdapterTraits(reply_s=0)
TIMES = AdapterTimes(poll_s=0.01, restart_s=0.5)


def diagnose(device):
    return Diagnosis.of(examine_ports([[device]]), searched=False)


@contextmanager
def serial_gps():
    """Yields the port, and a function that tells whether anything was written to it."""
    controller, device = os.openpty()
    tty.setraw(device)
    os.set_blocking(controller, False)
    stop = threading.Event()

    def speak():
        while not stop.wait(0.05):
            os.write(controller, nmea_for(Sample(0, lat=53.3, lon=-6.25), datetime.now(UTC)).encode())

    speaker = threading.Thread(target=speak)
    speaker.start()
    try:
        yield os.ttyname(device), lambda: bool(select.select([controller], [], [], 0)[0])
    finally:
        stop.set()
        speaker.join()
        os.close(controller)
        os.close(device)


def test_the_adapter_and_the_gps_are_told_apart_among_serial_ports(tmp_path):
    clock = SteadyClock()
    with Elm327Emulator(lambda: 43, QUICK) as emulator, serial_gps() as (gps_port, was_written_to):
        obd_port, absent = emulator.open_pty(), str(tmp_path / "ttyS9")
        jobs = [
            [NmeaReceiver(port, clock), Adapter(port, clock, times=TIMES)]
            for port in (absent, gps_port, obd_port)
        ]
        diagnosis = Diagnosis.of(examine_ports(jobs), searched=True)
        assert not was_written_to()
    result = diagnosis.result()
    assert (result["ok"], result["speed_kmh"], result["lat"]) == (True, 43, pytest.approx(53.3))
    for words in (f"--obd {obd_port} --gps {gps_port}", "ELM327 v1.5", "12.6 V", f"{absent} does not exist"):
        assert words in diagnosis.text()


def test_a_search_that_finds_nothing_says_how_to_name_a_wifi_adapter():
    diagnosis = Diagnosis.of(examine_ports([]), searched=True)
    assert "socket://" in diagnosis.problems()[0]
    assert (diagnosis.result()["ok"], diagnosis.result()["speed_kmh"]) == (False, None)


@pytest.mark.parametrize(
    ("fault", "battery_v", "words"),
    [
        (Fault.IGNITION_OFF, 12.6, "Switch the ignition on"),
        (Fault.IGNITION_OFF, 0.4, "no power from the car"),
        (Fault.IGNITION_OFF, 14.2, "seems to be on"),
        (Fault.GARBAGE, 12.6, "gives no speed"),
        (Fault.NO_DATA, 12.6, "electric cars"),
        (Fault.REFUSAL, 12.6, "7F 01 12"),
        (Fault.SILENT, 12.6, "no ELM327 adapter answers"),
    ],
)
def test_an_adapter_s_fault_is_put_in_plain_words(fault, battery_v, words):
    times = replace(TIMES, reply_s=0.05) if fault is Fault.SILENT else TIMES
    with Elm327Emulator(lambda: 43, replace(QUICK, battery_v=battery_v)) as emulator:
        emulator.fault = fault
        diagnosis = diagnose(Adapter(emulator.open_pty(), SteadyClock(), times=times))
    assert words in diagnosis.problems()[0]
    assert ("Switch the ignition on" in diagnosis.text()) == words.startswith("Switch")
    assert diagnosis.result()["speed_kmh"] is None


def test_a_port_that_another_client_holds_is_not_disturbed():
    with Elm327Emulator(lambda: 43) as emulator, Port(emulator.open_pty(), 38_400, threading.Event()) as held:
        assert "Another program" in diagnose(Adapter(held.name, SteadyClock())).problems()[0]
    assert not emulator.commands


def test_a_file_that_is_no_serial_port_is_left_as_it_was(tmp_path):
    (path := tmp_path / "notes.txt").write_text("notes")
    assert "does not open as a serial port" in diagnose(Adapter(str(path), SteadyClock())).problems()[0]
    assert path.read_text() == "notes"


def test_a_port_that_takes_no_bytes_is_given_up():
    controller, device = os.openpty()
    tty.setraw(device)
    termios.tcflow(device, termios.TCOOFF)
    try:
        assert "takes no data" in diagnose(Adapter(os.ttyname(device), SteadyClock())).problems()[0]
    finally:
        os.close(controller)
        os.close(device)


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_a_port_that_never_opens_holds_up_neither_the_verdict_nor_ctrl_c(monkeypatch, is_interrupted):
    released = threading.Event()

    def open_slowly(*_, **__):
        if is_interrupted:
            signal.raise_signal(signal.SIGINT)
        released.wait()

    monkeypatch.setattr(serial, "serial_for_url", open_slowly)
    with pytest.raises(KeyboardInterrupt) if is_interrupted else nullcontext():
        (finding,) = examine_ports([[Adapter("COM4", SteadyClock())]], 60 if is_interrupted else 0.1)
        assert "COM4 gave no reading" in finding.problem
    released.set()


@pytest.mark.parametrize(
    ("quoted", "words"),
    [
        ("FileNotFoundError(2, 'The system cannot find the file specified.', None, 2)", "does not exist"),
        ("PermissionError(13, 'Zugriff verweigert', None, 5)", "Another program"),
        ("OSError(22, 'The semaphore timeout period has expired.', None, 121)", "(The semaphore timeout"),
    ],
)
def test_the_errors_of_windows_ports_are_told_apart(monkeypatch, quoted, words):
    def refuse(*_, **__):
        raise serial.SerialException(f"could not open port 'COM4': {quoted}")

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    assert words in diagnose(Adapter("COM4", SteadyClock())).problems()[0]


def test_a_gps_without_a_fix_is_told_to_see_the_sky():
    with GpsEmulator(lambda: Sample(0), rate_hz=20) as gps:
        diagnosis = diagnose(NmeaReceiver(gps.url, SteadyClock(), times=GpsTimes(listen_s=30, fix_s=0.5)))
    assert "view of the sky" in diagnosis.problems()[0]
