"""A sweep's cells: one advisor and one value of each factor, checked before anything runs."""

import hashlib
import json
import math
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from itertools import permutations
from pathlib import Path
from typing import Any

import cloudpickle

from hil_server.advice.advisors import OwnAdvisor, advisor_name, split_choice
from hil_server.analysis.effect.seeds import MAX_SEEDS, SEED_LIMIT
from hil_server.analysis.stretches import SETTLE_S
from hil_server.demo.closed_loop import flat_out_setup
from hil_server.demo.driver import Driver
from hil_server.demo.town import TOWN_KEYS, town_map
from hil_server.jobs.parcel import Parcel, advisor_parcel
from hil_server.scenario.loading import Keys, Setup, overlay, with_its_files
from hil_server.sweeps.factors import Factors, Values, combinations, with_values, words_for
from obd_client.errors import InputError
from obd_client.files.settings import read_toml, suggest
from sumo_net.from_line.bundled import default_circuit
from sumo_net.street_map import RoadData, StreetMap

DEFAULT_SEEDS = 5
MAX_PAIRS = 100_000  # Cells times seeds.
DRIVER_PREFIX = "driver."
# With every core busy, the live limit on an advisor's time would make results depend on luck.
DEFAULTS: Keys = {"advice": {"start_s": 0, "time_limit_s": 30}}


@dataclass(frozen=True)
class Request:
    scenario: Path | None = None
    changes: Keys = field(default_factory=dict)
    algorithms: Sequence[OwnAdvisor] = ()  # Without any, the scenario's.
    factors: Factors = field(default_factory=dict)
    seeds: int = DEFAULT_SEEDS
    driver: Driver | None = None
    town: bool = False


@dataclass(frozen=True, eq=False)
class SentRoad:
    data: RoadData

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(asdict(self.data)).encode()).hexdigest()


@dataclass(frozen=True, eq=False)
class Unkept:
    """An advisor with no file. Nothing tells whether it has changed, so its runs are never reused."""

    advisor: OwnAdvisor
    digest: str = field(default_factory=secrets.token_hex)


@dataclass(frozen=True, eq=False)
class Base:
    """The scenario with its files read. There are several if a factor chooses among files."""

    values: Values
    keys: Keys
    map: StreetMap

    @cached_property
    def road(self) -> SentRoad:
        return SentRoad(self.map.data)


@dataclass(frozen=True, eq=False)
class Cell:
    advisor: str  # Its name.
    values: Values
    base: Base
    setup: Setup
    own: Parcel | Unkept | None
    driver: Driver | None
    seeds: list[int]
    notes: list[str]  # What was changed so that it can run.

    @property
    def name(self) -> str:
        return ", ".join([self.advisor, *words_for(self.values)])


def cells_of(request: Request) -> list[Cell]:
    """Raises `InputError` for the first cell that cannot run, with its values."""
    _check(request)
    of_files = {key: values for key, values in request.factors.items() if _names_files(key)}
    bases = [_base(request, values) for values in combinations(of_files)]
    cells = []
    for name, built_in, own in _advisors(request.algorithms):
        for values in combinations(request.factors):
            base = next(each for each in bases if all(values[key] == each.values[key] for key in of_files))
            try:
                cells.append(_cell(request, base, name, built_in, own, values))
            except InputError as error:
                place = ", ".join(filter(None, [name, *words_for(values)]))
                raise InputError(f"With {place}: {error}" if place else str(error)) from error
    return cells


def _check(request: Request) -> None:
    if not isinstance(request.seeds, int) or not 1 <= request.seeds <= MAX_SEEDS:
        raise InputError(f"seeds: {request.seeds!r} is no whole number from 1 to {MAX_SEEDS}. Try 5.")
    if request.town and request.scenario is not None:
        raise InputError(f"--town brings its own scenario. Leave out either the flag or {request.scenario}.")
    if request.algorithms and "advice.algorithm" in request.factors:
        raise InputError("--vary advice.algorithm: --algorithm chooses the advisor too. Use one of them.")
    for key, other in permutations(request.factors, 2):
        if other.startswith(f"{key}."):
            raise InputError(f"--vary {other}: is part of {key}, which is varied too. Vary one of them.")
    pairs = math.prod(map(len, request.factors.values())) * max(len(request.algorithms), 1) * request.seeds
    if pairs > MAX_PAIRS:
        raise InputError(f"The sweep has {pairs:,} runs, and the most is {MAX_PAIRS:,}. Vary less.")


