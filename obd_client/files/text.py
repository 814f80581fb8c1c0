"""Turns a user's file into text, whatever its encoding."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

from obd_client.errors import InputError

# UTF-32 first: its little-endian mark starts with UTF-16's.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
WESTERN = "cp1252"
OTHER_SCRIPTS = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]  # Windows' code pages.
WORD_IN_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")
NON_ASCII_PHRASE = re.compile(rb"[\x80-\xff][\x40-\xff ]*")  # Trail bytes start at 0x40.
# Letters of Polish and Czech that are rare signs in the Western code page: ś ź ą ł ť ž within a word.
CENTRAL_EUROPEAN_LETTER = re.compile(rb"[a-z](?:\x9c[\xe6c]|[\x9f\x9d\xb9]|\xb3[a-z])")
EVIDENCE_BYTES = 8192
REPEATS = 8  # The detector ignores letter frequencies in a text as short as a header.


def detect_encoding(data: bytes) -> str:
    """The encoding of a file that starts with `data`, which may end within a character."""
    for mark, name in BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    start = data[:4096]
    even_zeros, odd_zeros = start[0::2].count(0), start[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(start) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    as_utf8 = codecs.getincrementaldecoder("utf-8")("replace").decode(data)
    damaged = as_utf8.count("\ufffd")
    non_ascii = len(as_utf8) - len(as_utf8.encode("ascii", "ignore"))
    # A few damaged bytes do not make a UTF-8 file something else.
    return "utf-8" if damaged <= non_ascii / 4 else _code_page(data)


def _code_page(data: bytes) -> str:
    if not WORD_IN_OTHER_SCRIPT.search(data):
        # A few accents are too little for statistics.
        return "cp1250" if CENTRAL_EUROPEAN_LETTER.search(data) else WESTERN
    from charset_normalizer import from_bytes  # Slow to import and rarely needed.

    # Only the words count: among a log's digits they would vanish.
    words = b" ".join(dict.fromkeys(NON_ASCII_PHRASE.findall(data)))[:EVIDENCE_BYTES]
    best = from_bytes(b" ".join([words] * REPEATS), cp_isolation=OTHER_SCRIPTS).best()
    return best.encoding if best else WESTERN


def read_text(path: Path, max_bytes: int) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if len(data) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes:,} bytes. Is it the right file?")
    # The line end shows that a last byte such as é is not the start of a UTF-8 character.
    return data.decode(detect_encoding(data + b"\n"), errors="replace")


def read_json(path: Path, max_bytes: int, kind: str, remedy: str) -> Any:
    """`kind` is what the file should be, such as "a replay reference"."""
    try:
        return json.loads(read_text(path, max_bytes))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not {kind} ({error}). {remedy}") from error
