"""A session that a script steps."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any, Self, TypeVar

from numpy.typing import ArrayLike
from pydantic import TypeAdapter, ValidationError

from hil_server.advice.advisors import OwnAdvisor, advisor_name
from hil_server.advice.advisors.traffic import Traffic
from hil_server.api.arguments import FileName, ScenarioChoice, path_of, settings_of
from hil_server.api.scripted import Scripted
from hil_server.core import inputs, session
from hil_server.core.frame import Frame
from hil_server.recording.writer import Recorder
from hil_server.replay.recorded_advice import SCRIPT
from hil_server.scenario.loading import Keys, load_setup
from obd_client.errors import InputError
from obd_client.files.settings import describe, suggest
from obd_client.sample import Sample

Checked = TypeVar("Checked")
_SAMPLE = TypeAdapter(Sample)


class Session:
    """A session that you step yourself. Use it in `with`, or call `close`.

    Args:
        scenario: A scenario's file, or its keys as a dict. By default the paper's 30-car run.
        algorithm: A built-in advisor's name, "FILE.py:CLASS", or an advisor's class or object.
        changes: Keys that count over the scenario's, as in {"seed": 2}.
        record: A new file for the recording. Without it, nothing is recorded.
        sumo_output: A folder for SUMO's own tripinfo and summary files.

    Raises:
        InputError: A file, a key or the advisor cannot be used, or `record` exists.
    """

    def __init__(
        self,
        scenario: ScenarioChoice = None,
        algorithm: OwnAdvisor | None = None,
        *,
        changes: Mapping[str, Any] | None = None,
        record: FileName | None = None,
        sumo_output: FileName | None = None,
    ) -> None:
        file, keys, advisor = settings_of(scenario, changes, algorithm)
        self._setup = load_setup(file, overrides=keys)
        self._waiting: list[inputs.Input] = []
        self._recorder: Recorder | None = None
        self._scripted: Scripted | None = None
        self._closed = False
        with ExitStack() as stack:
            self._session = stack.enter_context(
                session.Session(self._setup, advisor=advisor, sumo_output=path_of(sumo_output))
            )
            if record is not None:
                recorder = Recorder(Path(record).expanduser(), self._setup, advisor_name(advisor))
                self._recorder = stack.enter_context(recorder)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._closed = True
        self._stack.__exit__(*error)

    def close(self) -> None:
        """Ends SUMO and the recording, if not yet done. Raises `InputError` if the recording is not whole."""
        self.__exit__(None, None, None)

    @property
    def t_s(self) -> float:
        """The time of the coming step."""
        return self._session.t_s

    @property
    def traffic(self) -> Traffic:
        """What an advisor would be given now. It is read anew each time. Raises `InputError` once closed."""
        self._check_open()
        return self._session.traffic()

    def place(self, along_m: float) -> tuple[float, float, float]:
        """Returns latitude, longitude and heading at a distance along the route, for a driver of your own.

        Raises `InputError` if the scenario has no fixed route.
        """
        if (road := self._setup.road) is None:
            raise InputError(
                "This needs a scenario with a fixed route, and this one roams. Make one without --roam."
            )
        x_m, y_m, heading_deg = road.route.pose(along_m)
        return *road.projection.to_lat_lon(x_m, y_m), heading_deg

    def send(self, sample: Sample, car: str | None = None) -> None:
        """Hands the coming step a sample of a real car.

        Args:
            sample: Its `t_s` is on the session's clock.
            car: The car's id. By default the scenario's first.

        Raises:
            InputError: There is no such car, a value is out of range, or the sample is from the future.
        """
        ids = [settings.id for settings in self._setup.scenario.cars]
        if not ids or (car is not None and car not in ids):
            hint = suggest(car or "", ids) if ids else "Add one under [[cars]]."
            raise InputError(f"The scenario has no real car {car or ''!r}. {hint}")
        checked = _checked(_SAMPLE, {field.name: getattr(sample, field.name) for field in fields(sample)})
        if checked.t_s > self.t_s + self._setup.scenario.step_s:  # It would pass for fresh until then.
            raise InputError(
                f"t_s: {checked.t_s:g} is ahead of the session, which is at {self.t_s:g} s. "
                "Time each sample with session.t_s."
            )
        self._waiting.append(inputs.Arrival(car or ids[0], "client", checked, checked.t_s, self.t_s))

    def control(self, type: str, **values: object) -> None:
        """Hands the coming step one of the operator's controls, as control("bounds", min_kmh=20, max_kmh=50).

        Raises `InputError` if docs/api.md lists no such `type`, or a value is wrong.
        """
        self._waiting.append(_checked(inputs.CONTROL, {"type": type, **values}))

    def step(self, advice_kmh: ArrayLike | None = None) -> Frame:
        """Moves the session on by `step_s`, using all that was sent since the step before.

        Args:
            advice_kmh: A speed for each vehicle of `traffic`, or one for all; NaN for none. It acts from the
                next advice round until you give another, and is bounded and recorded like an advisor's. The
                first one switches the advice on, and takes the algorithm's place for good.

        Returns:
            The `Frame`. Its `last` is true from `duration_s` on, or after the control "stop". Stepping beyond
            that goes on as before, and is recorded and counted. To start anew, make another `Session`.

        Raises:
            InputError: `advice_kmh` is unusable, the session is closed, or SUMO has stopped.
        """
        self._check_open()
        if advice_kmh is not None:
            self._advise(advice_kmh)
        used, self._waiting = self._waiting, []
        frame = self._session.step(used)
        if self._recorder:
            self._recorder.add(frame, used)
        return frame

    def _check_open(self) -> None:
        if self._closed:
            raise InputError("The session is closed. Make a new one.")

    def _advise(self, advice_kmh: ArrayLike) -> None:
        scripted = self._scripted or Scripted()
        scripted.take(advice_kmh, self._session.traffic)
        if self._scripted is None:
            self._scripted = scripted
            self._session.hand_over(scripted)
            self._waiting.insert(0, inputs.SwitchAdvice(on=True))
            if self._recorder:
                self._recorder.name_advisor(SCRIPT)


def _checked(adapter: TypeAdapter[Checked], values: Keys) -> Checked:
    try:
        return adapter.validate_python(values)
    except ValidationError as error:
        raise InputError(describe(error)) from error
