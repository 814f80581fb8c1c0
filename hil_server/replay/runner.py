"""One log or recording, from its file to a summary, with a trace or a recording on the way."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from hil_server.advice.advisors import OwnAdvisor, advisor_name
from hil_server.recording.reader import Recording, is_recording
from hil_server.recording.writer import Recorder
from hil_server.replay.script import Script, feed, log_script, recording_script
from hil_server.replay.summary import Summary, trace_writer
from hil_server.replay.unseen_advice import UnseenAdvice
from hil_server.scenario.loading import Keys
from hil_server.simulator.connection import Backend
from obd_client.console import progress
from obd_client.logs import LogOptions, read_log


@dataclass(frozen=True)
class Replayer:
    scenario: Path | None = None
    changes: Keys = field(default_factory=dict)
    advisor: OwnAdvisor | None = None
    log_options: LogOptions | None = None
    backend: Backend = "libsumo"
    sumo_output: Path | None = None

    def run(self, source: Path, trace: Path | None = None, record: Path | None = None) -> Summary:
        with ExitStack() as stack:
            recording = stack.enter_context(Recording(source)) if is_recording(source) else None
            script = self._script(recording or source)
            warnings = [*script.warnings, *script.setup.import_warnings()]
            summary = Summary(script.setup, advisor_name(script.advisor), warnings)
            # First, so that a session that cannot start leaves no file.
            session = stack.enter_context(script.session(self.backend, self.sumo_output))
            recorder = (
                stack.enter_context(Recorder(record, script.setup, summary.advisor)) if record else None
            )
            unseen = UnseenAdvice(recording) if recorder and recording else None
            write_row = stack.enter_context(trace_writer(trace)) if trace else None
            report = stack.enter_context(progress(f"Replaying {source.name}"))
            for frame, used in feed(script, session):
                summary.add(frame)
                if recorder:
                    recorder.add(frame, used)
                    for event in unseen.events(frame) if unseen else ():
                        recorder.add_event(frame.step, event)
                if write_row:
                    write_row(frame)
                if frame.round is not None:
                    report(frame.step / max(script.last_step, 1))
        return summary

    def _script(self, source: Recording | Path) -> Script:
        if isinstance(source, Recording):
            return recording_script(source, self.scenario, self.changes, self.advisor)
        with progress(f"Reading {source.name}") as report:
            log = read_log(source, self.log_options, report)
        return log_script(log, source, self.scenario, self.changes, self.advisor)
