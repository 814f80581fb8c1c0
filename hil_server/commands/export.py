"""`hil export`."""

from pathlib import Path
from typing import Annotated

import typer

from hil_server.analysis.caveats import recording_caveats
from hil_server.analysis.export import MARKS, WRITERS, Format
from hil_server.commands.options import RecordingArgument
from hil_server.recording.derived_files import refuse_to_replace, replacing
from hil_server.recording.reader import Recording
from obd_client.console import JsonFlag, print_result, progress, stderr
from obd_client.errors import InputError

SUFFIXES: dict[Format, str] = {"csv": ".csv", "gpx": ".gpx", "fcd": ".fcd.xml"}
FORMAT_OF_SUFFIX: dict[str, Format] = {".csv": "csv", ".gpx": "gpx", ".xml": "fcd", ".fcd": "fcd"}
ROW_WORDS: dict[Format, str] = {"csv": "rows", "gpx": "track points", "fcd": "vehicle positions"}


def _targets(recording: Path, output: Path | None, format: Format | None) -> dict[Format, Path]:
    if output is None or output.is_dir():
        # Not plain NAME.csv: that is often the log which the recording was made from.
        base = (output or recording.parent) / f"{recording.stem}.export"
    elif named := format or FORMAT_OF_SUFFIX.get(output.suffix.lower()):
        return {named: output}
    elif output.suffix or output.exists():
        raise InputError(
            f"{output}: its name tells no format. End it in .csv, .gpx or .xml, or add --format."
        )
    else:
        base = output
    return {each: Path(f"{base}{suffix}") for each, suffix in SUFFIXES.items() if format in (None, each)}


def _check_car(recording: Recording, wanted: str) -> None:
    seen = set()
    for _, car in recording.cars():
        if car.id == wanted:
            return
        seen.add(car.id)
    remedy = f"Give --car one of: {', '.join(map(repr, sorted(seen)))}" if seen else "Leave out --car"
    raise InputError(f"{recording.path}: has no real car {wanted!r}. {remedy}.")


def export_command(
    source: RecordingArgument,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Default: beside the recording.")
    ] = None,
    format: Annotated[
        Format | None, typer.Option(help="Default: by the output's suffix, or else all three.")
    ] = None,
    car: Annotated[str | None, typer.Option(metavar="NAME", help="Of the real cars, only this one.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a recording as CSV, GPX or SUMO floating car data."""
    files, lines = [], []
    with Recording(source) as recording:
        targets = _targets(source, output, format)
        for each, path in targets.items():
            refuse_to_replace(path, source, mark=MARKS[each])
        if car is not None:
            _check_car(recording, car)
        warnings = recording_caveats(recording)
        for each, path in targets.items():
            with replacing(path) as file, progress(f"Writing {path.name}") as report:
                rows = WRITERS[each](recording, file, car, report)
            files.append({"format": each, "path": str(path), "rows": rows})
            lines.append(f"Wrote {path}: {rows:,} {ROW_WORDS[each]}.")
            if each == "gpx" and not rows:
                warnings.append("No real car had a position, so the GPX file has no track.")
    for warning in warnings:
        stderr.print(f"Warning: {warning}")
    print_result({"files": files, "warnings": warnings}, "\n".join(lines), as_json)
