"""What a column's name says about its quantity and unit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest

from obd_client.logs.columns import vocabulary as words
from obd_client.logs.columns.fuel_names import consumption_kind
from obd_client.logs.columns.vocabulary import fold

MAX_NAME_CHARS = 120
BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
CAMEL_JOINT = re.compile(
    r"(?<=[a-z]{2})(?=[A-Z])|(?<=GPS|OBD)(?=[A-Z][a-z])"
    r"|(?i:(?<=gps)|(?<=location)|(?<=logging)|(?<=horizontal))(?=[A-Za-z]{3})"
)
WORD = re.compile(r"[^\W_]+|°")
HEMISPHERES = re.compile(r"\b(?:N ?/ ?S|[EW] ?/ ?[EW])\b", re.IGNORECASE)
NAME_BAR_UNIT = re.compile(r'([^|]+)\|"([^"|]*)"\|.*')  # RaceCapture writes `"Speed"|"mph"|0|150|10`.
UNITS = {**words.OTHER_UNITS, **words.TIME_UNITS, **words.SPEED_UNITS}
SPEED_KINDS = ("obd_speed", "gps_speed", "speed")
POSITION_UNITS = (None, "deg", "rad", "min", "semicircles")
NOT_SPEED_UNITS = ("percent", "km", "mi", "ft", "deg", "days")


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    kind: str | None  # The quantity. A plain `speed` is one whose source is not stated.
    unit: str | None
    rank: int = 0  # Among columns of a kind, the lowest is used.


UNSURE = 3  # The rank of a speed or position that has unknown words in its name.


def describe_columns(*header_rows: Sequence[str]) -> list[Column]:
    """Further header rows hold each column's unit or source."""
    columns = []
    for index, (name, *notes) in enumerate(zip_longest(*header_rows, fillvalue="")):
        name = NAME_BAR_UNIT.sub(r"\1 (\2)", " ".join(name.split()).lstrip("#")).strip(' "')
        notes = [note.strip().strip("()[]") for note in notes]
        full_name = "".join([name, *(f" ({note})" for note in notes if note)])[:MAX_NAME_CHARS]
        columns.append(describe_column(index, full_name))
    return columns


@lru_cache(maxsize=4096)
def describe_column(index: int, name: str) -> Column:
    plain = HEMISPHERES.sub(" ", unicodedata.normalize("NFKC", name))
    tokens, unit, notes = _split_name(plain)
    kind, rank = _kind(tokens, unit, notes)
    if kind is None and (found := consumption_kind(CAMEL_JOINT.sub(" ", plain))):
        kind, unit, rank = found
    if kind in SPEED_KINDS and unit not in words.SPEED_UNIT_LABELS:
        unit = None  # `speed_ms` may be m/s, but does not say so.
    return Column(index, "".join(filter(str.isprintable, name)), kind, unit, rank)


def unit_named(text: str) -> str | None:
    return UNITS.get(re.sub(r"[ .]", "", fold(text)))


def _split_name(name: str) -> tuple[list[str], str | None, list[str]]:
    """The words of a name, its unit, and the words of other remarks in brackets."""
    unit, notes = None, []
    for remark in BRACKETED.findall(name):
        if remark_unit := unit_named(remark):
            unit = remark_unit
        else:
            notes += WORD.findall(fold(remark))
    tokens = WORD.findall(fold(CAMEL_JOINT.sub(" ", BRACKETED.sub(" ", name))))
    for length in (3, 2, 1) if unit is None else ():
        tail = tokens[-length:]
        if len(tail) == length and (unit := UNITS.get("/".join(tail)) or UNITS.get("".join(tail))):
            # `SECONDS` and `KPH` are both the name and the unit.
            return tokens[:-length] or tokens, unit, notes
    return tokens, unit, notes


