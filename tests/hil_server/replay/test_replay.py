import csv
import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import sumo
from pyproj import Geod

from hil_server.replay.accuracy import Trial
from hil_server.replay.gate.reference import read_reference
from hil_server.replay.script import log_script, play
from obd_client.emulation.link import PROFILES
from obd_client.errors import InputError
from obd_client.logs import read_log
from tests.commands import hil, hil_json

REPLAYS = Path(__file__).parents[2] / "replays"
RELEASED = Path(__file__).parents[1] / "released"
LOG = REPLAYS / "logs" / "bends.csv"
PAPER = REPLAYS / "scenario.toml"
MAIN_LOGS = ["torque_sacramento.csv", "trackaddict_goodwood.csv"]


@pytest.mark.parametrize("name", MAIN_LOGS)
@pytest.mark.long
def test_a_real_drive_replays_closely_and_identically(shared_logs, tmp_path, name):
    result = hil_json(
        "replay", shared_logs / name, "--trace", tmp_path / "a.csv", "--record", tmp_path / "a.sqlite"
    )
    assert (result["vehicles"], result["consensus_kmh"]) == (30, pytest.approx(72.05, abs=0.1))
    if name == MAIN_LOGS[0]:
        hil("replay", tmp_path / "a.sqlite", "--trace", tmp_path / "b.csv", own_process=True)
        assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    trace, samples = (
        np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True),
        read_log(shared_logs / name).samples,
    )
    assert trace.dtype.names == ("t_s", "lat", "lon", "speed_kmh", "advice_kmh", "edge")

    def at(column, some):
        return np.interp([sample.t_s for sample in some], trace["t_s"], trace[column])

    fixes = [s for s in samples if s.position and s.speed_kmh > 5]
    *_, apart_m = Geod(ellps="WGS84").inv(
        at("lon", fixes), at("lat", fixes), [s.lon for s in fixes], [s.lat for s in fixes]
    )
    readings = [s for s in samples if (s.obd_speed_kmh or 0) > 5]
    assert np.percentile(apart_m, 95) < 10
    assert np.percentile(abs(at("speed_kmh", readings) - [s.obd_speed_kmh for s in readings]), 95) < 3


@pytest.mark.parametrize("name", MAIN_LOGS)
@pytest.mark.long
def test_tracking_through_withheld_fixes_and_over_3g(shared_logs, name):
    trial = Trial(log_script(read_log(shared_logs / name), Path(name), None, {"fleet": {"vehicles": 1}}))
    assert trial.with_fixes_withheld().avatar_m < 15
    linked = trial.over_link(PROFILES["3g"], seed=1)
    assert linked.avatar_m < linked.last_fix_m / 3


@pytest.mark.long
def test_every_real_log_replays_to_its_end(shared_logs):
    for name, facts in json.loads((shared_logs / "expected.json").read_text()).items():
        script = log_script(read_log(shared_logs / name), Path(name), None, {"step_s": 1})
        frames = [frame for frame, _ in play(script)]
        assert frames[-1].t_s == pytest.approx(facts["duration_s"], abs=2), name
        assert frames[-1].figures.consensus_kmh == pytest.approx(72.05, abs=0.1), name
        top_kmh = max(frame.cars[0].speed_kmh or 0 for frame in frames)
        assert top_kmh == pytest.approx(facts.get("max_speed_kmh", top_kmh), rel=0.2), name


@pytest.mark.parametrize("source", ["spreewaldring.osm", "spreewaldring.net.xml"])
@pytest.mark.long
def test_a_poor_log_replays_on_its_real_map(shared_logs, tmp_path, source):
    log = shared_logs / "trackaddict_spreewaldring.csv"
    hil("circuit", Path(sumo.SUMO_HOME, "tools/game/racing", source), "--log", log, "-o", tmp_path)
    (tmp_path / "scenario.toml").write_text("step_s = 1\n" + (tmp_path / "scenario.toml").read_text())
    result = hil_json("replay", log, "--scenario", tmp_path / "scenario.toml")
    assert (result["duration_s"], result["closed"]) == (pytest.approx(1245, abs=2), True)
    refusal = hil("replay", LOG, "--scenario", tmp_path / "scenario.toml", expect=2)
    assert "km" in refusal.stderr


