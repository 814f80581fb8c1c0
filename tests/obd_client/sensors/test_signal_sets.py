import json
from contextlib import contextmanager

import pytest
from typer.testing import CliRunner

from obd_client.commands.check import Diagnosis, examine_ports
from obd_client.commands.cli import app
from obd_client.emulation.elm327 import AdapterTraits, Elm327Emulator, Fault
from obd_client.emulation.engine import engine_answers
from obd_client.errors import InputError
from obd_client.sensors.adapter import Adapter, AdapterTimes
from obd_client.sensors.sensor import SteadyClock
from obd_client.sensors.signal_set import read_signal_set
from tests.obd_client.car_rig import wait_until, watching
from tests.obd_client.maker_car import BATTERY, CARS, DECOYS, ONLY_READS, UNSAFE, Car, Unit

QUICK = AdapterTraits(reply_s=0)


@pytest.fixture
def saved(tmp_path):
    def saved(content, encoding="utf-8"):
        (path := tmp_path / "default.json").write_text(json.dumps(content), encoding)
        return path

    return saved


@contextmanager
def plugged_into(car):
    with Elm327Emulator(lambda: 0, QUICK) as emulator:
        emulator.new_chip = car.chip
        yield emulator
    assert all(ONLY_READS.fullmatch(command) for command in emulator.commands)


def adapter_for(emulator, path, warnings, choices=()):
    times = AdapterTimes(poll_s=0.002)
    return Adapter(
        emulator.open_pty(), SteadyClock(), None, times, read_signal_set(path, choices), warnings.append
    )


@pytest.mark.parametrize("name", CARS)
def test_a_car_gives_its_speed_and_power_or_the_reason_why_not(name, saved):
    car, warnings = CARS[name], []
    with plugged_into(car) as emulator:
        adapter = adapter_for(emulator, saved(car.file), warnings)
        diagnosis = Diagnosis.of(examine_ports([[adapter]]), searched=False)
        if car.speed_kmh:
            with watching(adapter) as watch:
                wait_until(lambda: len(watch.samples) > 40)
            powers_kw = {sample.battery_power_kw for sample in watch.samples} - {None}
            assert list(powers_kw) == pytest.approx([car.power_kw] if car.power_kw else [])
            assert any(car.says in warning for warning in warnings) == bool(car.says)
    result = diagnosis.result()
    assert (result["ok"], result["speed_kmh"]) == (not car.says, pytest.approx(car.speed_kmh))
    assert result["consumption_source"] == ("battery" if car.power_kw else None)
    assert car.says in diagnosis.text()


def test_a_car_without_any_speed_still_gives_its_power(saved):
    car = Car(BATTERY, {"7E4": Unit("7EC", {})})
    with plugged_into(car) as emulator, watching(adapter_for(emulator, saved(car.file), [])) as watch:
        for volts, amps in [("8CA0", "0032"), ("88B8", "03E8")] * 3:
            car.units["7E4"].answers = {"22480D": volts, "2248F9": amps}
            asked = emulator.commands.count("2248F9")
            wait_until(lambda: emulator.commands.count("2248F9") > asked + 1)  # noqa: B023
        wait_until(lambda: any(sample.battery_power_kw == 35 for sample in watch.samples))
    assert set(watch.speeds()) == {None}


def test_reading_goes_on_after_the_car_was_off_or_the_adapter_ran_behind(saved):
    car = CARS["29-bit addresses and the other sign"]
    with plugged_into(car) as emulator, watching(adapter_for(emulator, saved(car.file), [])) as watch:
        for fault, trouble in ((Fault.IGNITION_OFF, "no car"), (Fault.ONE_LATE, "silent")):
            watch.samples.clear()
            wait_until(lambda: any(sample.battery_power_kw for sample in watch.samples))
            assert set(watch.speeds()) <= {60, None}
            emulator.fault = fault
            wait_until(lambda: trouble in watch.troubles)  # noqa: B023
            emulator.fault = None


def test_a_car_with_an_engine_gives_its_fuel_whatever_the_file(saved):
    warnings = []
    traits = AdapterTraits(reply_s=0, ignored=frozenset({"ATSH7DF"}))
    with (
        Elm327Emulator(lambda: 87, traits, lambda: engine_answers(6.5)) as emulator,
        watching(adapter_for(emulator, saved({"commands": BATTERY}), warnings)) as watch,
    ):
        wait_until(lambda: any(sample.fuel_rate_lph == 6.5 for sample in watch.samples))
    assert "burns fuel" in warnings[0]
    assert "22480D" not in emulator.commands


@pytest.mark.parametrize("change", UNSAFE, ids=str)
def test_nothing_but_a_read_request_to_a_diagnostic_address_is_taken_from_a_file(change, saved):
    path = saved({"commands": [{**BATTERY[0], **change}, BATTERY[1], DECOYS[-1]]})
    signal_set = read_signal_set(path)
    assert signal_set.batteries == []
    assert "HV_BATTERY_VOLTAGE is not used" in signal_set.warnings[0]
    with pytest.raises(InputError, match="HV_BATTERY_VOLTAGE is not used"):
        read_signal_set(path, ["volts=HV_BATTERY_VOLTAGE"])


@pytest.mark.parametrize(
    ("content", "choices", "words"),
    [
        ([], [], "holds no signals"),
        ({"commands": [None, {"signals": [{"id": "A"}, 3]}]}, [], "holds no signals"),
        ({"commands": DECOYS[2:3]}, [], "--signal amps=ID"),
        ({"commands": BATTERY}, ["volts=HV_BATTERY_VOLTS"], "Did you mean 'HV_BATTERY_VOLTAGE'"),
        ({"commands": BATTERY}, ["volts=HV_BATTERY_CURRENT"], "its unit is none of volts"),
        ({"commands": BATTERY}, ["power=X"], "speed=ID"),
    ],
)
def test_a_file_or_choice_of_no_use_is_refused_with_its_remedy(content, choices, words, saved):
    with pytest.raises(InputError, match=words):
        read_signal_set(saved(content), choices)


def test_a_signal_for_some_model_years_is_not_taken_in_silence(saved):
    path = saved({"commands": [{**BATTERY[0], "filter": {"to": 2021}}, BATTERY[1]]})
    assert "only for some model years" in read_signal_set(path).warnings[0]
    assert read_signal_set(path, ["volts=HV_BATTERY_VOLTAGE"]).warnings == []


def test_check_names_the_signals_that_the_user_chose_and_the_flags_to_drive_with(saved):
    car = CARS["signals that fail give way"]
    flags = ["--signal-set", str(saved(car.file, "utf-16")), "--signal", "volts=HV_BATTERY_VOLTAGE"]
    with plugged_into(car) as emulator:
        result = CliRunner().invoke(app, ["check", "--obd", emulator.url, *flags])
    assert result.exit_code == 0
    assert "360.0 V from HV_BATTERY_VOLTAGE; 50.0 A from HV_BATTERY_CURRENT" in result.stdout
    assert result.stdout.endswith('default.json" --signal volts=HV_BATTERY_VOLTAGE\n')
    assert "224823" not in emulator.commands
