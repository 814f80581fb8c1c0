"""A user's own advisor, in real sessions."""

import textwrap

import numpy as np
import pytest

from hil_server.advice.advisors import own_process
from hil_server.core import inputs
from hil_server.core.session import Session
from hil_server.recording.reader import Recording
from hil_server.recording.writer import Recorder
from hil_server.replay.script import Script, play, recording_script
from obd_client.cost import BUILT_IN_MODELS
from obd_client.errors import InputError
from tests.hil_server.advice.answering import Answering
from tests.hil_server.core.roads import stadium
from tests.live_server import eventually
from tests.sessions import comparable, run, setup_of, steady


def advisor_file(folder, body, name="mine.py"):
    """The body starts on line 4."""
    text = "import os, re, time, numpy\nclass Mine:\n    def advise(self, traffic):\n"
    (folder / name).write_text(text + textwrap.indent(textwrap.dedent(body), " " * 8), encoding="utf-8")
    return f"{folder / name}:Mine"


def events(frames, kind):
    return [event for frame in frames for event in frame.events if event.kind == kind]


def test_it_sees_each_vehicle_as_it_is_and_cannot_change_that():
    advisor = Answering(lambda traffic: 50)
    zones = [{"from_m": 0, "to_m": 150}, {"from_m": 150, "to_m": 300}]
    fleet = {"vehicles": 4, "models": {"R007": 1}, "free_speed_kmh": (36, 36), "start_gap_m": 100}
    run(setup_of(advice={"zones": zones}, fleet=fleet), 0, steady(36, from_m=20), advisor=advisor)
    [traffic] = advisor.seen
    assert traffic.name.tolist() == ["hil.0", "hil.1", "hil.2", "car1"]
    assert (traffic.real.tolist(), traffic.zone.tolist()) == ([False] * 3 + [True], [-1, 1, 0, 0])
    assert traffic.along_m == pytest.approx([320, 220, 120, 20], abs=2)
    assert traffic.gap_m == pytest.approx([np.inf, 95.5, 95.5, 95.5], abs=2)
    assert (traffic.speed_kmh, traffic.limit_kmh) == (pytest.approx([36] * 4), pytest.approx([100] * 4))
    assert traffic.cost(59.015) == pytest.approx([97.676] * 4, abs=0.001)
    assert traffic.slope(30) == pytest.approx([BUILT_IN_MODELS["R007"].cost_model().slope(30)] * 4)
    with pytest.raises(ValueError, match="read-only"):
        traffic.speed_kmh[0] = 0


def test_a_private_cars_costs_and_terms_are_hidden_from_it():
    advisor = Answering(lambda traffic: 50)
    terms = inputs.Terms(round=0, speed_kmh=50, unit="g/km", values=[0.03, 2])
    actions = {0: [inputs.SetPrivacy(id="car1", private=True)], 1: [inputs.CarTerms(id="car1", terms=terms)]}
    run(setup_of(step_s=1, fleet={"vehicles": 3}), 2, steady(50), actions, advisor=advisor)
    traffic = advisor.seen[-1]
    assert np.isnan(traffic.cost(50)).tolist() == traffic.private.tolist() == [False, False, True]
    assert traffic.private_terms == ()


def test_each_vehicle_follows_its_own_speed_within_the_bounds():
    fleet = {"vehicles": 4, "free_speed_kmh": (45, 45), "start_gap_m": 700}
    setup = setup_of(cars=[], step_s=1, fleet=fleet, advice={"min_kmh": 30, "max_kmh": 70})
    last = run(setup, 15, advisor=Answering(lambda traffic: [0, 55, 1e9, np.nan]))[-1].snapshot
    assert last.speed_kmh == pytest.approx([30, 55, 70, 45])


