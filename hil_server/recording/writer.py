"""Writes a recording on its own thread, so that a slow or full disk never holds up a drive."""

import json
import math
import platform
import sqlite3
import threading
import zlib
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import asdict, fields
from datetime import UTC, datetime
from importlib.metadata import version
from operator import attrgetter
from pathlib import Path
from typing import Self

from hil_server.core.frame import Event, Frame
from hil_server.core.inputs import Arrival, Input
from hil_server.recording import format
from hil_server.scenario.loading import Setup
from obd_client.errors import InputError

COMMIT_EVERY_S = 0.4
SNAPSHOT_CARS_PER_ROUND = 1000  # A larger fleet is stored less often, which holds the file to 60 MB an hour.
# While the disk fails, rows wait in memory. Past this many, the kinds that a replay can rebuild are dropped.
MAX_WAITING_ROWS = 200_000
MAX_WAITING_SNAPSHOTS = 600
BUSY_WAIT_S = 2.0

Row = tuple[object, ...]
_ARRIVAL_FIELDS = {field.name for field in fields(Arrival)}
_sample_row = attrgetter(*(c if c in _ARRIVAL_FIELDS else f"sample.{c}" for c in format.TABLES["samples"]))
_car_row, _figure_row, _event_row, _vehicle_row = (
    attrgetter(*format.TABLES[table]) for table in ("cars", "figures", "events", "vehicles")
)


def software_versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("sumo-hil", "eclipse-sumo", "numpy")}
    return packages | {"python": platform.python_version()}


def _claim(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(exist_ok=False)
    except FileExistsError as error:
        raise InputError(f"{path}: exists, and a recording never overwrites. Choose another name.") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be created ({error.strerror}). Record somewhere else.") from error


def _connect(path: Path) -> sqlite3.Connection:
    try:
        return sqlite3.connect(path, BUSY_WAIT_S, isolation_level=None, check_same_thread=False)
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be opened ({error}). Record somewhere else.") from error


def _refuse_to_wait(status: int, *_: int) -> None:
    if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):  # A backup would try again for ever.
        raise sqlite3.OperationalError("database is locked")


def _insert(database: sqlite3.Connection, table: str, rows: Iterable[Row]) -> None:
    """Each row starts with its rowid, or None for the next free one."""
    columns = ("rowid", "step", *format.TABLES[table])
    marks = ", ".join("?" * len(columns))
    database.executemany(f"INSERT OR REPLACE INTO {table} ({', '.join(columns)}) VALUES ({marks})", rows)


def append_unused(path: Path, arrivals: Iterable[Arrival]) -> None:
    """To a recording whose writer has gone."""
    try:
        with closing(sqlite3.connect(path, BUSY_WAIT_S)) as database, database:
            _insert(database, "samples", ((None, None, *_sample_row(arrival)) for arrival in arrivals))
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be added to ({error}). Check its rights and free space.") from error


