"""Reads a recording, which may be a stranger's, may have been cut short, or may still be growing."""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any, NamedTuple, Self, TypeVar

from pydantic import FiniteFloat, TypeAdapter

from hil_server.core.car_frame import CarFrame
from hil_server.core.frame import Advised, Event, FleetFigures, Snapshot, Vehicle
from hil_server.core.inputs import ACTION, Action, Arrival, SetDriver
from hil_server.recording import format
from hil_server.scenario.loading import Setup
from hil_server.settings import Scenario
from obd_client.errors import InputError
from sumo_net.road import open_map
from sumo_net.street_map import RoadData

SQLITE_MAGIC = b"SQLite format 3\x00"
MAX_RECORDING_BYTES = 20_000_000_000
MAX_ROAD_BYTES = 500_000_000
CHUNK_ROWS = 2000  # Each query locks out the writer, so each is short.

Record = TypeVar("Record")


class StepTime(NamedTuple):
    tick_ms: FiniteFloat
    overrun: bool


_ARRIVAL, _CAR, _FIGURES = TypeAdapter(Arrival), TypeAdapter(CarFrame), TypeAdapter(FleetFigures)
_EVENT, _STEP_TIME, _ROAD = TypeAdapter(Event), TypeAdapter(StepTime), TypeAdapter(RoadData)
_VEHICLE, _VERSIONS = TypeAdapter(Vehicle), TypeAdapter(dict[str, str])


def is_recording(path: Path) -> bool:
    """Asks SQLite, because closing a descriptor of our own would drop this process's locks on the file."""
    with suppress(OSError):
        if not path.is_file() or path.stat().st_size < len(SQLITE_MAGIC):
            return False
        try:
            with closing(_connect(path, "ro&immutable=1")) as database:  # This waits for no writer.
                database.execute("PRAGMA user_version")
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_NOTADB:
                return error.sqlite_errorcode != sqlite3.SQLITE_CANTOPEN
            with path.open("rb") as file:  # Nobody can have it locked, but it may be a damaged one.
                return file.read(len(SQLITE_MAGIC)) == SQLITE_MAGIC
        return True
    return False


