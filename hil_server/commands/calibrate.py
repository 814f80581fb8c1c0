"""`hil calibrate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from hil_server.analysis.calibration.calibration import Calibration, calibrate
from hil_server.analysis.calibration.drives import read_drives
from hil_server.analysis.calibration.model_file import model_of, model_toml, refuse_to_replace_other_files
from hil_server.analysis.calibration.picture import PICTURE_MARK, picture_png
from hil_server.recording.derived_files import refuse_to_replace, replacing
from obd_client.console import JsonFlag, print_result, progress, stderr
from obd_client.errors import InputError
from obd_client.logs import LogOptions
from obd_client.logs.flags import with_log_options

MUCH_LEFT_OUT_PCT = 10.0


@with_log_options
def calibrate_command(
    sources: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Logs or recordings of one car.")],
    log_options: LogOptions,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="The cost model. Its picture goes beside it."),
    ] = Path("car.toml"),
    car: Annotated[
        str | None, typer.Option(metavar="ID", help="Which car, in a recording of several.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a car's own cost curve to its measured fuel or battery power."""
    if output.is_dir():
        output /= "car.toml"
    picture = output.with_name(f"{output.stem}.curve.png")
    refuse_to_replace(output, *sources)
    refuse_to_replace(picture, *sources, mark=PICTURE_MARK)
    refuse_to_replace_other_files(output)
    drives, warnings, logged_s = read_drives(sources, car, log_options)
    with progress("Fitting") as report:
        calibration = calibrate(drives, report)
    used_s = float(calibration.intervals.duration_s.sum())
    left_out_s = max(logged_s - used_s, 0.0)
    left_out_pct = 100 * left_out_s / (used_s + left_out_s)
    use = {"used_s": round(used_s), "left_out_s": round(left_out_s), "left_out_pct": round(left_out_pct, 1)}
    left_out = f"{left_out_s / 60:.1f} of {(used_s + left_out_s) / 60:.1f} min ({left_out_pct:.0f} %)"
    if left_out_pct > MUCH_LEFT_OUT_PCT:
        warnings.append(
            f"The fit left out {left_out}, where speed or consumption is missing, has gaps or is a spike. "
            "`hil inspect` shows what each log holds."
        )
    warnings += calibration.warnings()
    for warning in warnings:
        stderr.print(f"Warning: {warning}")
    if refusal := calibration.refusal:
        # An older model keeps the picture that belongs to it.
        if not output.exists():
            _write_picture(calibration, picture)
            refusal += f" {picture} shows what was driven."
        if as_json:
            unknown = dict.fromkeys(("optimum_kmh", "optimum_range_kmh", "held_out_error_pct", "path"))
            print(json.dumps({**unknown, **use, "warnings": [*warnings, refusal]}))
        raise InputError(f"{', '.join(drive.name for drive in drives)}: no model was written. {refusal}")
    with replacing(output) as file:
        file.write(model_toml(calibration))
    _write_picture(calibration, picture)
    result = {
        "path": str(output),
        "picture": str(picture),
        **_result(calibration),
        **use,
        "warnings": warnings,
    }
    print_result(result, f"{_text(calibration, left_out)}\nWrote {output} and {picture}.", as_json)


def _write_picture(calibration: Calibration, path: Path) -> None:
    with replacing(path) as file:
        file.buffer.write(picture_png(calibration))


def _result(calibration: Calibration) -> dict[str, object]:
    return {
        "optimum_kmh": round(calibration.curve.optimum_kmh, 1),
        "optimum_range_kmh": list(calibration.optimum_range_kmh),
        "held_out_error_pct": round(calibration.held_out_error_pct, 1),
        "held_out": [
            {"name": part.name, "error_pct": round(part.error_pct, 1)} for part in calibration.held_out
        ],
        "uses_grade": calibration.curve.form.grade,
    }


def _text(calibration: Calibration, left_out: str) -> str:
    optimum_kmh, (low_kmh, high_kmh) = calibration.curve.optimum_kmh, calibration.optimum_range_kmh
    cost = model_of(calibration).cost_model().cost(optimum_kmh)
    sources = dict.fromkeys(drive.totals.source_text or "" for drive in calibration.drives)
    if calibration.curve.form.grade:
        grade = "Grade is allowed for."
    elif calibration.intervals.climbing_w_per_kg.any():
        grade = "Grade is left out, as the altitude does not improve the fit."
    else:
        grade = "The road is taken to be level."
    return "\n".join(
        [
            f"Optimum: {optimum_kmh:.0f} km/h (range {low_kmh:.0f} to {high_kmh:.0f}), "
            f"at {cost:.0f} {calibration.cost_unit}.",
            f"From {calibration.intervals.duration_s.sum() / 60:.0f} min of {'; '.join(sources)}. {grade}",
            f"Left out for gaps, spikes or missing readings: {left_out}.",
            f"On data held back from the fit, it explains {100 * calibration.explained:.0f} % of the "
            "variation, and the total is off by:",
            *(f"  {part.error_pct:+5.1f} %  {part.name}" for part in calibration.held_out),
        ]
    )