def test_the_safety_caps_come_after_it():
    road = stadium(100)
    frames = run(
        setup_of(road, fleet={"vehicles": 1}), 45, steady(54, road), advisor=Answering(lambda _: 250)
    )
    in_hairpin = [frame.cars[0] for frame in frames if frame.cars[0].x_m > road.route.pose(600)[0] + 10]
    assert 95 <= max(frame.cars[0].advice_kmh or 0 for frame in frames) <= 100
    assert in_hairpin
    assert max(car.advice_kmh for car in in_hairpin) <= 34


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda traffic: 1 / 0, "ZeroDivisionError"),
        (lambda traffic: exit(3), "SystemExit"),
        (lambda traffic: None, "returned None"),
        (lambda traffic: "50", "returned a str"),
        (lambda traffic: {"car1": 50}, "returned a dict"),
        (lambda traffic: traffic.real, "not speeds"),
        (lambda traffic: [50], "shape (1,)"),
        (lambda traffic: np.full((len(traffic), 1), 50), "shape (3, 1)"),
        (lambda traffic: traffic.gap_m * np.inf, "the speed inf"),
        (lambda traffic: -traffic.speed_kmh, "the speed -"),
    ],
)
def test_a_bad_round_withdraws_the_advice_until_a_good_one(answer, words):
    advisor = Answering(lambda traffic: answer(traffic) if 3 <= traffic.t_s < 6 else 40)
    frames = run(setup_of(step_s=1, fleet={"vehicles": 3}), 8, steady(40), advisor=advisor)
    assert [frame.cars[0].advice_kmh for frame in frames[2:]] == [40, None, None, None, 40, 40, 40]
    assert (frames[4].cars[0].withheld, np.isnan(frames[4].snapshot.consensus_kmh).all()) == (
        "advisor_failed",
        True,
    )
    [failure], [recovery] = events(frames, "advisor_failed"), events(frames, "advisor_recovered")
    assert (failure.t_s, recovery.t_s) == (3, 6)
    assert (
        "answering.py, line " if "returned" in failure.text else "test_advisors.py, line "
    ) in failure.text
    assert words in failure.text


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("numpy.linalg.inv(numpy.zeros((2, 2)))", "line 5: LinAlgError"),
        ("re.match('(a+)+b', 'a' * 99)", "line 5: advise took longer"),  # It holds the GIL.
        ("os.abort()", "line 5: the advisor's process has ended"),
    ],
)
def test_no_fault_in_its_file_stops_the_drive(tmp_path, line, words):
    spec = advisor_file(tmp_path, f"if traffic.t_s >= 3:\n    {line}\nprint('chatter')\nreturn 40", "mé.py")
    setup = setup_of(step_s=1, fleet={"vehicles": 3}, advice={"time_limit_s": 2})
    with Session(setup, advisor=spec, real_time=True) as session:
        frames = [session.step(steady(40)(session.t_s)) for _ in range(20)]
    assert [frame.cars[0].advice_kmh for frame in frames[2:]] == [40] + [None] * 17
    [failure] = events(frames, "advisor_failed")
    assert f"mé.py, {words}" in failure.text


def test_a_slow_advisor_is_not_waited_for_twice_and_comes_back_once_it_is_in_time(tmp_path, monkeypatch):
    body = f"while os.path.exists({str(tmp_path / 'busy')!r}):\n    time.sleep(0.01)\nreturn 40"
    (tmp_path / "busy").touch()
    waits_s, answer = [], own_process.AdvisorProcess._answer
    monkeypatch.setattr(
        own_process.AdvisorProcess, "_answer", lambda self, s: waits_s.append(s) or answer(self, s)
    )
    setup = setup_of(step_s=1, cars=[], fleet={"vehicles": 1})
    with Session(setup, advisor=advisor_file(tmp_path, body), real_time=True) as session:
        assert [session.step().figures.consensus_kmh for _ in range(5)] == [None] * 5
        assert waits_s == [0.5, 0, 0, 0, 0]
        (tmp_path / "busy").unlink()
        eventually(lambda: session.step().figures.consensus_kmh == 40)


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        ("x = 1\ndef f(:\n", "Mine", r"mine\.py, line 2: SyntaxError"),
        ("\n\nimport no_such_thing\n", "Mine", r"mine\.py, line 3: ModuleNotFoundError"),
        ("class Mine:\n  def advise(self, traffic): ...", "mine", "Did you mean 'Mine'"),
        ("class Mine: ...", "Mine", "Give it a method advise"),
        ("class Mine:\n  def advise(self, traffic): ...", "Mine", r"\[advice\.options\]"),
    ],
)
def test_a_file_that_does_not_load_is_refused_in_words(tmp_path, monkeypatch, text, name, words):
    from hil_server.advice.advisors.users_code import Guarded, load_class

    monkeypatch.syspath_prepend(tmp_path)  # So that the path is put back afterwards.
    (tmp_path / "mine.py").write_text(text)
    with pytest.raises(InputError, match=words):
        Guarded(load_class(f"{tmp_path / 'mine.py'}:{name}"), {"unknown": 1})


def test_a_scenario_cannot_name_code():
    with pytest.raises(InputError, match=r"advice\.algorithm"):
        setup_of(advice={"algorithm": "mine.py:Mine"})


def test_a_recording_replays_what_it_advised_without_the_file(tmp_path):
    body = "assert not 5 <= traffic.t_s < 7\nreturn numpy.random.uniform(30, 90, len(traffic))"
    spec, setup = advisor_file(tmp_path, body), setup_of(advice={"time_limit_s": 60})
    timed, frames = [(t_s, item) for t_s in range(12) for item in steady(50)(t_s)], []
    with Recorder(tmp_path / "run.sqlite", setup, "mine.py:Mine") as recorder:
        for frame, used in play(Script(setup, lambda: timed, 12, advisor=spec)):
            recorder.add(frame, used)
            frames.append(comparable(frame))
    (tmp_path / "mine.py").unlink()
    with Recording(tmp_path / "run.sqlite") as recording:
        script = recording_script(recording, None)
        for _ in range(2):
            assert [comparable(frame) for frame, _ in play(script)] == frames
        *_, (last, _) = play(recording_script(recording, None, {"advice": {"algorithm": "newton"}}))
        assert "does not react" in recording_script(recording, None, {"seed": 2}).warnings[-1]
    assert last.figures.consensus_kmh == pytest.approx(72.048, abs=0.01)
