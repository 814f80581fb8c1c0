"""What an ELM327 and the car behind it answer to each command, faults included. No sockets, no clock."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

BANNER = "ELM327 v1.5"
SPEED_PID = 0x0D
CAN_11_BIT, CAN_29_BIT, K_LINE = "68", "79", "345"
LEGACY_HEADERS = {"1": (0x41, 0x6B), "2": (0x48, 0x6B), "3": (0x48, 0x6B)}  # KWP's holds the length.


class Fault(Enum):
    SILENT = auto()  # Connected, but not a byte.
    UNPLUGGED = auto()  # Connections drop, and new ones too.
    IGNITION_OFF = auto()  # Afterwards the car stays mute until the adapter searches for it again.
    NO_DATA = auto()  # The car answers, but not to the speed request, as many EVs do.
    REFUSAL = auto()  # 7F 01 12, which reads as 18 km/h if unchecked.
    WRONG_PID = auto()  # Coolant temperature, which reads as 123 km/h.
    CUT = auto()  # The speed byte is missing, which reads as 0.
    GARBAGE = auto()
    ONE_LATE = auto()  # Each reply is held back until the next command.


@dataclass(frozen=True)
class AdapterTraits:
    """How one make of adapter and one car differ from the next."""

    protocol: str = "6"  # As numbered by ATSP: 1-5 are older buses, 6-9 are CAN.
    reply_s: float = 0.03
    search_s: float = 0.0  # Added to the request that finds the bus.
    banner: bool = True
    spaces: bool = True
    ignored: frozenset[str] = frozenset()  # AT commands that get OK and change nothing, such as ATE0.
    unknown: frozenset[str] = frozenset()  # AT commands that get a question mark.
    finds_protocol: bool = True  # Some clones have to be told.
    ecus: tuple[int, ...] = (0,)  # 0 is the engine.
    speed_ecus: tuple[int, ...] = (0,)
    battery_v: float = 12.6
    baud: int | None = None  # On a pseudo-terminal set to any other rate, it sends noise.


class ElmChip:
    def __init__(self, speed_kmh: Callable[[], float], traits: AdapterTraits) -> None:
        self._speed_kmh = speed_kmh
        self._traits = traits
        self._reset()

    def _reset(self) -> None:
        self._switches = {"E": True, "H": False, "L": False, "S": self._traits.spaces}
        self._chosen_protocol = "0"
        self._bus_lost = False
        self.bus_found = False

    def answer(self, typed: str, fault: Fault | None = None) -> bytes:
        echo = [typed] if self._switches["E"] else []
        command = "".join(typed.upper().split())
        if command.startswith("AT"):
            lines = self._configure(command)
        elif re.fullmatch(r"([0-9A-F]{2})+[0-9]?", command):
            lines = self._ask_car(command, fault)
        else:
            lines = ["?"]
        line_end = "\r\n" if self._switches["L"] else "\r"
        return (line_end.join([*echo, *lines, "", ">"])).encode("latin-1")

    def _configure(self, command: str) -> list[str]:
        traits = self._traits
        if command in traits.unknown:
            return ["?"]
        if command in traits.ignored:
            return ["OK"]
        if command in ("ATZ", "ATWS", "ATI"):
            if command != "ATI":
                self._reset()
            return [BANNER] if traits.banner else []
        if command == "ATRV":
            return [f"{traits.battery_v:.1f}V"]
        if command == "ATDPN":
            automatic = f"A{traits.protocol}" if self.bus_found else "A0"
            return [automatic if self._chosen_protocol == "0" else self._chosen_protocol]
        if re.fullmatch(r"AT[EHLS][01]", command):
            self._switches[command[2]] = command[3] == "1"
        elif re.fullmatch(r"AT[ST]P[0-9A-C]", command):
            self._chosen_protocol, self.bus_found, self._bus_lost = command[4], False, False
        else:
            return ["?"]
        return ["OK"]

    def _ask_car(self, request: str, fault: Fault | None) -> list[str]:
        traits = self._traits
        if self.bus_found:
            self._bus_lost |= fault is Fault.IGNITION_OFF
            return ["NO DATA"] if self._bus_lost else self._car_lines(request, fault)
        searching = self._chosen_protocol == "0"
        reachable = traits.finds_protocol if searching else self._chosen_protocol == traits.protocol
        preamble = ["SEARCHING..."] if searching else []
        if fault is Fault.IGNITION_OFF or not reachable:
            return [*preamble, "UNABLE TO CONNECT"]
        self.bus_found = True
        if traits.protocol in K_LINE:
            preamble.append("BUS INIT: ...OK")
        return preamble + self._car_lines(request, fault)

    def _car_lines(self, request: str, fault: Fault | None) -> list[str]:
        traits = self._traits
        if request.startswith("0100"):
            speed_bit = 1 << (32 - SPEED_PID)
            masks = {ecu: speed_bit if ecu in traits.speed_ecus else 0 for ecu in traits.ecus}
            return [self._frame(ecu, b"\x41\x00" + mask.to_bytes(4)) for ecu, mask in masks.items()]
        if not request.startswith("010D") or fault is Fault.NO_DATA or not traits.speed_ecus:
            return ["NO DATA"]
        if fault is Fault.GARBAGE:
            return ["7E8 03 41 0D \xfc9\x00", "BUFFER FULL"]
        data = bytes([0x41, SPEED_PID, min(255, max(0, round(self._speed_kmh())))])
        if fault is Fault.REFUSAL:
            data = b"\x7f\x01\x12"
        elif fault is Fault.WRONG_PID:
            data = b"\x41\x05\x7b"
        return [self._frame(ecu, data, cut=fault is Fault.CUT) for ecu in traits.speed_ecus]

    def _frame(self, ecu: int, data: bytes, cut: bool = False) -> str:
        protocol = self._traits.protocol
        trailer = b""
        if not self._switches["H"]:
            header = ""
        elif protocol in CAN_11_BIT:
            header = f"{0x7E8 + ecu:03X} {len(data):02X}"
        elif protocol in CAN_29_BIT:
            header = f"18 DA F1 {0x10 + 8 * ecu:02X} {len(data):02X}"
        else:
            start = bytes([*LEGACY_HEADERS.get(protocol, (0x80 + len(data), 0xF1)), 0x10 + 8 * ecu])
            # J1850 has a CRC in place of this sum, but only the adapter ever checks either.
            header, trailer = start.hex(" "), bytes([sum(start + data) % 256])
        line = f"{header} {(data[:-1] if cut else data + trailer).hex(' ')} ".upper().lstrip()
        return line if self._switches["S"] else line.replace(" ", "")
