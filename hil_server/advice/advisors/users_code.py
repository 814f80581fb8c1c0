"""Loads and calls a user's advisor. Whatever goes wrong there is told with the user's file and line."""

import importlib
import importlib.machinery
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from hil_server.advice.advisors.traffic import Advisor, AdvisorFailure, Traffic
from hil_server.arrays import Floats
from obd_client.errors import InputError
from obd_client.files.settings import suggest

MAX_CAUSE_CHARACTERS = 300


class Place(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{Path(self.file).name}, line {self.line}"  # The folder would only leak into recordings.


def is_file(source: str) -> bool:
    return source.lower().endswith(".py")


def checked_spec(spec: str) -> str:
    """FILE.py:CLASS or MODULE:CLASS, with a file's path made absolute."""
    source, _, name = spec.rpartition(":")
    if not name.isidentifier() or not (is_file(source) or all(map(str.isidentifier, source.split(".")))):
        raise InputError(
            f"--algorithm: {spec!r} is not known. Give newton, paper, eco, or your class as FILE.py:CLASS."
        )
    if not is_file(source):
        return spec
    if not (path := Path(source).expanduser()).is_file():
        raise InputError(f"--algorithm: {source} does not exist. Check the path.")
    return f"{path.absolute()}:{name}"


def place_of(advisor: object) -> Place:
    """Where its `advise` begins."""
    code = getattr(inspect.unwrap(getattr(advisor, "advise", print)), "__code__", None)
    return Place(code.co_filename, code.co_firstlineno) if code else Place(type(advisor).__name__, 1)


def _described(error: BaseException, home: Place) -> str:
    """At the innermost line in the user's own folder: a library's line would not help."""
    places = [Place(frame.filename, frame.lineno or 1) for frame in traceback.extract_tb(error.__traceback__)]
    cause = str(error)
    if isinstance(error, SyntaxError) and error.filename:
        places, cause = [*places, Place(error.filename, error.lineno or 1)], error.msg
    own = [place for place in places if Path(place.file).parent == Path(home.file).parent]
    text = " ".join(f"{type(error).__name__}: {cause}".split()).rstrip(":.")[:MAX_CAUSE_CHARACTERS]
    return f"{own[-1] if own else home}: {text}".encode(errors="replace").decode()


def _imported(source: str) -> ModuleType:
    sys.path.insert(0, str(Path(source).parent if is_file(source) else Path.cwd()))
    if not is_file(source):
        return importlib.import_module(source)
    # Under a name of its own, or a file called random.py would take a library's place.
    loader = importlib.machinery.SourceFileLoader("hil_advisor", source)
    module = importlib.util.module_from_spec(
        importlib.machinery.ModuleSpec(loader.name, loader, origin=source)
    )
    module.__file__ = source
    sys.modules[loader.name] = module
    exec(loader.source_to_code(Path(source).read_bytes(), source), vars(module))  # No stale .pyc.
    return module


def load_class(spec: str) -> type:
    source, _, name = spec.rpartition(":")
    try:
        module = _imported(source)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{source}.".startswith(f"{error.name}."):
            raise InputError(f"--algorithm: there is no module {source!r}. For a file, add .py.") from error
        raise InputError(f"{_described(error, Place(source, 1))}. Correct that line.") from error
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if name not in classes:
        advisors = [key for key, value in classes.items() if hasattr(value, "advise")]
        hint = suggest(name, advisors) if advisors else "Define one with a method advise(self, traffic)."
        raise InputError(f"{source}: has no class {name!r}. {hint}")
    return classes[name]


class Guarded:
    """A user's advisor in this process. `advise` gives usable speeds, or raises `AdvisorFailure`."""

    def __init__(self, advisor: Advisor | type, options: Mapping[str, object]) -> None:
        if not callable(getattr(advisor, "advise", None)):
            name = getattr(advisor, "__name__", type(advisor).__name__)
            raise InputError(f"{name}: is no advisor. Give it a method advise(self, traffic).")
        self.place = place_of(advisor)
        try:
            self._advisor: Advisor = advisor(**options) if isinstance(advisor, type) else advisor
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{_described(error, self.place)}. Correct the class, or the scenario's [advice.options], "
                "which are its keyword arguments."
            ) from error

    def advise(self, traffic: Traffic) -> Floats:
        try:
            answer = self._advisor.advise(traffic)
        except AdvisorFailure:
            raise
        except (Exception, SystemExit) as error:
            raise AdvisorFailure(_described(error, self.place)) from error
        try:
            return _speeds_kmh(answer, len(traffic))
        except ValueError as error:
            raise AdvisorFailure(f"{self.place}: advise returned {error}") from error


def _speeds_kmh(answer: Any, vehicles: int) -> Floats:
    try:
        given = np.ma.filled(np.ma.asarray(answer).astype(np.float64), np.nan)
        numeric = answer is not None and np.asarray(answer).dtype.kind in "fiuO"
    except Exception:  # Its conversion is the user's code too.
        numeric = False
    if not numeric:
        raise ValueError(
            ("None" if answer is None else f"a {type(answer).__name__}") + ", not speeds in km/h"
        )
    if given.shape not in ((), (vehicles,)):
        raise ValueError(f"an array of shape {given.shape}, not a speed for each of {vehicles} vehicles")
    if (wrong := np.isinf(given) | (given < 0)).any():
        raise ValueError(f"the speed {given[wrong][0]:g}. For no advice, return NaN")
    return np.array(np.broadcast_to(given, vehicles))
