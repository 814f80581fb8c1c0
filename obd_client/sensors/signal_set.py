"""Finds speed, volts and amps in an OBDb signal set, and the read requests that bring them.

The file never supplies a command. It supplies hex digits, which are checked against the table's patterns and
put into the commands here. Its changes of diagnostic session (`din`, `dout`, `diagnosticLevel`) are not read.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from obd_client.errors import InputError
from obd_client.files.settings import describe, suggest
from obd_client.files.text import read_json
from obd_client.obd_table import TABLE
from obd_client.sensors.fields import BitField
from obd_client.sensors.obd_requests import CLASSIC, ON_UDS, Pid, request_for

RULES = TABLE["signal_sets"]
ROLES: dict[str, Any] = RULES["roles"]
MAX_BYTES = 5_000_000
MAX_CANDIDATES = 3  # Each one that the car does not answer delays the start.
TO_ALL_UNITS = ("7DF", "DB33")
# The adapter's settings after a reset, in the order of `Request.settings`.
AFTER_RESET = ("ATCP18", None, "ATAR", "ATCEA", "ATTAF1", "ATST32", None, None, "ATFCSM0")

Json = dict[str, Any]


@dataclass(frozen=True)
class Request:
    text: str
    bus: str
    unit: str
    settings: tuple[str | None, ...]  # What the adapter must have been told. None where it does not matter.
    has_extended_address: bool

    @classmethod
    def of(cls, command: Json) -> "Request":
        """Raises ValueError for anything but a read request to a diagnostic address."""
        keys = {key: str(command[key]).upper() for key in RULES["keys"] if key in command}
        for key in ("hdr", *keys):
            if not re.fullmatch(RULES["keys"][key], keys.get(key, "")):
                raise ValueError(f'its "{key}" is not part of a diagnostic address')
        header, asked = keys["hdr"], command.get("cmd")
        ((service, number),) = asked.items() if isinstance(asked, dict) and len(asked) == 1 else [("", "")]
        text = f"{service}{number}".upper()
        # A unit with extended addresses would take a standard request's last byte for the service.
        is_misread = service == CLASSIC and not re.fullmatch(RULES["standard_header"], header)
        if len(service) != 2 or is_misread or not re.fullmatch(RULES["read_request"], text):
            raise ValueError('its "cmd" is not a read request')
        if "15765" not in str(command.get("proto", "15765")):
            raise ValueError("it is not on a CAN bus")
        priority, tester, sender = keys.get("pri", "18"), keys.get("tst", "F1"), keys.get("rax", "")
        is_long, extended, has_flow = len(header) == 4, keys.get("eax", ""), command.get("fcm1") is True
        if is_long:
            header += tester
            sender = sender and f"{priority}DA{tester}"[: 8 - len(sender)] + sender
        settings = (
            f"ATCP{priority}" if is_long else None,
            f"ATSH{header}",
            f"ATCRA{sender}" if sender else "ATAR",
            f"ATCEA{extended}",
            f"ATTA{tester}" if extended else "ATTAF1",
            f"ATST{keys.get('tmo', '32')}",
            f"ATFCSH{priority * is_long}{header}" if has_flow else None,
            f"ATFCSD{extended}300000" if has_flow else None,
            f"ATFCSM{has_flow:d}",
        )
        return cls(text, "7" if is_long else "6", header + extended, settings, bool(extended))


@dataclass(frozen=True)
class Signal:
    id: str
    request: Request
    field: BitField
    factor: float = 1.0  # To km/h, V or A.
    is_traction: bool = False  # It is known not to be of the 12 V battery.


def standard_signals(pid: Pid, services: Sequence[str] = (CLASSIC, ON_UDS)) -> list[Signal]:
    field = BitField.model_validate(TABLE["pids"][pid.name.lower()]["fields"][0])
    return [
        Signal(f"standard {text}", Request.of({"hdr": header, "cmd": {text[:2]: text[2:]}}), field)
        for text in (request_for(pid, service) for service in services)
        for header in TO_ALL_UNITS
    ]


@dataclass(frozen=True)
class SignalSet:
    """Each list has the likeliest first."""

    name: str
    speeds: Sequence[Signal]
    batteries: Sequence[tuple[Signal, Signal]]  # Volts and amps.
    warnings: Sequence[str]


def read_signal_set(path: Path, choices: Sequence[str] = ()) -> SignalSet:
    """Each of `choices` is ROLE=ID, and replaces the search for that role."""
    content = read_json(path, MAX_BYTES, "JSON", "Download the raw file, not its web page.")
    if not (entries := list(_entries(content))):
        raise InputError(
            f"{path}: holds no signals. Give signalsets/v3/default.json of the car's OBDb repository, "
            "or of its make's if that is empty."
        )
    chosen = _chosen(choices, [signal["id"] for _, signal in entries], path)
    warnings: list[str] = []
    speeds, volts, amps = (_candidates(role, chosen.get(role), entries, path, warnings) for role in ROLES)
    pairs = [(v, a) for a in amps for v in volts if a.is_traction or a.request.unit == v.request.unit]
    pairs.sort(key=lambda pair: pair[0].request.unit != pair[1].request.unit)
    if not pairs:
        warnings.append(
            f"{path}: no voltage and current of the traction battery were found. "
            "Name them with --signal volts=ID --signal amps=ID."
        )
        if not speeds:
            raise InputError("\n".join([*warnings, "No speed was found either: --signal speed=ID names it."]))
    fallback = [] if "speed" in chosen else standard_signals(Pid.SPEED)
    return SignalSet(str(path), speeds + fallback, pairs[: MAX_CANDIDATES + 1], warnings)


def _entries(content: object) -> Iterator[tuple[Json, Json]]:
    def parts(holder: object, key: str) -> list[Json]:
        listed = holder.get(key) if isinstance(holder, dict) else None
        return [part for part in listed if isinstance(part, dict)] if isinstance(listed, list) else []

    for command in parts(content, "commands"):
        for signal in parts(command, "signals"):
            if isinstance(signal.get("id"), str) and isinstance(signal.get("fmt"), dict):
                yield command, signal


def _chosen(choices: Sequence[str], known: list[str], path: Path) -> Mapping[str, str]:
    chosen = {}
    for choice in choices:
        role, _, signal_id = choice.partition("=")
        if role not in ROLES or not signal_id:
            raise InputError(f"--signal {choice}: write speed=ID, volts=ID or amps=ID.")
        if signal_id not in known:
            raise InputError(f"{path}: has no signal {signal_id}. {suggest(signal_id, known)[:300]}")
        chosen[role] = signal_id
    return chosen


def _candidates(
    role: str, chosen_id: str | None, entries: list[tuple[Json, Json]], path: Path, warnings: list[str]
) -> list[Signal]:
    rules, ranked = ROLES[role], []
    for command, signal in entries:
        name = " ".join(re.findall("[a-z0-9]+", str(signal.get("name")).lower()))
        factor = rules["units"].get(str(signal["fmt"].get("unit")))
        is_marked = signal["id"] == chosen_id or signal.get("suggestedMetric") == rules["metric"]
        fits = factor and (is_marked or re.fullmatch(rules["name"], name))
        if not (signal["id"] == chosen_id if chosen_id else fits):
            continue
        is_traction = bool(is_marked or re.search(RULES["traction"], name))
        try:
            if not factor:
                raise ValueError(f"its unit is none of {', '.join(rules['units'])}")
            field = BitField.model_validate(signal["fmt"])
            usable = Signal(signal["id"], Request.of(command), field, factor, is_traction)
        except ValueError as error:
            cause = describe(error) if isinstance(error, ValidationError) else error
            warnings.append(f"{path}: {signal['id']} is not used: {cause}.")
            if chosen_id:
                raise InputError(f"{warnings[-1]} Correct it, or name another.") from error
            continue
        if "filter" in command and not chosen_id:
            warnings.append(
                f'{path}: {signal["id"]} is only for some model years. See that its "filter" fits the car, '
                f"then name the right signal with --signal {role}=ID."
            )
        is_untried = bool(command.get("dbg")) or "din" in command
        ranked.append(((is_untried, not is_marked, " alt" in name, not is_traction), usable))
    return [signal for _, signal in sorted(ranked, key=lambda entry: entry[0])[:MAX_CANDIDATES]]
