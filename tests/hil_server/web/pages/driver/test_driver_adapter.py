"""The page reads a car through Chromium's own Web Bluetooth and Web Serial, and a real server records it."""

import json
import os
import re
import shutil
import socket
import threading
import time
import tty
from contextlib import suppress
from copy import deepcopy

import elmulator
import pytest
from playwright.sync_api import sync_playwright
from websockets.sync.client import connect

from obd_client.emulation.elm327 import AdapterTraits, Elm327Emulator, Fault
from obd_client.emulation.engine import engine_answers
from obd_client.sensors.obd_requests import CAR_REQUESTS
from tests.hil_server.web.pages.driver.bluetooth import BLUETOOTH_INSTRUMENTS, BluetoothAdapter
from tests.hil_server.web.pages.driver.phones import INSTRUMENTS, OWN_RECEIVER, Phone
from tests.live_server import fix_at
from tests.obd_client.maker_car import CARS, ONLY_READS

OBD_KMH = 52  # The phone's GPS says 54.
LAYOUTS = {
    "fff0": {"fff1": "notify", "fff2": "write"},
    "ffe0": {"ffe1": "notify writeWithoutResponse"},
    "18f0": {"2af0": "write", "2af1": "notify"},
    "e7810a71-73ae-499d-8c15-faa9aef0c3f2": {"bef8d6c9-9c21-4c9e-b632-bd58c1009f9f": "notify write"},
}


@pytest.fixture(scope="module")
def playwright():
    with sync_playwright() as playwright:
        yield playwright


@pytest.fixture(scope="module")
def program(playwright):
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    return next(found, playwright.chromium.executable_path)


@pytest.fixture(scope="module")
def engine(playwright, program):
    arguments = ["--disable-quic", "--enable-features=WebBluetooth"]
    chromium = playwright.chromium.launch(executable_path=program, args=arguments)
    yield chromium
    chromium.close()


@pytest.fixture
def elm(stack):
    traits = AdapterTraits(reply_s=0.01, baud=9600)
    return stack.enter_context(Elm327Emulator(lambda: OBD_KMH, traits, lambda: engine_answers(6.5)))


@pytest.fixture
def independent_port(stack):
    """elmulator, with two units and replies in pieces of three bytes."""
    replies = {
        "ATZ": "ELM327 v2.1",
        "0100": "SEARCHING...\r7E8 06 41 00 00 09 00 00",
        "010D": f"7EA 03 41 0D 00\r7E8 03 41 0D {OBD_KMH:02X}",
        "0110": "7E8 04 41 10 05 BE",
    }
    commands = [
        {"request": request, "response_chunks": [f"{reply}\r\r>"]} for request, reply in replies.items()
    ]
    scenario = elmulator.Scenario(elmulator.build_scenario("drive", commands, stream_split_bytes=3))
    stop, port = elmulator.serve_in_background(scenario)
    stack.callback(stop)
    return port


@pytest.fixture
def over_bluetooth(engine, open_phone, stack):
    def over_bluetooth(port, service="fff0", layout=None):
        phone = open_phone(script=OWN_RECEIVER + BLUETOOTH_INSTRUMENTS)
        adapter = BluetoothAdapter(engine, phone.page, port, service, layout or LAYOUTS[service])
        phone.adapter = stack.enter_context(adapter)
        phone.meanwhile = adapter.pass_replies
        return phone

    return over_bluetooth


def tap_adapter(phone):
    phone.page.get_by_role("button", name=re.compile("adapter", re.IGNORECASE)).click()


def drive_until_speed(phone, speed_kmh, from_m):
    def has_speed():
        return phone.car()["speed_kmh"] == pytest.approx(speed_kmh, abs=0.01) and phone.text("#number")

    return phone.drive_until(has_speed, from_m, own_receiver=True)


