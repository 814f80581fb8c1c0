"""A recording as tables."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from pandas import DataFrame

from hil_server.advice.advisors import has_name, split_choice
from hil_server.analysis import tables
from hil_server.analysis.caveats import recording_caveats
from hil_server.analysis.effect.estimate import estimate_effect
from hil_server.analysis.effect.seeds import MAX_SEEDS
from hil_server.api.arguments import FileName
from hil_server.recording.reader import Recording
from hil_server.replay.summary import summary_of
from obd_client.errors import InputError

Result = TypeVar("Result")


class Run:
    """A recording, as `replay`, `simulate` and `open_recording` return it.

    Each table is a pandas DataFrame that is read when it is first asked for, and then kept. Reading raises
    `InputError` if the file is damaged or gone. docs/python.md lists the columns.

    Attributes:
        path: The recording's file.
        scenario: All of the scenario's keys, as a dict.
    """

    def __init__(self, path: Path, summary: dict[str, Any] | None = None) -> None:
        self.path, self._summary = path, summary
        with Recording(path) as recording:
            self.scenario: dict[str, Any] = recording.scenario.model_dump()

    def __repr__(self) -> str:
        return f"<Run {self.scenario['name']!r} in {self.path}>"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `hil replay --json` prints."""
        return self._summary or self._read(lambda each: summary_of(each, recording_caveats(each)))

    @cached_property
    def cars(self) -> DataFrame:
        """A row for each real car and step."""
        return self._read(tables.cars)

    @cached_property
    def figures(self) -> DataFrame:
        """The fleet, a row for each advice round."""
        return self._read(tables.figures)

    @cached_property
    def samples(self) -> DataFrame:
        """A row for each sample that a real car sent."""
        return self._read(tables.samples)

    @cached_property
    def events(self) -> DataFrame:
        """A row for each event, such as a switch of the advice or a lost car."""
        return self._read(tables.events)

    @cached_property
    def vehicles(self) -> DataFrame:
        """A row for each virtual vehicle and advice round."""
        return self._read(tables.vehicles)

    @cached_property
    def consumption(self) -> DataFrame:
        """A row for each real car: what it measured, beside the models."""
        return self._read(tables.consumption)

    def effect(self, seeds: int | None = None, algorithm: str | None = None) -> dict[str, Any]:
        """Replays the run with and without the advice, to find its effect on the virtual cars.

        Args:
            seeds: How many pairs of replays. By default 1 to 5, by the run's size.
            algorithm: The "FILE.py:CLASS" that made this run. Without it, your own advisor gets one seed.

        Returns:
            The effect's keys of `hil report --json`, such as `effect_pct`, and `warnings`.

        Raises:
            InputError: An argument is wrong, or the advisor does not load.
        """
        if seeds is not None and seeds not in range(MAX_SEEDS + 1):
            raise InputError(f"seeds: {seeds!r} is no whole number from 0 to {MAX_SEEDS}. Try 5.")
        with Recording(self.path) as recording:
            effect = estimate_effect(recording, seeds and int(seeds), _file_of(recording, algorithm))
            return {**effect.result(), "warnings": recording_caveats(recording) + effect.caveats}

    def _read(self, read: Callable[[Recording], Result]) -> Result:
        with Recording(self.path) as recording:
            return read(recording)


def open_recording(path: FileName) -> Run:
    """Returns the `Run` in a recording's file, with no replay. Raises `InputError` if the file is none."""
    return Run(Path(path).expanduser().absolute())


def _file_of(recording: Recording, algorithm: str | None) -> str | None:
    _, advisor = split_choice(algorithm)
    if algorithm is not None and (not isinstance(advisor, str) or not has_name(advisor, recording.advisor)):
        raise InputError(
            f"algorithm: {algorithm!r} is not the FILE.py:CLASS that made this run. Leave it out."
        )
    return advisor if isinstance(advisor, str) else None
