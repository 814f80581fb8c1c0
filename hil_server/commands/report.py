"""`hil report`."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from hil_server.advice.advisors import has_name
from hil_server.analysis.effect.seeds import MAX_SEEDS
from hil_server.analysis.report.findings import Findings
from hil_server.analysis.report.page import PAGE_MARK, render_comparison, render_report
from hil_server.analysis.report.runs import COLUMNS, Run, csv_of, differences, means_by
from hil_server.commands.options import SchedulerOption, SumoOutputOption, own_advisor
from hil_server.recording.derived_files import refuse_to_replace, replacing
from hil_server.recording.format import SUFFIX
from hil_server.recording.reader import Recording, is_recording
from obd_client.console import JsonFlag, print_result, printable, progress, stderr
from obd_client.errors import InputError

COMPARISON_NAME = "comparison.report.html"

_Written = tuple[Mapping[str, object], list[str], list[str]]  # The JSON, the lines to print, and warnings.


@dataclass(frozen=True)
class _Reporter:
    seeds: int | None
    algorithms: list[str]
    scheduler: str | None
    sumo_output: Path | None

    def findings(self, recording: Recording, advisors: list[str], label: str = "") -> Findings:
        advisor = next((each for each in advisors if has_name(each, recording.advisor)), None)
        with progress(f"Reading and replaying {printable(recording.path.name)}{label}") as report:
            return Findings.of(recording, self.seeds, advisor, report, self.scheduler, self.sumo_output)


def _advisors(algorithms: list[str], recorded: set[str | None]) -> list[str]:
    """A report is about the advice that was given. Another algorithm makes another run."""
    advisors = []
    for algorithm in algorithms:
        advisor = own_advisor(algorithm)
        if advisor is None or not any(has_name(advisor, name) for name in recorded):
            names = " or ".join(sorted(map(printable, filter(None, recorded))))
            remedy = f"Name {names}" if names else "Leave it out"
            raise InputError(
                f"--algorithm {algorithm}: is for your own advisor that made a recording, and this one made "
                f"none of them. {remedy}, or make a new recording with `hil replay --algorithm ... --record`."
            )
        advisors.append(advisor)
    return advisors


def _report_one(source: Path, output: Path | None, reporter: _Reporter) -> _Written:
    with Recording(source) as recording:
        if output is None or output.is_dir():
            output = (output or source.parent) / f"{source.stem}.report.html"
        refuse_to_replace(output, source, mark=PAGE_MARK)
        findings = reporter.findings(recording, _advisors(reporter.algorithms, {recording.advisor}))
        page = render_report(recording, findings)
    with replacing(output) as file:
        file.write(page)
    lines = [findings.effect.verdict]
    if findings.cars and not findings.effect.missing:
        lines.append("The real car drives the same in both replays, and is left out.")
    lines += [f"{car.id}: {car.study.verdict}" for car in findings.cars if car.study]
    if reporter.sumo_output and findings.effect.missing:
        findings.caveats.append(f"{reporter.sumo_output}: got no files from SUMO, as nothing was replayed.")
    return {"path": str(output), **findings.result()}, [*lines, f"Wrote {output}."], findings.caveats


def _recordings_in(sources: list[Path]) -> tuple[dict[Path, str | None], list[str]]:
    """Each once, with its advisor. In a folder, one that cannot be read does not hold up the others."""
    found: dict[Path, tuple[Path, str | None]] = {}
    warnings = []
    for source in sources:
        files = sorted(path for path in source.iterdir() if path.is_file()) if source.is_dir() else []
        paths = [path for path in files if path.suffix == SUFFIX or is_recording(path)]
        if source.is_dir() and not paths:
            raise InputError(
                f"{source}: holds no recordings. Name the folder that `hil serve` recorded into."
            )
        for path in paths or [source]:
            try:
                with Recording(path) as recording:
                    found.setdefault(path.resolve(), (path, recording.advisor))
            except InputError as error:
                if path == source:
                    raise
                warnings.append(f"Left out {error}")
    return dict(found.values()), warnings


def _comparison_paths(sources: list[Path], output: Path | None) -> tuple[Path, Path]:
    if output is None or output.is_dir():
        output = (output or (sources[0] if sources[0].is_dir() else sources[0].parent)) / COMPARISON_NAME
    table = output.with_suffix(".csv")
    page = output.with_suffix(".html") if output.suffix.lower() == ".csv" else output
    refuse_to_replace(page, *sources, mark=PAGE_MARK)
    refuse_to_replace(table, *sources, mark=",".join(COLUMNS[:3]))
    return page, table


def _compare(sources: list[Path], output: Path | None, reporter: _Reporter) -> _Written:
    if reporter.sumo_output:
        raise InputError("--sumo-output: takes the replays of one recording. Name only one.")
    advisor_of, warnings = _recordings_in(sources)
    page, table = _comparison_paths(sources, output)
    advisors = _advisors(reporter.algorithms, set(advisor_of.values()))
    stems, runs = Counter(path.stem for path in advisor_of), []
    for number, path in enumerate(advisor_of, 1):
        try:
            with Recording(path) as recording:
                findings = reporter.findings(recording, advisors, f" ({number} of {len(advisor_of)})")
                runs.append(Run.of(path.stem if stems[path.stem] == 1 else str(path), recording, findings))
        except InputError as error:
            if path in sources:
                raise
            warnings.append(f"Left out {error}")
    if not runs:
        raise InputError(f"No recording could be read. {warnings[0]}")
    warnings += differences(runs)
    for path, text in ((page, render_comparison(runs, warnings)), (table, csv_of(runs))):
        with replacing(path) as file:
            file.write(text)
    result = {
        "path": str(page),
        "csv_path": str(table),
        "runs": [run.result for run in runs],
        "drivers": means_by("driver", runs),
        "advisors": means_by("advisor", runs),
        "warnings": warnings,
    }
    lines = [*(f"{run.name}: {run.verdict}" for run in runs), f"Wrote {page} and {table}."]
    return result, lines, warnings + [f"{run.name}: {caveat}" for run in runs for caveat in run.caveats]


def report_command(
    sources: Annotated[
        list[Path], typer.Argument(metavar="RECORDING...", help="One, or several or a folder to compare.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Default: beside the recording.")
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=MAX_SEEDS,
            metavar="N",
            help="Seeds to replay for the effect; 0 skips it. Default: up to 5, by the run's size.",
        ),
    ] = None,
    algorithm: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py:CLASS", help="Your advisor that made the recording. May be repeated."),
    ] = None,
    scheduler: SchedulerOption = None,
    sumo_output: SumoOutputOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a recording's report, or compare several: one HTML page that works offline."""
    reporter = _Reporter(seeds, algorithm or [], scheduler, sumo_output)
    if len(sources) == 1 and not sources[0].is_dir():
        result, lines, warnings = _report_one(sources[0], output, reporter)
    else:
        result, lines, warnings = _compare(sources, output, reporter)
    for warning in warnings:
        stderr.print(f"Warning: {printable(warning)}")
    print_result(result, "\n".join(map(printable, lines)), as_json)