def sqlite_uri(path: PurePath) -> str:
    """SQLite refuses the `file://server/share` of a Windows network path, and wants four slashes."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    database = sqlite3.connect(f"{sqlite_uri(path.resolve())}?mode={mode}", uri=True, check_same_thread=False)
    database.execute("PRAGMA trusted_schema=OFF")
    return database


class Recording:
    def __init__(self, path: Path) -> None:
        self.path = path
        if not is_recording(path):
            cause = "is not a recording" if path.exists() else "does not exist"
            raise InputError(f"{path}: {cause}. Name a file written by `hil serve` or `hil replay --record`.")
        if path.stat().st_size > MAX_RECORDING_BYTES:
            raise InputError(f"{path}: is above the limit of {MAX_RECORDING_BYTES:,} bytes for a recording.")
        with self._damage("header"):
            if path.with_name(f"{path.name}-journal").exists():
                # The writer died within a commit. Only a connection that may write can undo that half.
                with suppress(sqlite3.Error), closing(_connect(path, "rw")) as database:
                    database.execute("PRAGMA user_version")
            self._database = _connect(path, "ro")
            try:
                self._read_header()
            except BaseException:
                self._database.close()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    @property
    def duration_s(self) -> float:
        return self.time_of(max(self.steps - 1, 0))

    def time_of(self, step: int) -> float:
        return round(step * self.scenario.step_s, 3)

    @cached_property
    def setup(self) -> Setup:
        with self._damage("road"):
            [(packed,)] = self._database.execute("SELECT value FROM meta WHERE key = 'road'")
            data = _ROAD.validate_json(zlib.decompressobj().decompress(packed, MAX_ROAD_BYTES))
        return Setup.checked(self.scenario.model_dump(), open_map(data, str(self.path)), self.path)

    def arrivals(self) -> Iterator[tuple[int | None, Arrival]]:
        with self._damage("samples"):
            for step, row in self._rows("samples"):
                yield step, _ARRIVAL.validate_python({**row, "sample": row})

    def actions(self) -> Iterator[tuple[int, Action]]:
        with self._damage("actions"):
            for step, row in self._rows("actions"):
                yield int(step), ACTION.validate_json(row["json"])

    def cars(self) -> Iterator[tuple[int, CarFrame]]:
        return self._records("cars", _CAR)

    def figures(self) -> list[FleetFigures]:
        rounds = [figures for _, figures in self._records("figures", _FIGURES)]
        return (
            format.with_totals(rounds, self.scenario.advice.interval_s) if self.format_version < 3 else rounds
        )

    def events(self) -> list[Event]:
        return [event for _, event in self._records("events", _EVENT)]

    def vehicles(self) -> list[Vehicle]:
        """Of a scenario's own traffic. The cars that a session inserts have only their numbers."""
        return [vehicle for _, vehicle in self._records("vehicles", _VEHICLE)]

    def advised(self) -> Iterator[tuple[int, Advised]]:
        with self._damage("advice"):
            for step, row in self._rows("advised", chunk_rows=20):
                yield int(step), format.unpack_advised(row)

    @cached_property
    def drivers(self) -> dict[str, str]:
        """By car. The last name that the operator gave counts for the whole run."""
        names = {car.id: car.driver or "" for car in self.scenario.cars}
        with self._damage("actions"):
            named = self._database.execute("""SELECT json FROM actions WHERE json LIKE '{"type":"driver"%'""")
            for (text,) in named.fetchall():
                action = SetDriver.model_validate_json(text)
                names[action.id] = action.name
        return {car: name for car, name in names.items() if name}

    def step_times(self) -> list[StepTime]:
        return [time for _, time in self._records("steps", _STEP_TIME)]

    def snapshots(self) -> Iterator[tuple[int, Snapshot]]:
        with self._damage("snapshots"):
            for step, row in self._rows("snapshots", chunk_rows=20):
                yield int(step), format.unpack_snapshot(row)

    def cars_at(self, step: int) -> list[CarFrame]:
        with self._damage("cars"):
            return [_CAR.validate_python(row) for row in self._newest_rows("cars", step, exact=True)]

    def figures_at(self, step: int) -> FleetFigures:
        with self._damage("figures"):
            return _FIGURES.validate_python(next(iter(self._newest_rows("figures", step)), {}))

    def snapshot_at(self, step: int) -> tuple[int, Snapshot]:
        """The newest that is not later, and its step."""
        with self._damage("snapshots"):
            row, *_ = self._newest_rows("snapshots", step) or [{"step": step, "data": b""}]
            return int(row["step"]), format.unpack_snapshot(row)

    def _read_header(self) -> None:
        query = self._database.execute
        [(application,)], [(version,)] = query("PRAGMA application_id"), query("PRAGMA user_version")
        if application != format.APPLICATION_ID:
            raise InputError(f"{self.path}: is an SQLite file, but not a recording. Check the name.")
        if version not in format.TABLES_OF_VERSION:
            raise InputError(
                f"{self.path}: has recording format {version}, and this release reads up to "
                f"{format.FORMAT_VERSION}. Upgrade sumo-hil."
            )
        self.format_version: int = version
        self._tables = format.TABLES_OF_VERSION[version]
        # A view or a computed column in a table's place could make any query run for ever.
        stored = {sql for (sql,) in query("SELECT sql FROM sqlite_schema")}
        if not stored >= {
            statement.strip() for statement in format.schema(self._tables).split(";") if statement
        }:
            raise ValueError("its tables are not those of a recording")
        meta = dict(query("SELECT key, value FROM meta WHERE key != 'road'"))
        self.scenario = Scenario.model_validate_json(meta["scenario"])
        self.versions = _VERSIONS.validate_json(meta["versions"])
        self.started_at = datetime.fromisoformat(meta["started_at"]) if "started_at" in meta else None
        self.advisor = str(meta["advisor"]) if "advisor" in meta else None  # None: the scenario's algorithm.
        self.ending = str(meta["ending"]) if "ending" in meta else None  # None: running, or killed.
        [(self.steps,)] = query("SELECT count(*) FROM steps")

    def _records(self, table: str, adapter: TypeAdapter[Record]) -> Iterator[tuple[int, Record]]:
        with self._damage(table):
            for step, row in self._rows(table):
                yield int(step), adapter.validate_python(row)

    def _rows(self, table: str, chunk_rows: int = CHUNK_ROWS) -> Iterator[tuple[Any, dict[str, Any]]]:
        """Up to the last step that the file had when it was opened."""
        query, last_rowid = f"SELECT rowid, * FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT ?", 0
        while table in self._tables and (
            chunk := self._database.execute(query, (last_rowid, chunk_rows)).fetchall()
        ):
            for last_rowid, step, *values in chunk:  # noqa: B007
                if step is None or 0 <= step < max(self.steps, 1):
                    yield step, self._named(table, values)

    def _newest_rows(self, table: str, step: int, exact: bool = False) -> list[dict[str, Any]]:
        wanted = "?" if exact else f"(SELECT max(step) FROM {table} WHERE step <= ?)"
        rows = self._database.execute(f"SELECT * FROM {table} WHERE step = {wanted} LIMIT 100", (step,))
        return [{"step": found, **self._named(table, values)} for found, *values in rows.fetchall()]

    def _named(self, table: str, values: list[Any]) -> dict[str, Any]:
        if any(isinstance(value, float) and not abs(value) <= 1e15 for value in values):
            raise ValueError("a number is out of range")
        return dict(zip(self._tables[table], values, strict=True))

    @contextmanager
    def _damage(self, part: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError, TypeError, KeyError, OverflowError, zlib.error) as error:
            cause = " ".join(str(error).splitlines()[:3])[:200]
            raise InputError(
                f"{self.path}: is damaged in its {part} ({cause}). Use another copy, or try "
                "`sqlite3 FILE .recover`."
            ) from error
