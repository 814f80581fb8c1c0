"""`hil replay`, which is also the CI gate."""

import time
from pathlib import Path
from typing import Annotated

import typer

from hil_server.commands.options import (
    AlgorithmOption,
    BackendOption,
    GuiFlag,
    SumoOutputOption,
    backend_of,
    changes_from,
    own_advisor,
)
from hil_server.recording.derived_files import refuse_to_replace
from hil_server.replay.gate import junit
from hil_server.replay.gate.folders import case_names
from hil_server.replay.gate.reference import REFERENCE_SUFFIX, Reference, read_reference, write_reference
from hil_server.replay.runner import Replayer
from hil_server.replay.summary import TRACE_MARK, Summary
from obd_client.console import (
    EXIT_BAD_INPUT,
    EXIT_COMPARISON_FAILED,
    JsonFlag,
    print_result,
    stderr,
)
from obd_client.errors import InputError
from obd_client.logs import LOG_SUFFIXES, LogOptions, read_log
from obd_client.logs.flags import with_log_options


def _stored_reference(path: Path, update: bool) -> Reference | None:
    """Read before the replay, so that a wrong name costs no wait, and --update replaces references only."""
    return None if update and not path.exists() else read_reference(path)


def _judge(summary: Summary, path: Path, stored: Reference | None, update: bool) -> tuple[str | None, str]:
    """The first divergence, if any, and a line that says what happened."""
    if update or stored is None:
        write_reference(path, summary.rows, stored)
        return None, f"Wrote the reference {path}."
    divergence = stored.first_divergence(summary.rows)
    if divergence is None:
        return None, f"Matches {path}."
    return divergence, f"Differs from {path}: {divergence}. If that is intended, run again with --update."


def _is_other_text(path: Path, log_options: LogOptions | None) -> bool:
    """Folders of logs hold notes and settings too, under suffixes that some loggers also use."""
    if path.suffix.lower() in (".json", ".txt", ".xml") and path.exists():
        try:
            read_log(path, log_options)
        except InputError:
            stderr.print(f"Skipped {path}: it does not read as a log. `hil inspect` says why.")
            return True
    return False


def _without_log(log: Path, name: str, reference: Path) -> junit.Case:
    text = (
        f"{log} is missing, but has the reference {reference}. Bring the log back, or delete or rename that."
    )
    return junit.Case(name, 0.0, {"divergence": "the log is missing"}, text, failure=text)


def _folder_cases(replayer: Replayer, folder: Path, expect: Path | None, update: bool) -> list[junit.Case]:
    cases = []
    for name in case_names(folder, expect):
        log, reference = folder / name, expect / f"{name}{REFERENCE_SUFFIX}" if expect else None
        if reference and reference.exists() and not log.exists():
            cases.append(_without_log(log, name, reference))
        elif (reference and reference.exists()) or not _is_other_text(log, replayer.log_options):
            cases.append(_run_case(replayer, log, name, reference, update))
    if not cases:
        suffixes = ", ".join(sorted(LOG_SUFFIXES))
        raise InputError(f"{folder}: holds no recordings or logs ({suffixes}). Check the path.")
    return cases


def _run_case(
    replayer: Replayer, source: Path, name: str, reference: Path | None, update: bool, *outputs: Path | None
) -> junit.Case:
    started_s = time.monotonic()
    try:
        # A missing log is the replay's to tell, and must not pass for a missing reference.
        stored = _stored_reference(reference, update) if reference and source.exists() else None
        summary = replayer.run(source, *outputs)
        divergence, verdict = _judge(summary, reference, stored, update) if reference else (None, "")
    except InputError as error:
        return junit.Case(
            name, time.monotonic() - started_s, {"error": str(error)}, f"Error: {error}", error=str(error)
        )
    result = summary.result() | ({"divergence": divergence} if reference else {})
    text = f"{summary.text()}\n{verdict}".strip()
    return junit.Case(
        name, time.monotonic() - started_s, result, text, failure=verdict if divergence else None
    )


@with_log_options
def replay_command(
    source: Annotated[Path, typer.Argument(metavar="LOG", help="A log, a recording, or a folder of them.")],
    *,
    scenario: Annotated[Path | None, typer.Option(metavar="FILE", help="Keys to change, in TOML.")] = None,
    trace: Annotated[Path | None, typer.Option(metavar="CSV", help="The avatar, a row a step.")] = None,
    record: Annotated[Path | None, typer.Option(metavar="FILE", help="Keep the run as a recording.")] = None,
    expect: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Compare with a reference; for a folder, a folder.")
    ] = None,
    update: Annotated[bool, typer.Option("--update", help="Write the reference instead.")] = False,
    junit_file: Annotated[Path | None, typer.Option("--junit", metavar="XML", help="For CI.")] = None,
    sumo_output: SumoOutputOption = None,
    algorithm: AlgorithmOption = None,
    backend: BackendOption = "libsumo",
    gui: GuiFlag = False,
    as_json: JsonFlag = False,
    log_options: LogOptions,
) -> None:
    """Run a log or recording through the session, flat out."""
    if update and expect is None:
        raise InputError("--update renews a reference. Name it with --expect.")
    for output, mark in ((trace, TRACE_MARK), (junit_file, junit.MARK)):
        if output:
            refuse_to_replace(output, source, scenario, expect, record, mark=mark)
    replayer = Replayer(
        scenario,
        changes_from(algorithm),
        own_advisor(algorithm),
        log_options,
        backend_of(backend, gui),
        sumo_output,
    )
    if not source.is_dir():
        reference = expect / f"{source.name}{REFERENCE_SUFFIX}" if expect and expect.is_dir() else expect
        cases = [_run_case(replayer, source, source.name, reference, update, trace, record)]
    elif trace or record or sumo_output:
        raise InputError(f"{source}: is a folder, and --trace, --record and --sumo-output take one log.")
    else:
        cases = _folder_cases(replayer, source, expect, update)
    if junit_file:
        junit.write(junit_file, cases)
    if source.is_dir():
        bad = sum(bool(case.failure or case.error) for case in cases)
        result = {
            "passed": len(cases) - bad,
            "failed": bad,
            "logs": [{"log": c.name, **c.result} for c in cases],
        }
        texts = [f"{case.name}\n{case.text}\n" for case in cases]
        print_result(result, "\n".join([*texts, f"{len(cases) - bad} passed, {bad} failed"]), as_json)
    elif cases[0].error:
        raise InputError(cases[0].error)
    else:
        print_result(cases[0].result, cases[0].text, as_json)
    if any(case.error for case in cases):
        raise typer.Exit(EXIT_BAD_INPUT)
    if any(case.failure for case in cases):
        raise typer.Exit(EXIT_COMPARISON_FAILED)
