"""Made-up electric cars that answer only their maker's requests, and their signal sets in OBDb's layout."""

import re
from dataclasses import dataclass, field

from obd_client.emulation.elm_chip import AdapterTraits, ElmChip

SETTING = re.compile(r"AT(CP|SH|CRA|AR|CEA|TA|ST|FCSH|FCSD|FCSM)([0-9A-F]*)")
ONLY_READS = re.compile(rf"AT(I|Z|E0|L0|H1|RV|[ST]P\d)|{SETTING.pattern}|[02]1[0-9A-F]{{2}}|22[0-9A-F]{{4}}")


@dataclass
class Unit:
    answers_as: str
    answers: dict
    extended_address: str = ""


class MakerChip(ElmChip):
    """As the data sheet has it, other than standard addresses need a filter, and flow control to go on."""

    def __init__(self, units, traits):
        self._units = units
        super().__init__(lambda: 0, traits)

    def _reset(self):
        super()._reset()
        self._set = {"CP": "18", "SH": "7DF"}

    def _configure(self, command):
        if command in self._traits.unknown or not (setting := SETTING.fullmatch(command)):
            return super()._configure(command)
        self._set["CRA" if setting[1] == "AR" else setting[1]] = setting[2]
        return ["OK"]

    def _ask_car(self, request, fault):
        header = self._set["SH"] if self._chosen_protocol == "6" else self._set["CP"] + self._set["SH"]
        unit = self._units.get(header)
        if (
            fault
            or not unit
            or request not in unit.answers
            or self._set.get("CEA", "") != unit.extended_address
        ):
            return ["NO DATA"]
        is_standard = re.match("7E[89A-F]|18DAF1", unit.answers_as)
        if not (self._set["CRA"] == unit.answers_as if self._set.get("CRA") else is_standard):
            return ["NO DATA"]
        data = bytes.fromhex(f"{int(request[:2], 16) + 0x40:X}{request[2:]}{unit.answers[request]}")
        room, frames = 6 if unit.extended_address else 7, []
        if len(data) <= room:
            frames = [bytes([len(data)]) + data]
        else:
            frames = [bytes([0x10, len(data)]) + data[: room - 1]]
            flow = [self._set.get(name) for name in ("FCSM", "FCSH", "FCSD")]
            if is_standard or flow == ["1", header, f"{unit.extended_address}300000"]:
                for number, start in enumerate(range(room - 1, len(data), room), 1):
                    frames.append(bytes([0x20 + number % 16]) + data[start : start + room])
        frames = [frame.ljust(room + 1, b"\0") for frame in frames]
        if self._switches["H"]:
            return [f"{unit.answers_as} {'F1 ' * (room == 6)}{frame.hex(' ').upper()}" for frame in frames]
        if len(frames) == 1:
            return [data.hex()]
        parts = [f"{number % 16:X}: {frame[1 + (not number) :].hex()}" for number, frame in enumerate(frames)]
        return [f"{len(data):03X}", *parts]


def signal(name, unit, metric=None, **fmt):
    marked = {"suggestedMetric": metric} if metric else {}
    return {
        "id": re.sub(r"\W+", "_", name.upper()),
        "name": name,
        "fmt": {"len": 16, "unit": unit, **fmt},
        **marked,
    }


def command(hdr, request, *signals, **keys):
    return {"hdr": hdr, "cmd": {request[:2]: request[2:]}, "freq": 1, "signals": list(signals), **keys}


@dataclass
class Car:
    """Unless it says otherwise, it drives at 60 km/h and draws 50 A at 360 V."""

    commands: list
    units: dict
    speed_kmh: float | None = 60
    power_kw: float | None = 18
    says: str = ""  # Why something is not used.
    traits: dict = field(default_factory=dict)

    def chip(self):
        return MakerChip(self.units, AdapterTraits(reply_s=0, **self.traits))

    @property
    def file(self):
        return {"diagnosticLevel": "03", "commands": self.commands}


def one_long_answer(volts_div=10, **keys):
    amps = signal("Battery current", "amps", bix=80, div=10, sign=True, max=20)
    volts = signal("Battery DC voltage", "volts", "starterBatteryVoltage", bix=96, div=volts_div, max=403)
    speed = signal("Road speed", "kilometersPerHour", "speed", bix=232, len=8)
    commands = [
        command("7B3", "220100", speed, rax="7BB", fcm1=True),
        command("7E4", "220101", amps, volts, rax="7EC", fcm1=True),
    ]
    units = {
        "7B3": Unit("7BB", {"220100": "11" * 29 + "3C2222"}),
        "7E4": Unit("7EC", {"220101": "11" * 10 + "01F40E10" + "22" * 110}),
    }
    return Car(commands, units, **keys)


