"""What the user can say about a log where its content does not."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer


def _flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(
        name, metavar=metavar, help=text, show_default=False, rich_help_panel="Reading the log"
    )


@dataclass(frozen=True)
class LogOptions:
    """What to tell `read_log` where a file leaves it open. Each field is optional.

    A column is given by its name, or by its number from 1 as text. `time_unit` is s, ms, us, ns, min, h or
    days, `speed_unit` is kmh, mph, mps or knots, and `fuel_type` is petrol or diesel. `drive` picks one of
    several, from 1, and a gap of over `max_gap_s` ends one. `read_log` refuses a wrong value.
    """

    time_column: Annotated[str | None, _flag("--time-column", "COLUMN", "Column with the time.")] = None
    time_unit: Annotated[
        str | None, _flag("--time-unit", "UNIT", "Of a time that is a number: s, ms, us, ns, min, h or days.")
    ] = None
    speed_column: Annotated[
        str | None, _flag("--speed-column", "COLUMN", "Column or PID with the car's speed.")
    ] = None
    speed_unit: Annotated[str | None, _flag("--speed-unit", "UNIT", "kmh, mph, mps or knots.")] = None
    lat_column: Annotated[str | None, _flag("--lat-column", "COLUMN", "Column with the latitude.")] = None
    lon_column: Annotated[str | None, _flag("--lon-column", "COLUMN", "Column with the longitude.")] = None
    drive: Annotated[
        int | None,
        _flag("--drive", "N", "Which of several drives in the file, from 1. Default: the longest."),
    ] = None
    max_gap_s: Annotated[
        float | None, _flag("--max-gap", "SECONDS", "A longer gap in the log ends a drive. Default: 600.")
    ] = None
    fuel_type: Annotated[
        str | None, _flag("--fuel-type", "FUEL", "petrol or diesel, if the log does not say.")
    ] = None