class Recorder:
    """The rollback journal keeps all committed data in the one file, so that copying it is enough."""

    def __init__(self, path: Path, setup: Setup, advisor: str | None = None) -> None:
        """`advisor` names the user's own, if one takes the place of the scenario's algorithm."""
        _claim(path)
        self.path = path
        self.failure: str | None = None
        self._database = _connect(path)
        self._stored = dict.fromkeys(format.TABLES, 0)
        self._meta: dict[str, object] = {
            "scenario": setup.scenario.model_dump_json(),
            "road": zlib.compress(json.dumps(asdict(setup.map.data)).encode()),
            "seed": setup.scenario.seed,
            "versions": json.dumps(software_versions()),
        }
        if advisor is not None:
            self._meta["advisor"] = advisor
        self._rows: dict[str, list[Row]] = {table: [] for table in format.TABLES}
        self._lock = threading.Lock()
        self._committing = threading.Lock()
        self._closing = threading.Event()
        self.commit()
        self._thread = self._start_committing()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        self.close("finished" if error_type is None else "interrupted")
        if self.failure and error_type is None:
            raise InputError(f"{self.path}: is incomplete ({self.failure}). Free some space and run again.")

    @property
    def is_idle(self) -> bool:
        """Whether all that was added is on disk."""
        return not self._meta and not any(self._rows.values())

    @property
    def holds_a_drive_back(self) -> bool:
        return bool(self._rows["samples"] or self._rows["steps"])

    def waiting_rows(self, table: str) -> int:
        return len(self._rows[table])

    def add(self, frame: Frame, used: Sequence[Input], tick_ms: float = 0.0, overrun: bool = False) -> None:
        step = frame.step
        with self._lock:
            rows = self._rows
            if step == 0:
                self._meta["started_at"] = datetime.now(UTC).isoformat(timespec="milliseconds")
            self._add_inputs(step, used)
            rows["steps"].append((step, round(tick_ms, 3), overrun))
            rows["events"] += [(step, *_event_row(event)) for event in frame.events]
            rows["vehicles"] += [(step, *_vehicle_row(vehicle)) for vehicle in frame.entered]
            if frame.advised is not None:
                rows["advised"].append((step, *format.pack_advised(frame.advised)))
            if not self.failure or len(rows["cars"]) < MAX_WAITING_ROWS:
                rows["cars"] += [(step, *_car_row(car)) for car in frame.cars]
            if frame.round is not None and frame.snapshot is not None:
                rows["figures"].append((step, *_figure_row(frame.figures)))
                every = max(1, math.ceil(len(frame.snapshot.numbers) / SNAPSHOT_CARS_PER_ROUND))
                room = not self.failure or len(rows["snapshots"]) < MAX_WAITING_SNAPSHOTS
                if frame.round % every == 0 and room:
                    rows["snapshots"].append((step, *format.pack_snapshot(frame.snapshot)))

    def add_unused(self, arrivals: Iterable[Arrival]) -> None:
        with self._lock:
            self._add_inputs(None, arrivals)

    def name_advisor(self, advisor: str) -> None:
        with self._lock:
            self._meta["advisor"] = advisor

    def add_event(self, step: int, event: Event) -> None:
        """For what happens around the session, such as its worker's death."""
        with self._lock:
            self._rows["events"].append((step, *_event_row(event)))

    def end(self, ending: str) -> None:
        """Says on disk how the session ended. Unused samples may still be added."""
        with self._lock:
            self._meta["ending"] = ending
        self.commit()

    def close(self, ending: str | None = None) -> None:
        if ending is not None:
            self.end(ending)
        self._closing.set()
        self._thread.join()
        self.commit()
        self._database.close()

    def reopen(self) -> None:
        """After `close`, for samples that come late."""
        self._database = _connect(self.path)
        self._closing.clear()
        self._thread = self._start_committing()

    def move_to(self, path: Path) -> None:
        """Goes on in a whole copy, for when this disk takes no more. Raises InputError if that fails."""
        with self._committing:
            _claim(path)
            own, failure, self._database = self._database, self.failure, _connect(path)
            try:
                own.backup(self._database, progress=_refuse_to_wait)
                self._commit_waiting_rows()
            except sqlite3.Error as error:
                self.failure = str(error)
            if self.failure:
                self._database.close()
                self._database, self.failure, cause = own, failure, self.failure
                raise InputError(f"{path}: cannot be written ({cause}). Free some space.")
            own.close()
            self.path = path

    def commit(self) -> None:
        """At once. `failure` then says whether it worked."""
        with self._committing:
            self._commit_waiting_rows()

    def _add_inputs(self, step: int | None, used: Iterable[Input]) -> None:
        for item in used:
            if isinstance(item, Arrival):
                self._rows["samples"].append((step, *_sample_row(item)))
            else:
                self._rows["actions"].append((step, item.model_dump_json()))

    def _start_committing(self) -> threading.Thread:
        def keep_committing() -> None:
            while not self._closing.wait(COMMIT_EVERY_S):
                self.commit()

        thread = threading.Thread(target=keep_committing, name="recorder", daemon=True)
        thread.start()
        return thread

    def _commit_waiting_rows(self) -> None:
        """Rows leave memory only once they are on disk, so a disk that recovers loses none."""
        with self._lock:
            meta, batch = dict(self._meta), {table: rows[:] for table, rows in self._rows.items() if rows}
        if not meta and not batch:
            return
        try:
            self._write(meta, batch)
        except sqlite3.Error as error:
            self.failure = str(error)
            return
        self.failure = None
        with self._lock:
            self._meta = {key: value for key, value in self._meta.items() if key not in meta}
            for table, rows in batch.items():
                del self._rows[table][: len(rows)]
                self._stored[table] += len(rows)

    def _write(self, meta: dict[str, object], batch: dict[str, list[Row]]) -> None:
        """A commit can reach the disk and still fail. With fixed rowids, its repeat stores nothing twice."""
        with self._database as database:
            if database.execute("PRAGMA user_version").fetchall() != [(0,)]:
                database.execute("BEGIN IMMEDIATE")
            else:
                database.executescript(f"BEGIN IMMEDIATE; {format.MARKS} {format.schema(format.TABLES)}")
            database.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", meta.items())
            for table, rows in batch.items():
                numbered = enumerate(rows, self._stored[table] + 1)
                _insert(database, table, ((rowid, *row) for rowid, row in numbered))