@pytest.mark.long
def test_one_tap_makes_phone_and_adapter_one_car_that_outlasts_faults(over_bluetooth, elm):
    phone = over_bluetooth(elm.port)
    tap_adapter(phone)
    phone.awaits(lambda: phone.text("#adapter") is None)
    along_m = drive_until_speed(phone, OBD_KMH, 500)
    assert phone.text("#sources") == "OBD · GPS on"
    along_m = phone.drive_until(lambda: any(each.fuel_rate_lph for each in phone.recorded()), along_m, True)
    assert {(each.fuel_rate_lph, each.fuel_type, each.consumption_source) for each in phone.recorded()} == {
        (None, None, None),
        (6.5, "petrol", "fuel_rate"),
    }

    elm.fault = Fault.SILENT
    along_m = drive_until_speed(phone, 54, along_m)
    along_m = phone.drive_until(lambda: "No OBD" in phone.text("#sources"), along_m, True)
    elm.fault = None
    along_m = drive_until_speed(phone, OBD_KMH, along_m)

    phone.adapter.in_range = False
    phone.adapter.disconnect()
    along_m = drive_until_speed(phone, 54, along_m)
    phone.adapter.in_range = True
    drive_until_speed(phone, OBD_KMH, along_m)
    assert phone.adapter.times_chosen == 1
    assert {each.obd_speed_kmh for each in phone.recorded()} == {None, OBD_KMH}
    assert all(command in CAR_REQUESTS or command.startswith("AT") for command in elm.commands)
    assert phone.errors == []


@pytest.mark.parametrize("service", list(LAYOUTS)[1:])
@pytest.mark.long
def test_each_known_service_works_with_an_independent_emulator(over_bluetooth, independent_port, service):
    phone = over_bluetooth(independent_port, service)
    tap_adapter(phone)
    fuel = phone.awaits(lambda: [each for each in phone.recorded() if each.fuel_rate_lph])[0]
    assert (fuel.obd_speed_kmh, fuel.consumption_source) == (OBD_KMH, "air_flow")
    assert fuel.fuel_rate_lph == pytest.approx(4.832, abs=0.001)


@pytest.mark.long
def test_a_signal_set_is_chosen_once_and_outlasts_a_reload(over_bluetooth, stack, tmp_path):
    def choose(text, encoding="utf-8"):
        (path := tmp_path / "default.json").write_text(text, encoding)
        with phone.page.expect_file_chooser() as chooser:
            phone.page.get_by_role("button", name="Choose file").click()
        chooser.value.set_files(path)

    car = CARS["two units with long answers"]
    emulator = stack.enter_context(Elm327Emulator(lambda: 0, AdapterTraits(reply_s=0)))
    emulator.new_chip = car.chip
    phone = over_bluetooth(emulator.port)
    phone.page.get_by_role("button", name="Signal set").click()
    choose("<html>")
    phone.reads("dialog [role=alert]", "default.json is not JSON")
    choose(json.dumps(car.file), "utf-16")
    phone.reads("dialog", "Automatic: BATTERY_CURRENT")
    phone.page.reload()
    tap_adapter(phone)
    drawn = phone.awaits(lambda: [each for each in phone.recorded() if each.battery_power_kw])[0]
    assert (drawn.obd_speed_kmh, drawn.battery_power_kw, drawn.consumption_source) == (60, 18, "battery")
    assert all(ONLY_READS.fullmatch(command) for command in emulator.commands)
    assert phone.errors == []


@pytest.mark.long
def test_a_wrong_signal_s_reason_is_shown_while_the_car_stands(over_bluetooth, stack):
    car = deepcopy(CARS["a voltage without its divisor"])
    car.units["7B3"].answers["220100"] = "00" * 32
    emulator = stack.enter_context(Elm327Emulator(lambda: 0, AdapterTraits(reply_s=0)))
    emulator.new_chip = car.chip
    phone = over_bluetooth(emulator.port)
    phone.page.get_by_role("button", name="Signal set").click()
    file = {"name": "default.json", "mimeType": "text/plain", "buffer": json.dumps(car.file).encode()}
    phone.page.set_input_files("dialog input", file)
    phone.reads("dialog", "Automatic")
    phone.page.get_by_role("button", name="Done").click()
    tap_adapter(phone)
    phone.reads("#notice", "BATTERY_DC_VOLTAGE gives 3600 V")


def test_another_kind_of_device_is_named_as_such(over_bluetooth, elm):
    phone = over_bluetooth(elm.port, "180d", {"2a37": "notify"})
    tap_adapter(phone)
    phone.reads("#notice", "no ELM327 adapter")
    assert phone.text("#adapter")


