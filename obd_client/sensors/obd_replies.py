"""What an ELM327's reply says. The only module that imports python-OBD, which is under the GPL.

python-OBD parses the CAN frames. Its connection class is not used: it waits two minutes for a silent adapter,
and gives up on a clone that cannot turn its echo off. Nor does it check that a frame is whole, or compare it
with the request, so both are done here.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

from obd import protocols

from obd_client.obd_table import TABLE
from obd_client.sensors.fields import BitField
from obd_client.sensors.obd_requests import Pid

STANDARD_SENDERS = "7E[89A-F]|(?:18DAF1|17FE00)[0-9A-F]{2}"  # The last is the Volkswagen group's.
ANY_SENDER = "[0-7][0-9A-F]{2}|1[0-9A-F]{7}"
OLDER_BUS = "J1850 or K-line"
NEGATIVE_ANSWER = b"\x7f"
CAN_PAYLOAD_BYTES = 7
ENTRIES = {Pid[name.upper()]: entry for name, entry in TABLE["pids"].items()}
VALUE_BYTES: dict[int, int] = {pid: entry["bytes"] for pid, entry in ENTRIES.items()}
FIELDS = {
    pid: [(each.get("flag"), BitField.model_validate(each)) for each in entry["fields"]]
    for pid, entry in ENTRIES.items()
}

ANSWER = re.compile(rb"(\x41|\x62\xf4)(.)(.*)", re.DOTALL)
PROGRESS_NOTE = re.compile(r"SEARCHING\.*|BUSINIT:?\.*(OK)?")
NO_BUS = re.compile(r"UNABLETOCONNECT|(?<!DATA)(?<!RX)ERROR|BUSBUSY")
NO_ANSWER = re.compile(r"NODATA|ERROR|STOPPED|BUFFERFULL")


@dataclass(frozen=True)
class Reply:
    text: str
    # km/h, g/s, L/h, kW or λ; a list's bits; a fuel's code; 1 for a diesel's status.
    values: Mapping[Pid, float] = field(default_factory=dict)
    declined: bool = False  # The adapter or the car says that there is no answer.
    no_bus: bool = False  # The adapter could not even send the request.
    from_car: bool = False  # It holds a frame, of use or not.
    bus: str | None = None
    battery_v: float | None = None  # Comes with the battery's power, whose sign is still the maker's.
    lines: Sequence[str] = ()


@dataclass(frozen=True)
class _Message:
    bus: str | None
    unit: int  # The sender's address, or the line's number if headers are off.
    payload: bytes
    fills_frame: bool = False
    header: bytes = b""  # Set on the older buses, where a checksum may follow the payload.


@dataclass(frozen=True)
class _Reading:
    value: float
    volts: float | None = None


def _decode(pid: Pid, data: bytes) -> _Reading | None:
    offered = [part.read(data) for flag, part in FIELDS[pid] if flag is None or data[0] >> (7 - flag) & 1]
    parts = [part for part in offered if part is not None]
    if not parts or len(parts) < len(offered):
        return None
    return _Reading(parts[0] * parts[1] / 1000, parts[0]) if pid is Pid.BATTERY else _Reading(sum(parts))


def _checksums(frame: bytes) -> tuple[int, int]:
    """K-line's sum, and J1850's CRC."""
    crc = 0xFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ (0x1D if crc & 0x80 else 0)) & 0xFF
    return sum(frame) & 0xFF, crc ^ 0xFF


def _older_bus_message(frame: bytes) -> _Message:
    has_length_byte = frame[0] in (0x80, 0xC0)
    header, payload = frame[: 3 + has_length_byte], frame[3 + has_length_byte :]
    if frame[0] < 0x80:
        return _Message(OLDER_BUS, frame[2], payload, header=header)
    length = header[-1] if has_length_byte else frame[0] & 0x3F  # KWP states it.
    if len(payload) > length:
        return _Message(OLDER_BUS, frame[2], payload[:length], fills_frame=True)
    return _Message(OLDER_BUS, frame[2], payload if len(payload) == length else b"", header=header)


def _joined_without_headers(lines: Sequence[str]) -> list[str]:
    """With headers off, a long message comes as its length and then numbered lines."""

    def join(found: re.Match[str]) -> str:
        parts, digits = found[2].split(), 2 * int(found[1], 16)
        in_order = all(part[0] == f"{number % 16:X}" for number, part in enumerate(parts, 1))
        joined = found[0].split()[1][2:] + "".join(part[2:] for part in parts)
        return joined[:digits] if in_order and len(joined) >= digits else found[0]

    pattern = r"(?m)^(0[0-9A-F]{2})\n0:[0-9A-F]{12}((?:\n.:[0-9A-F]{14})*\n.:[0-9A-F]+)$"
    return re.sub(pattern, join, "\n".join(lines)).split("\n")


def _can_message(header: str, frames: list[bytes], frame_bytes: int) -> _Message:
    bus, unit = f"CAN, {11 if len(header) == 3 else 29}-bit", int(header[-2:], 16)
    for message in protocols.ISO_15765_4_11bit_500k([])([f"7E8{frame.hex()}" for frame in frames]):
        first, payload = message.frames[0], bytes(message.data)
        # Padding that is neither absent nor complete means a lost byte: padding may then stand for data.
        padding = first.data[1 + first.data_len :]
        shifted = padding and len(first.data) < frame_bytes and padding[0] == payload[-1]
        if len(payload) == first.data_len and not shifted:
            return _Message(bus, unit, payload, len(payload) >= CAN_PAYLOAD_BYTES)
    return _Message(bus, unit, b"")


def _messages(lines: Sequence[str], senders: str, address_bytes: int = 0) -> Iterator[_Message]:
    """Tells the bus from each frame's header, because clones misreport it or ignore the switch for it."""
    unfinished: dict[str, list[bytes]] = {}
    frame_bytes = 1 + CAN_PAYLOAD_BYTES - address_bytes
    for number, line in enumerate(_joined_without_headers(lines)):
        if can := re.fullmatch(f"({senders}){'..' * address_bytes}((?:[0-9A-F]{{2}})+)", line):
            header, frame = can[1], bytes.fromhex(can[2])
            frames = [*unfinished.pop(header, []), frame]
            if frame[0] < 0x10:
                yield _can_message(header, [frame], frame_bytes)
            elif frame[0] < 0x20 and len(frame) == frame_bytes:
                unfinished[header] = [frame]
            elif len(frames) > 1 and frame[0] == 0x20 + (len(frames) - 1) % 16:
                if sum(len(each) - 1 for each in frames) > int.from_bytes(frames[0][:2]) % 0x1000:
                    yield _can_message(header, frames, frame_bytes)
                elif len(frame) == frame_bytes:
                    unfinished[header] = frames
        elif not re.fullmatch(r"([0-9A-F]{2})+", line):
            continue
        elif re.match(r"([46][18]6B|[8C].F1)....", line):
            yield _older_bus_message(bytes.fromhex(line))
        elif re.match(r"41|6[12]|7F", line):
            yield _Message(None, number, bytes.fromhex(line), len(line) >= 2 * CAN_PAYLOAD_BYTES)


