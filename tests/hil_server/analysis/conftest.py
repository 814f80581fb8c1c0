import pytest

from hil_server.analysis.effect import estimate
from hil_server.analysis.effect.trial import run_trial
from hil_server.recording.reader import Recording


@pytest.fixture
def in_process(monkeypatch):
    """The same trials without the seconds that workers take to start."""

    def run_trials(path, trials, progress, scheduler):
        with Recording(path) as recording:
            return [run_trial(recording, trial, progress) for trial in trials]

    monkeypatch.setattr(estimate, "run_trials", run_trials)