@pytest.mark.long
def test_a_private_car_with_its_own_position_gets_speed_alone(over_bluetooth, elm):
    phone = over_bluetooth(elm.port)
    with connect(phone.urls["uplink_url"], proxy=None, max_queue=None) as client:
        client.send(json.dumps({"type": "hello", "stream": "receiver", "private_cost": True}))

        def has_speed_from_the_phone():
            now_s, speeds = time.monotonic(), elm.commands.count("010D")
            samples = {
                "sent_s": now_s,
                "first_seq": int(1000 * now_s),
                "samples": [{"t_s": now_s, **fix_at(0)}],
            }
            client.send(json.dumps({"type": "samples", **samples}))
            return speeds > 12 and any(each.obd_speed_kmh for each in phone.recorded())

        phone.awaits(lambda: has_speed_from_the_phone() or phone.text("#position-state") == "Other device")
        tap_adapter(phone)
        phone.drive_until(has_speed_from_the_phone, 0, own_receiver=True)
    batches = [message["samples"] for message in phone.page.evaluate("sent") if "samples" in message]
    assert {key for batch in batches for sample in batch for key in sample} == {"t_s", "obd_speed_kmh"}
    assert {command for command in elm.commands if command in CAR_REQUESTS} == {"0100", "010D"}


@pytest.fixture
def over_serial(playwright, program, server, pair, stack, tmp_path):
    """Chromium lists no pseudo-terminals, so umockdev presents one as a serial port. A policy allows it."""
    if not shutil.which("umockdev-run"):
        pytest.skip("umockdev is not installed")

    def over_serial(path):
        # Only its library: its launcher would close the browser's pipes, and take over the port's ioctls.
        mocked = {"LD_PRELOAD": "libumockdev-preload.so.0", "UMOCKDEV_DIR": str(tmp_path)}
        device, ttys, profile = (
            tmp_path / "sys/devices/tty/ttyS0",
            tmp_path / "sys/class/tty",
            tmp_path / "profile",
        )
        for folder in (device, ttys, tmp_path / "sys/bus", profile):
            folder.mkdir(parents=True)
        (device / "uevent").write_text(
            f"SUBSYSTEM=tty\nDEVNAME={path.removeprefix('/dev/')}\nMAJOR=4\nMINOR=64\n"
        )
        (device / "subsystem").symlink_to("../../../class/tty")
        (ttys / "ttyS0").symlink_to("../../devices/tty/ttyS0")
        (profile / "Local State").write_text(
            json.dumps({"managed": {"serial_allow_all_ports_for_urls": [server.url]}})
        )
        context = playwright.chromium.launch_persistent_context(
            profile, executable_path=program, env=os.environ | mocked
        )
        stack.callback(context.close)
        context.add_init_script(INSTRUMENTS + OWN_RECEIVER)
        return Phone(server, context, pair(), server.port)

    return over_serial


@pytest.mark.long
def test_a_serial_adapter_s_baud_rate_is_found_and_a_reload_needs_no_tap(over_serial, elm):
    phone = over_serial(elm.open_pty())
    tap_adapter(phone)
    phone.awaits(lambda: phone.text("#adapter") is None)
    along_m = drive_until_speed(phone, OBD_KMH, 1500)
    phone.page.reload()
    phone.drive_until(lambda: phone.text("#sources") == "OBD · GPS on", along_m, own_receiver=True)
    assert phone.errors == []


@pytest.mark.long
def test_a_serial_port_works_with_an_independent_emulator(over_serial, independent_port, stack):
    controller, device = os.openpty()
    tty.setraw(device)
    elm = stack.enter_context(socket.create_connection(("127.0.0.1", independent_port)))
    stack.callback(os.close, controller)
    stack.callback(os.close, device)
    stack.callback(elm.shutdown, socket.SHUT_RDWR)

    def carry(source, sink):
        with suppress(OSError):
            while data := os.read(source, 256):
                os.write(sink, data)

    for ends in ((controller, elm.fileno()), (elm.fileno(), controller)):
        threading.Thread(target=carry, args=ends, daemon=True).start()
    phone = over_serial(os.ttyname(device))
    tap_adapter(phone)
    assert phone.awaits(phone.recorded)[0].obd_speed_kmh == OBD_KMH