def long_addresses(amps_add=-1500, **keys):
    """Its current is negative while it discharges."""
    address = {"rax": "FE007B", "pri": "17", "tst": "7B"}
    amps = signal("Battery current, DC", "amps", len=32, div=100, add=amps_add)
    commands = [
        command("FC00", "221E3B", signal("DC battery voltage", "volts", div=4), **address),
        command("FC00", "221E3D", amps, **address, din="03", dout="01"),
        command("FC00", "22F40D", signal("Vehicle speed", "kilometersPerHour", len=8), **address),
    ]
    answers = {"221E3B": "05A0", "221E3D": f"{145_000:08X}", "22F40D": "3C"}
    return Car(commands, {"17FC007B": Unit("17FE007B", answers)}, **keys)


VOLTS, AMPS = signal("HV battery voltage", "volts", div=100), signal("HV battery current", "amps", div=10)
BATTERY = [command("7E4", "22480D", VOLTS), command("7E4", "2248F9", AMPS)]
PACK = {"7E4": Unit("7EC", {"22480D": "8CA0", "2248F9": "01F4"})}
DECOYS = [
    command("726", "224020", signal("Battery voltage", "volts", div=10), rax="72E"),
    command("726", "224021", signal("Battery current", "amps"), rax="72E"),
    command("7E4", "224822", signal("HV battery current limit", "amps")),
    command("7E4", "224823", signal("Traction battery voltage", "volts", "tractionBatteryVoltage")),
    command("7E0", "221505", signal("Vehicle speed", "kilometersPerHour", "speed")),
]
SMALL_BATTERY = {"726": Unit("72E", {"224020": "008C", "224021": "0009"})}
STANDARD_SPEED = {"7DF": Unit("7E8", {"010D": "3C"})}
IN_ONE = [
    signal("Vehicle speed", "metersPerSecond", blsb=True, sign=True, mul=5, div=3),
    signal("Pack voltage", "millivolts", bix=20, len=20),
    signal("Pack current", "amps", bix=40, len=8),
]
CARS = {
    "two units with long answers": one_long_answer(),
    "a clone that shows no headers": one_long_answer(traits={"ignored": frozenset({"ATH1"})}),
    "29-bit addresses and the other sign": long_addresses(),
    "extended addresses, odd fields, in reverse": Car(
        [command("6F1", "21A0", *IN_ONE, rax="607", eax="07", fcm1=True, tmo="FF")],
        {"6F1": Unit("607", {"21A0": "F6FFF57E4032"}, "07")},
    ),
    "signals that fail give way": Car(DECOYS + BATTERY, PACK | SMALL_BATTERY | STANDARD_SPEED),
    "a voltage without its divisor": one_long_answer(
        1, power_kw=None, says="BATTERY_DC_VOLTAGE gives 3600 V"
    ),
    "a current without its offset": long_addresses(0, power_kw=None, says="gives 522 kW at 60 km/h"),
    "the 12 V battery": Car(DECOYS[:2], SMALL_BATTERY | STANDARD_SPEED, power_kw=None, says="gives 14 V"),
    "a clone without ATCP": long_addresses(
        traits={"unknown": frozenset({"ATCP17"})}, speed_kmh=None, power_kw=None, says="refuses ATCP17"
    ),
    "another model's file": Car(DECOYS + BATTERY, {}, None, None, says="is 'NO DATA'"),
}
# Each changes a sound command so that it must not be sent.
UNSAFE = [
    *({"cmd": cmd} for cmd in ({"2E": "F190"}, {"11": "01"}, {"04": ""}, {"10": "03"}, {"2": "2480D"}, "04")),
    *({"cmd": {"22": number}} for number in ("480D\r04", "480D\n", "480D01", "48", ["480D"], None)),
    {"cmd": {"22": "480D", "14": "FFFFFF"}},
    {"cmd": {"01": "04"}, "hdr": "6F1"},
    *({"hdr": header} for header in ("0C0", "7E4\r1101", "7E4\n", "0CF0", "", None, ["7E4"])),
    *({key: "07\r04"} for key in ("rax", "eax", "pri", "tst", "tmo")),
    {"hdr": "DA10", "pri": "0C"},
    {"proto": "9141-2"},
]
