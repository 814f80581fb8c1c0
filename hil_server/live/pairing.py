"""Who may do what: the operator's, the viewers' and each car's secret, kept across restarts."""

import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field, ValidationError

from hil_server.live.shared_file import locked, write_privately
from hil_server.settings import CarSettings
from obd_client.console import stderr
from obd_client.errors import InputError
from obd_client.files.text import read_text

Role = Literal["operator", "viewer"]
SECRET_BYTES = 16
NOT_STORED = {"added": {"__all__": {"driver"}}}  # Version 1 has no such key, and a driver is named for a run.
MAX_FILE_BYTES = 1_000_000


def _new_secret() -> str:
    return secrets.token_hex(SECRET_BYTES)


Secret = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{16,128}$")]


class _Stored(BaseModel):
    version: Literal[1] = 1
    operator: Secret = Field(default_factory=_new_secret)
    viewer: Secret = Field(default_factory=_new_secret)
    cars: dict[str, Secret] = {}
    added: list[CarSettings] = []  # Cars that the operator added to the scenario's.


def _same(offered: str, secret: str) -> bool:
    return secrets.compare_digest(offered.encode(errors="replace"), secret.encode())


class Pairing:
    """Other servers may share the file. So each change is made to the file as it then is, under a lock."""

    def __init__(self, path: Path, scenario_cars: list[CarSettings]) -> None:
        self._path = path
        self._stored = self._read() or _Stored()
        self._saved = dict(self._stored.cars)  # The secrets that the file is known to have held.
        self.cars = {car.id: car for car in scenario_cars}
        for car in self._stored.added:
            self.cars.setdefault(car.id, car)
        unpaired = {car_id: _new_secret() for car_id in self.cars if car_id not in self._stored.cars}
        if unpaired or not {"operator", "viewer"} <= self._stored.model_fields_set:

            def pair(stored: _Stored) -> None:
                stored.cars = unpaired | stored.cars

            saved = self._change(pair)
            if saved is not None:
                self._stored = saved  # A server that started at the same moment may have been first.
                self._saved = dict(saved.cars)
                self.cars = {car_id: car for car_id, car in self.cars.items() if car_id in saved.cars}

    def secret_of_role(self, role: Role) -> str:
        return self._stored.operator if role == "operator" else self._stored.viewer

    def secret_of_car(self, car_id: str) -> str:
        return self._stored.cars[car_id]

    def role_of(self, offered: str) -> Role | None:
        operator, viewer = _same(offered, self._stored.operator), _same(offered, self._stored.viewer)
        return "operator" if operator else "viewer" if viewer else None

    def car_of(self, offered: str) -> CarSettings | None:
        """Compares with every secret, so the time taken tells nothing."""
        matches = [car for car_id, car in self.cars.items() if _same(offered, self._stored.cars[car_id])]
        return matches[0] if matches else None

    def add(self, car: CarSettings) -> None:
        secret = _new_secret()

        def pair(stored: _Stored) -> None:
            stored.cars[car.id] = secret
            stored.added = [*(other for other in stored.added if other.id != car.id), car]

        self.cars[car.id] = car
        if self._change(pair) is not None:
            self._saved[car.id] = secret

    def revoke(self, car_id: str) -> None:
        secret = self._stored.cars[car_id]

        def unpair(stored: _Stored) -> None:
            if stored.cars.get(car_id) == secret:
                del stored.cars[car_id]
                stored.added = [car for car in stored.added if car.id != car_id]

        del self.cars[car_id]
        self._saved.pop(car_id, None)
        self._change(unpair)

    def revoked_elsewhere(self) -> list[str]:
        """The cars here whose secret has left the file."""
        with suppress(InputError, OSError):
            if (stored := self._read()) is not None:
                gone = [car_id for car_id, secret in self._saved.items() if stored.cars.get(car_id) != secret]
                return [car_id for car_id in gone if car_id in self.cars]
        return []

    def _read(self) -> _Stored | None:
        try:
            exists = self._path.exists()
            return _Stored.model_validate_json(read_text(self._path, MAX_FILE_BYTES)) if exists else None
        except ValidationError as error:
            # The error's own text would quote secrets.
            place = ".".join(map(str, error.errors()[0]["loc"])) or "its start"
            raise InputError(
                f"{self._path}: is not a secrets file of this release (see {place}). Name another with "
                "--secrets, or delete it and pair every phone again."
            ) from None

    def _change(self, change: Callable[[_Stored], None]) -> _Stored | None:
        """In memory, and in the file. Returns what was saved."""
        change(self._stored)
        try:
            with locked(self._path):
                stored = self._read() or self._stored
                change(stored)
                write_privately(self._path, stored.model_dump_json(indent=2, exclude=NOT_STORED))
                return stored
        except (OSError, InputError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is damaged"
            stderr.print(
                f"Warning: {self._path}: cannot be written ({cause}). After a restart, new cars must be "
                "paired again and revoked ones revoked again. Name a writable file with --secrets."
            )
            return None
