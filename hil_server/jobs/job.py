"""What is run, and what comes back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

Progress = Callable[[float], None]  # Called with the share that is done.


@dataclass(frozen=True)
class Job:
    """A call that gives the same result anywhere.

    An argument that is a `Parcel` arrives as its file's name. A function with a parameter `progress` is
    given a `Progress` there.
    """

    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    label: str = ""  # Names it in messages.


class JobWarning(UserWarning):
    """Raised with `warnings.warn` in a job, it is kept beside the result."""


@dataclass(frozen=True)
class Finished:
    result: Any = None
    failure: str | None = None  # Why there is no result.
    warnings: tuple[str, ...] = ()


News = tuple[int, float | Finished] | None  # A job's number with its share done or its end, or no news.