def answers_to(request: str, reply: Reply, has_extended_address: bool) -> list[bytes]:
    """What follows the echoed request, in each whole answer to it."""
    asked = bytes.fromhex(request)
    echo = bytes([asked[0] + 0x40]) + asked[1:]
    payloads = (message.payload for message in _messages(reply.lines, ANY_SENDER, int(has_extended_address)))
    return [payload.removeprefix(echo) for payload in payloads if payload.startswith(echo)]


class ReplyParser:
    def __init__(self) -> None:
        self._had_checksum: dict[Pid, bool] = {}

    def parse(self, raw: bytes) -> Reply:
        # Noise is replaced, not dropped: dropping could join the digits around it into a valid frame.
        text = re.sub(r"[^ -~\r\n]", "?", raw.replace(b"\0", b"").decode("latin-1"))
        lines = [PROGRESS_NOTE.sub("", line.upper().replace(" ", "")) for line in text.splitlines()]
        lines = [line for line in lines if line]
        messages = list(_messages(lines, STANDARD_SENDERS))
        by_pid: dict[Pid, dict[int, _Reading]] = {}
        for message in messages:
            if reading := self._reading(message):
                by_pid.setdefault(reading[0], {})[message.unit] = reading[1]
        agreed = {pid: self._agreed(pid, by_unit) for pid, by_unit in by_pid.items()}
        no_bus = any(NO_BUS.search(line) for line in lines)
        return Reply(
            " ".join(text.split()),
            {pid: reading.value for pid, reading in agreed.items()},
            declined=no_bus
            or any(NO_ANSWER.search(line) or line == "?" for line in lines)
            or any(message.payload.startswith(NEGATIVE_ANSWER) for message in messages),
            no_bus=no_bus,
            from_car=bool(messages),
            bus=messages[-1].bus if messages else None,
            battery_v=agreed[Pid.BATTERY].volts if Pid.BATTERY in agreed else None,
            lines=lines,
        )

    @staticmethod
    def _agreed(pid: Pid, by_unit: dict[int, _Reading]) -> _Reading:
        if pid.is_list:
            return _Reading(reduce(or_, (int(reading.value) for reading in by_unit.values())))
        # The lowest address is the engine's. A unit that does not measure a value may still answer 0.
        return by_unit[min(by_unit, key=lambda unit: (by_unit[unit].value == 0, unit))]

    def _reading(self, message: _Message) -> tuple[Pid, _Reading] | None:
        answer = ANSWER.fullmatch(message.payload)
        if answer is None or answer[2][0] not in VALUE_BYTES:
            return None
        pid = Pid(answer[2][0])
        data, extra = answer[3][: VALUE_BYTES[pid]], answer[3][VALUE_BYTES[pid] :]
        if len(data) < VALUE_BYTES[pid]:
            return None
        if message.header:
            whole = self._is_whole_on_older_bus(pid, message, extra)
        elif message.bus and len(message.payload) > CAN_PAYLOAD_BYTES and len(set(extra)) > 1:
            whole = VALUE_BYTES.get(extra[0]) == len(extra) - 1  # Some Fords add a second PID's answer.
        else:  # Some clones pass the frame's padding on as if it were data.
            whole = len(set(extra)) <= 1 and (message.fills_frame or extra[:1] != data[-1:])
        value = _decode(pid, data) if whole else None
        return None if value is None else (pid, value)

    def _is_whole_on_older_bus(self, pid: Pid, message: _Message, extra: bytes) -> bool:
        """Only some adapters show the checksum, and where a byte is lost it must not pass for the value."""
        had_checksum = self._had_checksum.get(pid)
        if extra:
            self._had_checksum[pid] = True
            return len(set(extra[:-1])) <= 1
        if message.payload[-1] in _checksums(message.header + message.payload[:-1]):
            return had_checksum is False
        self._had_checksum[pid] = False
        return not had_checksum
