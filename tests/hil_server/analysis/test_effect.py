import json
import shutil
import subprocess
import sys
from statistics import mean

import numpy as np
import psutil
import pytest

from hil_server import api
from hil_server.advice.costs import CostCatalogue
from hil_server.analysis.effect.comparison import Effect
from hil_server.analysis.effect.estimate import estimate_effect
from hil_server.analysis.effect.seeds import choose_seeds
from hil_server.analysis.effect.tally import Window
from hil_server.analysis.effect.usage import JUDGING_MODELS, MODELS, change_pct, paired, usage_of
from hil_server.analysis.intervals import Change
from hil_server.analysis.time_series import FleetSeries
from hil_server.core.frame import FleetFigures
from hil_server.core.inputs import SetCompliance, SwitchAdvice
from hil_server.core.ledger import Accounts, Column
from hil_server.processes.child import NICENESS
from hil_server.recording.reader import Recording
from hil_server.settings import Scenario
from obd_client.errors import InputError
from tests.dask_cluster import dask_cluster
from tests.hil_server.analysis.outputs import change, hil, report
from tests.hil_server.recorded import record

SMALL = {"duration_s": 80, "step_s": 0.5, "cars": [], "fleet": {"vehicles": 6}, "advice": {"start_s": 10}}
NOTHING = dict.fromkeys(MODELS, 0)


def effect_of(path, seeds=2):
    with Recording(path) as recording:
        return estimate_effect(recording, seeds)


def recorded(folder, actions=None, **keys):
    record(folder / "run.sqlite", SMALL | keys, actions)
    return folder / "run.sqlite"


def usage(**cars):
    """Each car drives an hour at a speed and a cost per km."""
    rest = [0] * (len(Column) - 5)
    return {name: [3600, kmh, *[cost * kmh] * 3, *rest] for name, (kmh, cost) in cars.items()}


@pytest.mark.long
def test_with_nobody_following_a_real_drive_shows_no_effect(in_process, shared_logs, tmp_path):
    log = "racechrono_tianma.csv"
    scenario = "duration_s = 60\nstep_s = 0.5\nadvice.start_s = 30\nfleet.compliance = 0"
    (tmp_path / "nobody.toml").write_text(scenario)
    hil(
        "replay",
        shared_logs / log,
        "--scenario",
        tmp_path / "nobody.toml",
        "--record",
        tmp_path / "run.sqlite",
    )
    result, words, _ = report(tmp_path / "run.sqlite", seeds=2)
    assert result["change_pct"]["sumo_model"] != 0  # Before and after finds one.
    assert result["effect_pct"] == NOTHING
    assert result["effect_interval_pct"] == {model: [0, 0] for model in MODELS}
    assert (
        set(result["traffic_effect_pct"].values())
        == set(result["effect"]["traffic_difference"].values())
        == {0}
    )
    assert "The advice had no effect" in words


def test_the_headline_is_the_effect_against_the_control(in_process, tmp_path):
    result, words, _ = report(recorded(tmp_path, duration_s=70, cars=[{"id": "car1"}]), seeds=2)
    assert result["effect"]["matches_recording"]
    for model, pct in result["effect_pct"].items():
        low_pct, high_pct = result["effect_interval_pct"][model]
        assert low_pct < pct < high_pct
        assert pct == pytest.approx(mean(seed[model] for seed in result["effect"]["seeds"]))
        assert f"{pct:+.1f}".replace("-", "−") in words.partition("Against the control")[0]
    assert "The real car drives the same in both" in words
    assert "rests on only 30 s" in words


def test_the_effect_is_what_the_cost_curve_gives_for_the_two_speeds(in_process, tmp_path):
    fleet = {"vehicles": 6, "models": {"R014": 1}, "free_speed_kmh": [40, 40]}
    path = recorded(tmp_path, fleet=fleet, advice={"start_s": 10, "max_kmh": 50})
    with Recording(path) as recording:
        curve = recording.scenario.models["R014"].cost_model()
    effect = effect_of(path)
    assert effect.changes["paper_model"].pct == pytest.approx(100 * (curve.cost(50) / curve.cost(40) - 1))
    assert effect.traffic_changes["travel_time"].pct == pytest.approx(-20)
    assert effect.traffic_changes["throughput"].pct == pytest.approx(25)
    assert effect.whole_changes["sumo_model"].pct > effect.changes["sumo_model"].pct  # Speeding up costs.
    assert effect.matches_recording


def test_the_operators_compliance_counts_with_the_advice_and_not_in_the_control(in_process, tmp_path):
    path = recorded(tmp_path, {5: [SetCompliance(share=1)]}, fleet={"vehicles": 6, "compliance": 0})
    effect = effect_of(path)
    assert effect.advised.mean_speed_kmh > 70 > 60 > effect.control.mean_speed_kmh
    assert effect.changes["paper_model"].pct < -3


