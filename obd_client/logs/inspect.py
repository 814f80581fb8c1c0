"""`hil inspect`: what was read from a log, from which columns, in which units."""

from pathlib import Path
from typing import Annotated

import typer

from obd_client.console import JsonFlag, print_result, progress
from obd_client.logs.flags import with_log_options
from obd_client.logs.options import LogOptions
from obd_client.logs.reader import read_log


@with_log_options
def inspect_command(
    path: Annotated[Path, typer.Argument(metavar="LOG", help="A recorded drive, in any supported format.")],
    as_json: JsonFlag = False,
    *,
    log_options: LogOptions,
) -> None:
    """Show what is read from a drive log, from which columns and in which units."""
    with progress(f"Reading {path.name}") as on_progress:
        log = read_log(path, log_options, on_progress)
    result = {
        "format": log.format,
        "samples": len(log.samples),
        "started_at": log.started_at.isoformat() if log.started_at else None,
        "duration_s": round(log.duration_s, 3),
        "max_speed_kmh": round(log.max_speed_kmh, 2),
        "distance_km": round(log.distance_km, 3),
        "has_position": log.has_position,
        "columns": log.columns,
        "warnings": log.warnings,
    }
    fixes = sum(sample.position is not None for sample in log.samples)
    facts = {
        "Format": log.format,
        "Start": log.started_at.isoformat(" ", "seconds") if log.started_at else "not stated",
        "Duration": f"{log.duration_s:,.1f} s",
        "Distance": f"{log.distance_km:,.2f} km",
        "Top speed": f"{log.max_speed_kmh:.1f} km/h",
        "Samples": f"{len(log.samples):,}, of which {fixes:,} with a position",
    }
    lines = [f"{name:<10} {value}" for name, value in facts.items()]
    lines += ["Read from", *(f"  {role:<10} {origin}" for role, origin in log.columns.items())]
    lines += [f"Warning: {warning}" for warning in log.warnings]
    print_result(result, "\n".join(lines), as_json)
