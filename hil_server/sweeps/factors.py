"""The keys that a sweep varies."""

import json
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from itertools import product
from typing import Any

from hil_server.scenario.loading import Keys
from obd_client.errors import InputError

Factors = Mapping[str, Sequence[Any]]  # By dotted key.
Values = dict[str, Any]  # One for each factor.

_TOKEN = re.compile(r"""\"(?:\\.|[^"])*"|'[^']*'|.""", re.DOTALL)


def parse_factors(texts: Iterable[str]) -> Factors:
    """Each is KEY=A,B,C, with values as in TOML. A word needs no quotes."""
    factors = {}
    for text in texts:
        key, _, listed = (part.strip() for part in text.partition("="))
        pieces = [piece.strip() for piece in _pieces(listed)]
        if not key or not all(pieces):
            raise InputError(f"--vary {text}: write KEY=A,B,C, as in fleet.compliance=0.5,1.")
        if key in factors:
            raise InputError(f"--vary {key}: is given twice. List all its values in one.")
        factors[key] = list(map(_value, pieces))
    return factors


def _pieces(listed: str) -> Iterator[str]:
    """Split at the commas that are outside brackets and quotes."""
    piece, depth = "", 0
    for token in _TOKEN.findall(listed):
        depth += (token in "[{") - (token in "]}")
        if token == "," and depth == 0:
            yield piece
            piece = ""
        else:
            piece += token
    yield piece


def _value(text: str) -> Any:
    with suppress(ValueError):  # Dates stay words.
        return json.loads(json.dumps(tomllib.loads(f"value = {text}")["value"], default=lambda _: text))
    for read in (json.loads, float):  # These also take null, and .5.
        with suppress(ValueError):
            return read(text)
    return text


def plain_factors(factors: Mapping[str, Any]) -> Factors:
    """From Python, where values may be NumPy's, or a range. One that is listed twice counts once."""
    plain = {}
    for key, values in factors.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"vary: {key}: give a list of values, not {values!r}.")
        try:
            listed = json.loads(json.dumps(list(values), allow_nan=False, default=lambda each: each.tolist()))
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(f"vary: {key}: has a value that no scenario can hold. Correct it.") from error
        if not listed:
            raise InputError(f"vary: {key}: has no values. Give at least one.")
        plain[key] = [value for place, value in enumerate(listed) if value not in listed[:place]]
    return plain


def combinations(factors: Factors) -> list[Values]:
    return [dict(zip(factors, values, strict=True)) for values in product(*factors.values())]


def with_values(keys: Keys, values: Values) -> Keys:
    """Sets each dotted key, and leaves the rest of its table alone. In a list, a number names the entry."""
    keys = deepcopy(keys)
    for key, value in values.items():
        *path, last = key.split(".")
        table: Any = keys
        try:
            for name in path:
                table = table[int(name)] if isinstance(table, list) else table.setdefault(name, {})
            table[int(last) if isinstance(table, list) else last] = value
        except (AttributeError, IndexError, TypeError, ValueError):
            raise InputError(f"--vary {key}: the scenario has no such key. See docs/scenario.md.") from None
    return keys


def text_of(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def words_for(values: Values) -> list[str]:
    return [f"{key}={text_of(value)}" for key, value in values.items()]