def test_only_the_settled_time_with_the_advice_on_counts(in_process, tmp_path):
    path = recorded(tmp_path, {30: [SwitchAdvice(on=False)], 60: [SwitchAdvice(on=True)]})
    assert effect_of(path, 1).result()["effect"]["windows_s"] == [[20, 30], [70, 80]]


def test_changing_speed_between_two_rounds_is_not_free(in_process, tmp_path):
    """The cars speed up and slow down in turns, about the speed that they keep in the control."""
    (tmp_path / "saw.py").write_text(
        "class Saw:\n    up = False\n    def advise(self, traffic):\n"
        "        self.up = not self.up\n        return traffic.speed_kmh * 0 + 46 + 8 * self.up\n"
    )
    path = recorded(
        tmp_path, fleet={"vehicles": 6, "free_speed_kmh": [50, 50]}, advice={"start_s": 0, "interval_s": 3}
    )
    hil("replay", path, "--algorithm", f"{tmp_path}/saw.py:Saw", "--record", tmp_path / "saw.sqlite")
    alone = report(tmp_path / "saw.sqlite", seeds=2)[0]
    assert alone["effect_pct"]["fitted_model"] > 5
    assert alone["effect_interval_pct"]["sumo_model"] is None
    assert "hil report --algorithm FILE.py:CLASS" in alone["warnings"][0]
    with_file = report(tmp_path / "saw.sqlite", "--algorithm", f"{tmp_path}/saw.py:Saw", seeds=2)[0]
    assert with_file["effect"]["seeds"][0] == alone["effect"]["seeds"][0]
    assert with_file["effect_interval_pct"]["sumo_model"] is not None
    with pytest.raises(InputError, match=r"Name saw\.py:Saw"):
        report(tmp_path / "saw.sqlite", "--algorithm", "paper")


def test_a_shift_of_distance_between_cars_or_other_cars_is_no_saving():
    control = usage(frugal=(50, 100), thirsty=(50, 200), late=(50, 900))
    sides = paired(usage(thirsty=(20, 200), frugal=(80, 100), early=(50, 10)), control)
    assert change_pct(*sides, "paper_model") == pytest.approx(0)
    sides = paired(usage(thirsty=(20, 180), frugal=(80, 90)), control)
    assert change_pct(*sides, "paper_model") == pytest.approx(-10)
    assert paired(usage(early=(50, 10)), control) is None


def test_a_car_that_the_advice_left_standing_counts_with_what_it_idled_away():
    advised = usage(moving=(50, 100), stuck=(0, 0))
    advised["stuck"][Column.SUMO] = 500
    sides = paired(advised, usage(moving=(50, 100), stuck=(50, 100)))
    assert change_pct(*sides, "sumo_model") == pytest.approx(10)


def test_speed_that_a_car_has_lost_by_the_end_is_charged():
    """1,235 kg and a driver, slowed from 20 m/s: 73 Wh, which took 86 Wh from the battery."""
    totals = np.zeros((1, len(Column)))
    totals[0, [Column.SECONDS, Column.KINETIC]] = 1, -(20**2) / 2
    catalogue = CostCatalogue(Scenario.model_validate({"fleet": {"models": {"EV": 1}}}))
    accounts = Accounts({"car": 0}, np.array([catalogue.names.index("EV")]), totals)
    used = usage_of(accounts, catalogue, nets_kinetic=True)["car"]
    assert (used[Column.PAPER], used[Column.FITTED]) == (0, pytest.approx(86, rel=0.08))


def test_the_effect_covers_steps_past_the_scenarios_end(in_process, tmp_path):
    class GoodThenBad:
        def advise(self, traffic):
            return 70 if traffic.t_s < 40 else 20

    def stepped(name, duration_s):
        with api.Session(SMALL | {"duration_s": duration_s}, GoodThenBad, record=tmp_path / name) as session:
            while session.t_s <= 120:
                session.step()
        return api.open_recording(tmp_path / name).effect(seeds=1)["effect_pct"]

    beyond = stepped("beyond.sqlite", 40)
    assert beyond == stepped("within.sqlite", 120)
    assert beyond["paper_model"] > 10


def test_the_interval_is_students():
    assert Change.mean_of([1, 2, 3]).interval_pct == pytest.approx((-0.484, 4.484), abs=1e-3)


