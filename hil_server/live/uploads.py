"""The uploads of phone apps, as samples. A value that makes no sense is dropped, and the rest kept."""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import parse_qsl

from obd_client.sample import KMH_PER_UNIT, MAX_ALTITUDE_M, MAX_CLOCK_S, MAX_SPEED_KMH, Sample

TORQUE_PREAMBLE = ("notice", "profile", "defaultUnit", "userUnit", "userShortName", "userFullName")
TORQUE_REMEDY = 'Under "Select what to log" in its settings, add the OBD speed and the GPS position.'
JSON_REMEDY = (
    "Its JSON has no location.coords with a position or a speed. Paste the link that is made for this app."
)
MILLISECONDS_FROM = 1e11  # As seconds this is the year 5138, as milliseconds 1973.


class Upload(NamedTuple):
    sample: Sample
    timed: bool  # False when the app gave no time, and the arrival stands in for it.
    unit: str  # In which its speeds were read.
    unit_is_setting: bool = False  # And so may be wrong. Otherwise the format fixes it.
    device: str = ""  # As the app names its phone, if it does.


def fields_of(encoded: bytes) -> dict[str, str]:
    """Of a query or a form. Where a key is repeated, its last value counts."""
    return dict(parse_qsl(encoded.decode(errors="replace"), errors="replace"))


def number_in(value: object, low: float, high: float, factor: float = 1.0) -> float | None:
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        with suppress(ValueError, OverflowError):
            number = float(value.replace(",", ".") if isinstance(value, str) else value) * factor
            if low <= number <= high:
                return number
    return None


def _epoch_s(value: object) -> float | None:
    if (number := number_in(value, 0, MAX_CLOCK_S * 1000)) is not None:
        return number / 1000 if number >= MILLISECONDS_FROM else number
    with suppress(ValueError, OverflowError):
        # In a query, an unescaped plus before the zone arrives as a space.
        text = str(value).strip()
        when = datetime.fromisoformat(text[:11] + text[11:].replace(" ", "+"))
        return when.replace(tzinfo=when.tzinfo or UTC).timestamp()
    return None


def _upload(t_s: float | None, utc_s: float, values: Mapping[str, object], unit: str) -> Upload | None:
    lat, lon = number_in(values.get("lat"), -90, 90), number_in(values.get("lon"), -180, 180)
    placed = lat is not None and lon is not None
    heading_deg = number_in(values.get("heading"), 0, 360)
    sample = Sample(
        t_s=utc_s if t_s is None else t_s,
        obd_speed_kmh=number_in(values.get("obd_speed"), 0, MAX_SPEED_KMH),
        gps_speed_kmh=number_in(values.get("speed"), 0, MAX_SPEED_KMH, KMH_PER_UNIT[unit]),
        lat=lat if placed else None,
        lon=lon if placed else None,
        heading_deg=heading_deg,
        accuracy_m=None
        if (accuracy := number_in(values.get("accuracy"), 0, math.inf)) is None
        else min(accuracy, 1e7),
        altitude_m=number_in(values.get("altitude"), -MAX_ALTITUDE_M, MAX_ALTITUDE_M) if placed else None,
    )
    return Upload(sample, t_s is not None, unit) if sample.position or sample.speed_kmh is not None else None


TORQUE_KEYS = {
    "kd": "obd_speed",
    "k0d": "obd_speed",
    "kff1001": "speed",
    "kff1005": "lon",
    "kff1006": "lat",
    "kff1007": "heading",
    "kff1010": "altitude",
    "kff1239": "accuracy",
}


def from_torque(fields: Mapping[str, str], utc_s: float) -> Upload | None:
    """Speeds are km/h whatever the app shows. Notices, profiles and unit lists hold no sample."""
    values = {TORQUE_KEYS[key.lower()]: value for key, value in fields.items() if key.lower() in TORQUE_KEYS}
    upload = _upload(number_in(fields.get("time"), 0, MAX_CLOCK_S, 1e-3), utc_s, values, "kmh")
    return upload and upload._replace(device=fields.get("id", ""))


def from_osmand(fields: Mapping[str, str], speed_unit: str, utc_s: float) -> Upload | None:
    if fields.get("valid", "").lower() in ("false", "0"):
        return None
    lat, _, lon = fields.get("location", "").partition(",")
    values = {"lat": lat, "lon": lon, "heading": fields.get("bearing"), **fields, "obd_speed": None}
    upload = _upload(_epoch_s(fields.get("timestamp")), utc_s, values, speed_unit)
    return upload and upload._replace(unit_is_setting=True, device=fields.get("id", ""))


def from_osmand_json(body: bytes, utc_s: float) -> list[Upload]:
    """One location or a batch. Speeds are m/s, and -1 stands for unknown."""
    try:
        sent = json.loads(body)
        located, device = sent["location"], str(sent.get("device_id", ""))
    except (ValueError, TypeError, KeyError, RecursionError):
        return []
    uploads = []
    for location in located if isinstance(located, list) else [located]:
        if isinstance(location, dict) and isinstance(coords := location.get("coords"), dict):
            values = {
                **coords,
                "lat": coords.get("latitude"),
                "lon": coords.get("longitude"),
                "obd_speed": None,
            }
            uploads.append(_upload(_epoch_s(location.get("timestamp")), utc_s, values, "mps"))
    return [upload._replace(device=device) for upload in uploads if upload is not None]


def is_torque_preamble(fields: Mapping[str, str]) -> bool:
    """A notice, the car's profile or a list of units: Torque sends these between its samples."""
    return any(key.startswith(TORQUE_PREAMBLE) for key in fields)


def osmand_remedy(fields: Mapping[str, str]) -> str:
    """For a query or form that gave no sample."""
    if fields.get("valid", "").lower() in ("false", "0"):
        return "The app marks its position as invalid. Wait for a GPS fix."
    if "lat" not in fields or "lon" not in fields:
        return "It lacks lat and lon. Paste the link that is made for this app."
    if number_in(fields["lat"], 0, 0) is not None:
        return "Its position is 0, 0. Wait for a GPS fix."
    return "Its lat and lon are no position. Paste the link that is made for this app."
