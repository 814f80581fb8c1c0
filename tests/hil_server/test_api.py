"""The public Python, as a researcher uses it."""

import gc
import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from jupyter_client.manager import start_new_kernel

from hil_server import api

LOG = Path(__file__).parents[1] / "replays/logs/bends.csv"
RELEASED = Path(__file__).parent / "released/recording-1.sqlite"
QUICK = {"step_s": 0.5, "fleet": {"vehicles": 4}, "advice": {"start_s": 5}}
TABLES = ("cars", "figures", "samples", "events", "vehicles", "consumption")


class Steady:
    def __init__(self, target_kmh=50.0):
        self.target_kmh = target_kmh

    def advise(self, traffic):
        return self.target_kmh


@pytest.mark.filterwarnings("error")
def test_a_replay_gives_the_same_twice_and_its_recording_opens_as_the_same_tables(tmp_path):
    first, second = api.replay(str(LOG), QUICK), api.replay(LOG, QUICK, record=str(tmp_path / "kept.sqlite"))
    opened = api.open_recording(str(tmp_path / "kept.sqlite"))
    assert first.summary == second.summary == opened.summary | {"warnings": first.summary["warnings"]}
    assert json.loads(json.dumps(first.summary))["consensus_kmh"] == first.figures.consensus_kmh.iloc[-1]
    assert all(getattr(first, name).equals(getattr(opened, name)) for name in TABLES)
    assert (len(first.samples), len(first.cars)) == (
        len(api.read_log(str(LOG)).samples),
        2 * len(first.figures) - 1,
    )
    last = first.vehicles[first.vehicles.t_s == 20]
    assert last.name.tolist() == ["hil.0", "hil.1", "hil.2"]
    assert last.lat.tolist() == pytest.approx([first.cars.lat.mean()] * 3, abs=0.02)
    path = first.path
    del first
    gc.collect()
    assert not path.exists()


def test_a_recording_of_format_1_opens_with_the_newer_columns_empty():
    run = api.open_recording(RELEASED)
    assert (len(run.figures), len(run.samples), run.summary["duration_s"]) == (31, 60, 30)
    assert (run.cars.fuel_l.dtype, run.cars.fuel_l.isna().all(), run.vehicles.possible_kmh.isna().all()) == (
        float,
        True,
        True,
    )


def test_an_advisor_may_be_a_class_with_options_or_an_object():
    by_class = api.replay(LOG, QUICK, Steady, changes={"advice": {"options": {"target_kmh": 33}}})
    assert (by_class.summary["consensus_kmh"], by_class.summary["algorithm"]) == (33, "Steady")
    assert api.replay(by_class.path).summary["consensus_kmh"] == 33
    assert api.replay(LOG, QUICK, Steady(44)).summary["consensus_kmh"] == 44
    assert api.replay(LOG, QUICK, api.Newton()).figures.equals(api.replay(LOG, QUICK, "newton").figures)


@pytest.mark.long
def test_a_run_made_with_a_class_gets_its_interval_from_that_class_in_a_file(tmp_path):
    (tmp_path / "mine.py").write_text("class Steady:\n    def advise(self, traffic):\n        return 50\n")
    run = api.replay(LOG, QUICK, Steady)
    effect = run.effect(2, f"{tmp_path / 'mine.py'}:Steady")
    assert (effect["effect"]["matches_recording"], len(effect["effect_interval_pct"]["sumo_model"])) == (
        True,
        2,
    )
    with pytest.raises(api.InputError, match="seeds"):
        run.effect(-1)


def test_an_empty_recording_says_so_and_its_tables_have_their_columns(tmp_path):
    api.Session(QUICK, record=tmp_path / "empty.sqlite").close()
    empty, whole = api.open_recording(tmp_path / "empty.sqlite"), api.open_recording(RELEASED)
    assert "is empty" in empty.summary["warnings"][0]
    assert empty.effect()["warnings"] == empty.summary["warnings"]
    assert all(list(getattr(empty, name)) == list(getattr(whole, name)) for name in TABLES)


def drive(session, seconds):
    while True:
        lat, lon, heading_deg = session.place(15 * session.t_s)
        session.send(api.Sample(session.t_s, 54, lat=lat, lon=lon, heading_deg=heading_deg))
        if (frame := session.step()).t_s >= seconds:
            return frame