@pytest.mark.parametrize(
    ("fitted", "sumo", "words"),
    [
        ([-7, -8, -7], [-9, -8, -9], "Both models show a saving"),
        ([7, 8, 7], [9, 8, 9], "Both models show a higher cost"),
        ([-7, -8, -7], [9, 8, 9], "disagree on the direction"),
        ([-7, -8, -7], [-9, 3, -2], "Only the fitted model shows a saving"),
        ([-7, 2, -7], [-9, 3, -2], "cannot be told from no effect"),
        ([-0.01] * 3, [-0.01] * 3, "cannot be told from no effect"),
        ([-7], [-9], "so there is no verdict"),
    ],
)
def test_the_verdict_claims_no_more_than_the_intervals(fitted, sumo, words):
    rows = zip(fitted, sumo, strict=True)
    effect = Effect(
        changes={
            "fitted_model": Change.mean_of(fitted),
            "sumo_model": Change.mean_of(sumo),
            "paper_model": Change.mean_of([-20, -21, -20]),
        },
        traffic_changes={"travel_time": Change(4, (3, 5)), "throughput": None},
        by_seed={seed: dict(zip(JUDGING_MODELS, row, strict=True)) for seed, row in enumerate(rows)},
    )
    assert "travel time changed by +4.0 %" in effect.verdict
    assert words in effect.verdict
    assert effect.is_clear == words.startswith("Both")


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("effect"), seed=2**31 - 1)


@pytest.mark.parametrize(
    ("seconds", "vehicles", "count"),
    [(60, 30, 5), (600, 80, 3), (3600, 80, 3), (600, 2000, 1), (360_000, 80, 1)],
)
def test_a_larger_run_gets_fewer_seeds_and_says_so(small, seconds, vehicles, count):
    fleet = FleetSeries.of([FleetFigures(vehicles=5 * vehicles)])  # Its steps are five times the usual.
    with Recording(small) as recording:
        seeds, caveats = choose_seeds(recording, fleet, Window([], seconds), None, None)
    assert seeds == [2**31 - 1, *range(count - 1)]
    assert bool(caveats) == (count == 1)


def test_a_replay_that_differs_from_the_recording_is_said_and_fakes_nothing(in_process, tmp_path):
    path = recorded(tmp_path, fleet={"vehicles": 6, "compliance": 0})
    change(path, "UPDATE figures SET mean_speed_kmh = 72, cost_per_s = 1 WHERE t_s >= 25")
    effect = effect_of(path, 1)
    assert effect.result()["effect_pct"] == NOTHING
    assert "From 25 s on, the replay no longer matches" in effect.caveats[0]


@pytest.mark.long
def test_an_unguarded_script_with_a_simulation_open_gets_the_effect(in_process, small, tmp_path):
    (tmp_path / "script.py").write_text(
        "import json, pathlib, sys\n"
        "from hil_server.analysis.effect.estimate import estimate_effect\n"
        "from hil_server.core.session import Session\n"
        "from hil_server.recording.reader import Recording\n"
        "with Recording(pathlib.Path(sys.argv[1])) as recording, Session(recording.setup) as session:\n"
        "    print(json.dumps(estimate_effect(recording, 2).result()))\n"
        "    session.step()\n"
    )
    done = subprocess.run([sys.executable, tmp_path / "script.py", small], capture_output=True, check=True)
    assert json.loads(done.stdout) == effect_of(small).result()


def test_workers_have_low_priority_and_one_that_dies_leaves_the_rest_of_the_report(small, tmp_path):
    before, priorities = set(psutil.Process().children()), []

    def kill_the_workers(share):
        for worker in set(psutil.Process().children()) - before:
            priorities.append(worker.nice())
            worker.kill()

    with Recording(shutil.copy(small, tmp_path / "run.sqlite")) as recording:
        effect = estimate_effect(recording, 100, progress=kill_the_workers)
    assert max(priorities) >= NICENESS
    assert effect.result()["effect_pct"] == dict.fromkeys(MODELS)
    assert "its process died" in effect.caveats[0]
    assert set(psutil.Process().children()) <= before


def test_an_advisor_that_no_longer_loads_is_an_error(small, tmp_path):
    (tmp_path / "broken.py").write_text("class Broken(:")
    with (
        Recording(small) as recording,
        pytest.raises(InputError, match=r"the replay with .* failed: .*broken"),
    ):
        estimate_effect(recording, 1, f"{tmp_path}/broken.py:Broken")


@pytest.mark.long
def test_a_report_on_a_dask_cluster_has_the_same_effect(small, tmp_path):
    with dask_cluster(tmp_path) as (address, _):
        result = report(small, "--scheduler", address, "-o", tmp_path / "report.html", seeds=2)[0]
    assert (
        result["effect_interval_pct"]
        == json.loads(json.dumps(effect_of(small).result()))["effect_interval_pct"]
    )
