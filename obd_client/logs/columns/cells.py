"""Numbers as apps and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

# What stands for "not measured". Such a cell is no fault.
BLANKS = frozenset(
    ("", "-", "--", "---", "–", "—", "?", "∞", "-∞", "na", "n/a", "#n/a", "null", "none", "nodata", "no data")
)
GROUPED = re.compile(r"[-+]?\d{1,3}(?:([.,])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
PLAIN_SIGNS = str.maketrans({"−": "-", "\u066b": ".", **dict.fromkeys(" \u00a0\u202f\u2009'’", None)})
ANGLE_PART = r"(\d+(?:[.,]\d*)?)"
ANGLE_MARK = r"[ :°º˚'\u2032’\"\u2033”]"
ANGLE = re.compile(
    rf"([NSEW]?) ?([-+−]?){ANGLE_PART}(?:{ANGLE_MARK}+{ANGLE_PART})?(?:{ANGLE_MARK}+{ANGLE_PART})?"
    rf"{ANGLE_MARK}*([NSEW]?)"
)
NUMBER_AND_UNIT = re.compile(r"(-?\d+(?:[.,]\d+)?) ?([^\d.,]\D*)")


def number(cell: str) -> float | None:
    """None for a blank or non-finite cell; ValueError for other text. A lone comma is a decimal comma."""
    if not cell:
        return None
    try:
        value = float(cell)
    except ValueError:
        text = unicodedata.normalize("NFKC", cell).strip()
        if text.casefold() in BLANKS:
            return None
        text = text.translate(PLAIN_SIGNS)
        if text.endswith("-"):  # As accounting formats write a negative number.
            text = f"-{text[:-1]}"
        grouped = GROUPED.fullmatch(text)
        if grouped and text.count(",") + text.count(".") > 1:
            text = text.replace(grouped[1], "")
        value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def number_or_none(cell: str) -> float | None:
    try:
        return number(cell)
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    return number_or_none(cell) is not None


def number_and_unit(cell: str) -> tuple[float | None, str]:
    """Like `number`, and also `54 km/h`, as some loggers write the unit into every cell."""
    try:
        return number(cell), ""
    except ValueError:
        found = NUMBER_AND_UNIT.fullmatch(cell.strip()[:40])
        if found is None:
            raise
    return number(found[1]), found[2]


def degrees(cell: str) -> float | None:
    """Like `number`, and also `48.1° N`, `48 06.5` and `48°06'30"N`."""
    try:
        value = float(cell)
    except ValueError:
        parts = ANGLE.fullmatch(" ".join(cell[:60].upper().split()))
    else:
        return value if math.isfinite(value) else None
    if parts is None:
        return number(cell)
    whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts.group(3, 4, 5))
    if max(minutes, seconds) > 60:
        return number(cell)  # Its spaces group digits.
    is_negative = parts[1] + parts[6] in ("S", "W") or parts[2] in ("-", "−")
    return (whole + minutes / 60 + seconds / 3600) * (-1 if is_negative else 1)


def numbers_among(cells: Iterable[str]) -> list[float]:
    """For judging a column by its content: whatever is no number is passed over."""
    return [value for cell in cells if (value := number_or_none(cell)) is not None]
