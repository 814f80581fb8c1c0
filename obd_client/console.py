"""What both commands share: results on stdout, all else on stderr, and errors without a traceback."""

import io
import json
import re
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import PurePath
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress

from obd_client.errors import InputError

EXIT_COMPARISON_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_BY_SIGNAL = 128  # Plus the signal's number, as shells report it.
# Control characters, marks that reverse text, bytes that were not UTF-8, and what XML cannot hold.
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
UNDECODED_BYTES = 0xDC00  # Python adds this to each byte of a file name that it cannot decode.

JsonFlag = Annotated[bool, typer.Option("--json", help="One JSON object on stdout, all else on stderr.")]


def printable(text: str, keep: str = "") -> str:
    """With escapes such as \\x1b for all that a terminal would obey or XML cannot hold, but for `keep`."""

    def escape(found: re.Match[str]) -> str:
        code = ord(found[0])
        code -= UNDECODED_BYTES if 0 <= code - UNDECODED_BYTES <= 0xFF else 0
        escaped = r"\n" if found[0] == "\n" else rf"\x{code:02x}" if code <= 0xFF else rf"\u{code:04x}"
        return found[0] if found[0] in keep else escaped

    return UNPRINTABLE.sub(escape, text)


def _for_terminal(text: str) -> str:
    """A line end is ours, unless it stands in a name that the user gave."""
    for word in sys.argv[1:]:
        for name in (PurePath(part).stem for part in PurePath(word).parts):
            if "\n" in name and name.strip():
                text = text.replace(name, printable(name))
    return printable(text, keep="\n\t")


class SafeConsole(Console):
    def print(self, *objects: Any, **options: Any) -> None:
        with suppress(OSError):  # A log on a full disk must not end a drive.
            super().print(*(_for_terminal(o) if isinstance(o, str) else o for o in objects), **options)


# Markup is off because file and car names are the user's text.
stderr = SafeConsole(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_result(result: Mapping[str, object], text: str, as_json: bool) -> None:
    if as_json:
        stderr.print(text)
    print(json.dumps(result, allow_nan=False) if as_json else _for_terminal(text), flush=True)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the share done. Without a terminal, slow work prints every tenth."""
    bar = Progress(console=stderr, transient=True, disable=not stderr.is_terminal)
    with nullcontext() if bar.disable else bar:  # An older rich ends even a disabled one with an empty line.
        task = bar.add_task(printable(label).replace("[", r"\["), total=1.0)
        tenths_shown = 0

        def report(share: float) -> None:
            nonlocal tenths_shown
            bar.update(task, completed=share)
            if bar.disable and int(share * 10) > tenths_shown and (bar.tasks[0].elapsed or 0) > 5:
                tenths_shown = int(share * 10)
                stderr.print(f"{label}: {share:.0%}")

        yield report


def _print_version(asked: bool) -> None:
    if asked:
        for distribution in ("sumo-hil", "sumo-hil-car"):
            with suppress(PackageNotFoundError):
                print(distribution, version(distribution))
                raise typer.Exit
        raise InputError("sumo-hil is not installed, so it has no version. See docs/install.md.")


def new_app(summary: str, **options: Any) -> typer.Typer:
    """With --version. Its help is plain, because the boxed one shows each flag as taking a `<bool>`."""
    app = typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"max_content_width": 110},
        **options,
    )

    @app.callback()
    def before_any_command(
        _: Annotated[
            bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
        ] = False,
    ) -> None:
        pass

    return app


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """By default these would end the process on the spot, and leave drafts and temporary folders."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    fatal = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]  # Not under nohup.
    for number in fatal:
        signal.signal(number, lambda caught, _: sys.exit(EXIT_BY_SIGNAL + caught))
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def run_command(app: typer.Typer) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A terminal without UTF-8 still gets the numbers.
    try:
        with _unwinding_on_signals():
            app()
    except InputError as error:
        stderr.print(f"Error: {error}")
        sys.exit(EXIT_BAD_INPUT)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        stderr.print(f"Error: {place}{error.strerror or error}. Check the path, its rights and free space.")
        sys.exit(EXIT_BAD_INPUT)