def test_a_log_without_positions_drives_along_the_bundled_circuit(tmp_path):
    name = "speed\udcfc\x1b.csv"  # Latin-1, with a control character.
    (tmp_path / name).write_text("time (s),speed (km/h)\n" + "".join(f"{t},36\n" for t in range(41)))
    result = hil_json(
        "replay", name, "--record", "r.sqlite", "--trace", "t.csv", cwd=tmp_path, own_process=True
    )
    assert ["no positions" in text for text in result["warnings"]].count(True) == 1
    with (tmp_path / "t.csv").open() as file:
        first, *_, last = csv.DictReader(file)
    *_, apart_m = Geod(ellps="WGS84").inv(
        *(float(row[key]) for row in (first, last) for key in ("lon", "lat"))
    )
    assert (first["advice_kmh"], last["advice_kmh"], 300 < apart_m < 401) == ("", "72.0", True)


def test_the_projects_own_references_hold_and_a_changed_mu_fails_them(tmp_path):
    gate = ("replay", REPLAYS / "logs", "--expect", REPLAYS / "references", "--junit", tmp_path / "junit.xml")
    assert hil_json(*gate, "--scenario", PAPER)["failed"] == 0
    (tmp_path / "changed.toml").write_text(PAPER.read_text().replace("mu = 0.01", "mu = 0.011"))
    done = hil(*gate, "--scenario", tmp_path / "changed.toml", expect=1)
    assert "at t_s = 10, consensus_kmh is" in done.stdout
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures"), len(suite.findall("testcase/failure"))) == (
        "2",
        "2",
        2,
    )


def test_update_renews_a_reference_and_keeps_its_tolerances(tmp_path):
    (tmp_path / "short.csv").write_text("\n".join(LOG.read_text().splitlines()[:25]))
    gate = ("replay", tmp_path / "short.csv", "--expect", tmp_path / "new.json")
    assert "--update" in hil(*gate, expect=2).stderr
    hil(*gate, "--update", "--scenario", PAPER)
    text = (tmp_path / "new.json").read_text()
    (tmp_path / "new.json").write_text(text.replace('"cost_per_km": 5.0', '"cost_per_km": 50'))
    hil(*gate, "--update")
    hil(*gate)
    assert read_reference(tmp_path / "new.json").tolerances["cost_per_km"] == 50


def test_a_reference_of_format_1_is_compared_field_by_field():
    reference = read_reference(RELEASED / "reference-1.ref.json")
    rows = [dict(zip(reference.columns, values, strict=True)) for values in reference.rows]
    assert reference.first_divergence([row | {"a_later_field": 1} for row in rows]) is None
    assert "the replay has ended" in reference.first_divergence(rows[:-1])
    assert "the reference has ended" in reference.first_divergence(rows + rows[-1:])
    rows[4]["car1.speed_kmh"] += 0.05
    assert reference.first_divergence(rows) is None
    rows[9]["car1.status"], rows[7]["car1.advice_kmh"] = "lost", None
    assert reference.first_divergence(rows).startswith("at t_s = 7, car1.advice_kmh is null")


def test_one_bad_file_in_a_folder_does_not_stop_the_others(tmp_path):
    shutil.copy(LOG, tmp_path / "good.csv")
    (tmp_path / "bad.csv").write_text("nothing here\n")
    (tmp_path / "notes.txt").write_text("It rained.\n")
    result = hil_json("replay", tmp_path, expect=2)
    assert (result["passed"], result["failed"], "bad.csv" in result["logs"][0]["error"]) == (1, 1, True)


@pytest.mark.parametrize("flags", [("--trace",), ("--record",), ("--update", "--expect")])
def test_no_output_can_replace_the_log(tmp_path, flags):
    log = shutil.copy(LOG, tmp_path)
    hil("replay", log, *flags, log, expect=2)
    assert Path(log).read_bytes() == LOG.read_bytes()


@pytest.mark.parametrize("text", ["", "[]", '{"version": 2}', '{"version": 1, "rows": [[1]]}', "[" * 100_000])
def test_a_broken_reference_is_named(tmp_path, text):
    (tmp_path / "odd.json").write_text(text)
    with pytest.raises(InputError, match=r"odd\.json"):
        read_reference(tmp_path / "odd.json")