def _kind(tokens: list[str], unit: str | None, notes: list[str]) -> tuple[str | None, int]:
    name = set(tokens)
    has_speed_unit = unit in words.SPEED_UNIT_LABELS
    core = name - words.TIME_FILLER
    if core and core <= words.TIME | words.DATE and not has_speed_unit:
        # A logger's own clock ticks on every row; a receiver's stands still between fixes.
        rank = 2 if "gps" in name or "gpstime" in name else 1 if "utc" in name else 0
        return "date" if core & words.DATE and core - {"utc"} <= words.DATE else "time", rank
    core = name - words.POSITION_FILLER or set(notes)  # GoPro writes `GPS (Lat.) [deg]`.
    for kind, known, units in (
        ("lat", words.LATITUDE, POSITION_UNITS),
        ("lon", words.LONGITUDE, POSITION_UNITS),
        ("heading", words.HEADING, (None, "deg", "rad")),
        ("accuracy", words.ACCURACY, (None, *words.METRES_PER_UNIT)),
        ("altitude", words.ALTITUDE, (None, *words.METRES_PER_UNIT)),
    ):
        # `Lat (g)` is an acceleration, and enviroCar gives its accuracy in `%`.
        if core and core <= known and unit in units and "g" not in notes:
            return kind, int(kind == "altitude" and unit is None)
    if core in ({"hdop"}, {"dilution", "of", "precision"}) or (core == {"precision"} and unit == "dop"):
        return "dop", 0
    text = " ".join(tokens + notes)
    if unit in POSITION_UNITS and not words.NOT_A_POSITION.search(text):
        for kind, stem in (("lat", words.LATITUDE_STEM), ("lon", words.LONGITUDE_STEM)):
            if stem.search(text):
                return kind, UNSURE
    return (None, 0) if unit in NOT_SPEED_UNITS else _speed_kind(tokens, has_speed_unit, notes)


def _speed_kind(tokens: list[str], has_speed_unit: bool, notes: list[str]) -> tuple[str | None, int]:
    text = " ".join(tokens + notes)
    if words.NOT_THE_SPEED.search(text):
        return None, 0
    is_named = bool(words.SPEED.search(text) or words.SHORT_SPEED.intersection(tokens))
    unknown = [
        token
        for token in tokens
        if token not in words.SHORT_SPEED | words.SPEED_FILLER | words.OBD_SOURCE
        and token not in words.SPEED_UNITS
        and not any(pattern.search(token) for pattern in (words.SPEED, words.VEHICLE, words.GPS_SOURCE))
    ]
    if not has_speed_unit and not (is_named and (not unknown or words.SPEED_STEM.search(text))):
        return None, 0
    rank = UNSURE if unknown else 2 if "calc" in text else 0 if has_speed_unit else 1
    if words.GPS_SOURCE.search(text):
        return "gps_speed", rank
    if words.VEHICLE.search(text) or words.OBD_SOURCE.intersection(tokens + notes):
        return "obd_speed", rank
    return "speed", rank


def may_be_degrees(column: Column) -> bool:
    """False if a remark in brackets, such as `(MPG)`, states another unit."""
    remarks = {word for remark in BRACKETED.findall(column.name) for word in WORD.findall(fold(remark))}
    harmless = words.POSITION_FILLER | words.LATITUDE | words.LONGITUDE | set("nsewxy")
    return column.unit == "deg" or (column.unit is None and remarks <= harmless)


def best(columns: Sequence[Column], kind: str) -> Column | None:
    return min((each for each in columns if each.kind == kind), key=lambda each: each.rank, default=None)


def find_named(columns: Sequence[Column], wanted: str) -> Column | None:
    """By its full name, its name without remarks in brackets, or its number."""
    for spelling in (fold, lambda name: fold(BRACKETED.sub("", name))):
        for column in columns:
            if spelling(column.name) == fold(wanted):
                return column
    return next((column for column in columns if str(column.index + 1) == wanted.strip()), None)


def listing(columns: Sequence[Column]) -> str:
    names = [repr(column.name) for column in columns if column.name]
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
