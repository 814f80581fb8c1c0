"""Gives every command that reads a log the same flags."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, get_type_hints

from obd_client.logs.options import LogOptions

ResultT = TypeVar("ResultT")


def with_log_options(command: Callable[..., ResultT]) -> Callable[..., ResultT]:
    """Replaces a typer command's parameter `log_options: LogOptions` by a flag for each field."""
    signature = inspect.signature(command, eval_str=True)
    if "log_options" not in signature.parameters:
        raise TypeError(f"{command.__name__} has no parameter log_options")
    flags = get_type_hints(LogOptions, include_extras=True)
    parameters = [each for each in signature.parameters.values() if each.name != "log_options"]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in flags.items()
    ]

    @functools.wraps(command)
    def with_flags(*args: Any, **kwargs: Any) -> ResultT:
        options = LogOptions(**{name: kwargs.pop(name, None) for name in flags})
        return command(*args, log_options=options, **kwargs)

    with_flags.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_flags
