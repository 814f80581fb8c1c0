"""Advisors: traffic in, a speed for each vehicle out."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, get_args

from hil_server.advice.advisors.own_process import AdvisorProcess
from hil_server.advice.advisors.traffic import Advisor
from hil_server.advice.advisors.users_code import Guarded, checked_spec
from hil_server.settings import AdviceSettings, BuiltInAlgorithm

# The user's own: FILE.py:CLASS, MODULE:CLASS, a class or an object. Never taken from a stored file.
OwnAdvisor = str | type | Advisor


def split_choice(algorithm: OwnAdvisor | None) -> tuple[dict[str, Any], OwnAdvisor | None]:
    """A built-in algorithm's name as scenario keys, or else the user's own advisor."""
    if isinstance(algorithm, str) and algorithm in get_args(BuiltInAlgorithm):
        return {"advice": {"algorithm": algorithm}}, None
    return {}, checked_spec(algorithm) if isinstance(algorithm, str) else algorithm


def advisor_name(advisor: OwnAdvisor | None) -> str | None:
    """As a recording keeps it."""
    if advisor is None:
        return None
    if isinstance(advisor, str):
        source, _, name = advisor.rpartition(":")
        return f"{Path(source).name}:{name}".encode(errors="replace").decode()
    kind = advisor if isinstance(advisor, type) else type(advisor)
    return str(getattr(advisor, "recorded_name", kind.__name__))


def has_name(advisor: str, recorded: str | None) -> bool:
    """A recording that was made with a class or an object names only the class."""
    return recorded in (advisor_name(advisor), advisor.rpartition(":")[2])


@contextmanager
def running(advisor: OwnAdvisor, settings: AdviceSettings, real_time: bool) -> Iterator[Advisor]:
    """What this yields answers with an array of usable speeds, or raises `AdvisorFailure`."""
    if isinstance(advisor, str):
        spec = checked_spec(advisor)
        with closing(AdvisorProcess(spec, settings.options, settings.time_limit_s, real_time)) as process:
            yield process
    else:
        yield Guarded(advisor, settings.options)
