"""What both commands share: results on stdout, all else on stderr, and errors without a traceback."""

import io
import json
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from obd_client.errors import InputError

EXIT_COMPARISON_FAILED = 1
EXIT_BAD_INPUT = 2

JsonFlag = Annotated[bool, typer.Option("--json", help="One JSON object on stdout, all else on stderr.")]

# Markup is off because file and car names are the user's text.
stderr = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_result(result: Mapping[str, object], text: str, as_json: bool) -> None:
    if as_json:
        stderr.print(text)
    print(json.dumps(result, allow_nan=False) if as_json else text, flush=True)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the share done. Without a terminal, slow work prints every tenth."""
    with Progress(console=stderr, transient=True, disable=not stderr.is_terminal) as bar:
        task = bar.add_task(label.replace("[", r"\["), total=1.0)
        tenths_shown = 0

        def report(share: float) -> None:
            nonlocal tenths_shown
            bar.update(task, completed=share)
            if bar.disable and int(share * 10) > tenths_shown and (bar.tasks[0].elapsed or 0) > 5:
                tenths_shown = int(share * 10)
                stderr.print(f"{label}: {share:.0%}")

        yield report


def run_command(app: typer.Typer) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A terminal without UTF-8 still gets the numbers.
    try:
        app()
    except InputError as error:
        stderr.print(f"Error: {error}")
        sys.exit(EXIT_BAD_INPUT)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        stderr.print(f"Error: {place}{error.strerror or error}. Check the path, its rights and free space.")
        sys.exit(EXIT_BAD_INPUT)