def _names_files(key: str) -> bool:
    table, *rest = key.split(".")
    return table == "road" or (table == "cost_models" and len(rest) < 2)


def _base(request: Request, values: Values) -> Base:
    keys = TOWN_KEYS if request.town else read_toml(request.scenario) if request.scenario else {}
    keys = with_values(overlay(keys, request.changes), values)
    keys, road = with_its_files(keys, request.scenario or Path("scenario"))
    keys.pop("road", None)
    return Base(values, keys, road or (town_map() if request.town else default_circuit()))


def _advisors(algorithms: Sequence[OwnAdvisor]) -> Iterator[tuple[str | None, Keys, str | Unkept | None]]:
    """Each has a name of its own, and is either the keys of a built-in one or the user's own."""
    names: list[str] = []
    for algorithm in algorithms:
        built_in, own = split_choice(algorithm)
        names.append(name := advisor_name(own) or str(algorithm))
        if (count := names.count(name)) > 1:
            name = f"{name} ({count})"
        try:
            cloudpickle.dumps(own)
        except Exception as error:  # It is the user's code.
            raise InputError(f"{name}: cannot be sent to a worker ({error}). Give its class.") from error
        yield name, built_in, own if own is None or isinstance(own, str) else Unkept(own)
    if not algorithms:
        yield None, {}, None


def _cell(
    request: Request, base: Base, name: str | None, built_in: Keys, own: str | Unkept | None, values: Values
) -> Cell:
    driver = _driver(request.driver, values)
    varied = {k: v for k, v in values.items() if not k.startswith(DRIVER_PREFIX) and k not in base.values}
    cars: Keys = {"cars": base.keys.get("cars") or [{"id": "car1"}]}
    keys = with_values(overlay(overlay(DEFAULTS, cars | base.keys), built_in), varied)
    if isinstance(keys["cars"], list):
        keys["cars"] = (keys["cars"] or cars["cars"])[: driver is not None]
    keys = overlay(keys, {"advice": {"alternate_laps": None, "alternate_minutes": None}})
    setup, notes = flat_out_setup(keys, base.map, request.scenario or "scenario", driver), []
    scenario = setup.scenario
    start_s, duration_s = scenario.advice.start_s, float(scenario.duration_s)
    if start_s == "manual" or (start_s > 0 and start_s + SETTLE_S >= duration_s):
        if "advice.start_s" in values:
            raise InputError(f"the advice would not be on for long in {duration_s:g} s. Start it earlier.")
        notes.append(
            f"advice.start_s is {start_s}, too late for {duration_s:g} s, so the advice starts at 0."
        )
        setup = setup.changed({"advice": {"start_s": 0}}, request.scenario or "scenario")
    if not own and any(key.startswith("advice.options") for key in values):
        notes.append("advice.options are for your own advisor, so they do not change a built-in one.")
    sent = (
        advisor_parcel(own, scenario.advice.options.values()) or Unkept(own) if isinstance(own, str) else own
    )
    seeds = [(scenario.seed + offset) % SEED_LIMIT for offset in range(request.seeds)]
    return Cell(name or scenario.advice.algorithm, values, base, setup, sent, driver, seeds, notes)


def _driver(driver: Driver | None, values: Values) -> Driver | None:
    """Varying one of its fields puts a driver in the loop."""
    changes: dict[str, Any] = {
        key.removeprefix(DRIVER_PREFIX): value
        for key, value in values.items()
        if key.startswith(DRIVER_PREFIX)
    }
    known = [each.name for each in fields(Driver)]
    for name in changes.keys() - known:
        raise InputError(f"driver.{name}: is not known. {suggest(name, known)}")
    return replace(driver or Driver(), **changes) if changes else driver
