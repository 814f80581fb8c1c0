"""The operator's speed bounds on disk, so that a restart does not lift a cap."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from hil_server.core.inputs import SetBounds
from hil_server.live.shared_file import locked, write_privately
from hil_server.settings import Scenario
from obd_client.console import stderr
from obd_client.errors import InputError
from obd_client.files.text import read_text

MAX_FILE_BYTES = 1_000_000


class _Override(BaseModel):
    planned: SetBounds
    chosen: SetBounds


class _Stored(BaseModel):
    version: Literal[1] = 1
    scenarios: dict[str, _Override] = {}  # By name.


class KeptBounds:
    def __init__(self, path: Path, scenario: Scenario) -> None:
        self._path, self._name = path, scenario.name
        self.planned = SetBounds(min_kmh=scenario.advice.min_kmh, max_kmh=scenario.advice.max_kmh)
        self.current = self.planned
        if (kept := self._read().scenarios.get(self._name)) is not None:
            # Bounds that were edited in the scenario since count, but they lift no cap.
            max_kmh = min(kept.chosen.max_kmh, self.planned.max_kmh)
            edited = SetBounds(min_kmh=min(self.planned.min_kmh, max_kmh), max_kmh=max_kmh)
            self.current = kept.chosen if kept.planned == self.planned else edited

    def set(self, bounds: SetBounds) -> None:
        if bounds == self.current:
            return
        self.current = bounds
        try:
            with locked(self._path):
                stored = self._read()
                stored.scenarios[self._name] = _Override(planned=self.planned, chosen=bounds)
                if bounds == self.planned:
                    del stored.scenarios[self._name]
                write_privately(self._path, stored.model_dump_json(indent=2))
        except (OSError, InputError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is damaged"
            stderr.print(
                f"Warning: {self._path}: cannot be written ({cause}). After a restart, set the bounds again."
            )

    def _read(self) -> _Stored:
        try:
            exists = self._path.exists()
            return _Stored.model_validate_json(read_text(self._path, MAX_FILE_BYTES)) if exists else _Stored()
        except ValidationError:
            raise InputError(
                f"{self._path}: should hold the operator's speed bounds, and is damaged or of a newer "
                "release. Delete it, and set the bounds again."
            ) from None