def test_two_sessions_can_be_open_at_once_and_closing_one_twice_spares_the_next(tmp_path):
    with api.Session(QUICK, record=tmp_path / "own.sqlite") as one, api.Session(QUICK) as other:
        assert drive(one, 10).cars == drive(other, 10).cars
        one.control("bounds", min_kmh=20, max_kmh=40)
        assert drive(one, 12).figures.consensus_kmh == 40
    with api.Session(QUICK) as later:
        one.close()
        assert drive(later, 10).cars[0].speed_kmh == pytest.approx(54)
    assert api.open_recording(tmp_path / "own.sqlite").events.kind.tolist()[-1] == "bounds"


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda session: session.send(api.Sample(0, 54), car="car2"), "Did you mean 'car1'"),
        (lambda session: session.send(api.Sample(0, float("nan"))), "obd_speed_kmh"),
        (lambda session: session.send(api.Sample(1.7e9, 54)), "ahead of the session"),
        (lambda session: session.control("bound"), "bounds"),
        (lambda session: session.step(advice_kmh=[50] * 9), "Give a speed for each"),
        (lambda session: session.step(advice_kmh=-5), "give NaN"),
        (lambda session: (session.close(), session.step()), "closed"),
        (lambda session: api.replay(LOG, algorithm="newtn"), "FILE.py:CLASS"),
        (lambda session: api.open_recording(LOG), "not a recording"),
    ],
)
def test_misuse_is_an_input_error(misuse, words):
    with api.Session(QUICK) as session, pytest.raises(api.InputError, match=words):
        misuse(session)


@pytest.mark.long
def test_it_works_in_a_jupyter_kernel(tmp_path):
    cells = [
        "from hil_server import api",
        "class Mine:\n    def advise(self, traffic):\n        return 41",
        f"session = api.Session({QUICK!r}); session.step()",  # Left open, and run again, as cells are.
        f"session = api.Session({QUICK!r}); session.step()",
        f"run = api.replay({str(LOG)!r}, {QUICK!r}, Mine)",
        "assert run.figures.consensus_kmh.max() == 41",
        "assert run.effect(seeds=1)['effect_pct']['paper_model'] != 0",
    ]
    kernel, client = start_new_kernel(cwd=tmp_path)
    try:
        for cell in cells:
            reply = client.execute_interactive(cell, timeout=120, output_hook=lambda message: None)["content"]
            assert reply["status"] == "ok", reply
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)


def test_a_script_takes_over_in_mid_run_and_is_replayed_like_an_advisor(tmp_path):
    with api.Session(QUICK | {"cars": []}, record=tmp_path / "own.sqlite") as session:
        assert len(session.traffic) == 0
        while session.t_s < 8:
            session.step()
        traffic = session.traffic
        frame = session.step(advice_kmh=np.where(traffic.number == 2, np.nan, 10 * traffic.number))
        while session.t_s <= 30:
            frame = session.step()
        np.testing.assert_equal(frame.snapshot.consensus_kmh, [20, 20, np.nan, 30])  # Within the bounds.
        assert session.traffic.speed_kmh[3] == pytest.approx(30)
    run = api.open_recording(tmp_path / "own.sqlite")
    assert (run.summary["algorithm"], run.figures.consensus_kmh[6] > 70) == ("script", True)
    assert api.replay(run.path).vehicles.equals(run.vehicles)


@pytest.mark.long
def test_the_gymnasium_example_passes_its_check_and_rewards_a_steady_speed():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/gym_env.py"))
    with example["SpeedAdviceEnv"](duration_s=20) as env:
        check_env(env, skip_render_check=True)

        def episode(*actions):
            env.reset(seed=1)
            steps = [env.step([actions[number % len(actions)]]) for number in range(20)]
            assert [step[3] for step in steps] == [False] * 19 + [True]
            return sum(step[1] for step in steps)

        assert episode(-0.2) > episode(-0.4, 0)


def test_every_public_name_and_member_is_described():
    names = [getattr(api, name) for name in api.__all__]
    members = [each for kind in (api.Run, api.Session) for name, each in vars(kind).items() if name[0] != "_"]
    undescribed = [each for each in names + members if not each.__doc__ or re.match(r"\w+\(", each.__doc__)]
    assert undescribed == []
