"""Reports and exports of a scenario's own traffic, and FCD against the file that SUMO writes itself."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

from hil_server.analysis.effect.usage import MODELS
from hil_server.recording.reader import Recording
from hil_server.simulator import connection
from sumo_net.files.configuration import Configuration
from sumo_net.road import load_map
from tests.hil_server.analysis.outputs import hil, report
from tests.hil_server.recorded import record
from tests.sumo_net.made_up import GAMES

JUNCTION = GAMES / "fokr_bs_demo.sumocfg"


def record_with_fcd(folder, keys, street_map=None):
    options = connection.write_sumo_files
    with pytest.MonkeyPatch.context() as patch:
        extra = [f"--fcd-output={folder / 'sumo.xml'}", "--device.fcd.period=1"]
        patch.setattr(connection, "write_sumo_files", lambda *given: options(*given) + extra)
        record(folder / "run.sqlite", keys, street_map=street_map)
    return folder / "run.sqlite"


def vehicles_in(fcd):
    """By timestep and id."""
    timesteps = ElementTree.parse(fcd).findall("timestep")
    return {
        (number, vehicle.get("id").replace("hil.real.0", "real.car1")): vehicle.attrib
        for number, timestep in enumerate(timesteps)
        for vehicle in timestep.iterfind("vehicle")
    }


def share_on_sumos_lane(recording):
    ours = vehicles_in(hil("export", recording, "--format", "fcd")["files"][0]["path"])
    sumos = vehicles_in(recording.with_name("sumo.xml"))
    assert len(ours) > 100
    same = 0
    for key, vehicle in ours.items():
        for name in ("x", "y", "speed"):
            assert float(vehicle[name]) == pytest.approx(float(sumos[key][name]), abs=0.03)
        if vehicle.get("lane") == sumos[key]["lane"]:
            same += abs(float(vehicle["pos"]) - float(sumos[key]["pos"])) < 0.5
    return same / len(ours)


@pytest.fixture(scope="module")
def junction(tmp_path_factory):
    keys = {"duration_s": 40, "step_s": 1, "advice": {"start_s": 10, "max_kmh": 25}}
    street_map = load_map(Configuration(JUNCTION).network, traffic=JUNCTION)
    return record_with_fcd(tmp_path_factory.mktemp("junction"), keys, street_map)


def test_fcd_of_a_circuit_has_sumos_lanes_and_positions(tmp_path):
    assert share_on_sumos_lane(record_with_fcd(tmp_path, {"duration_s": 30, "step_s": 0.5})) > 0.99


def test_fcd_of_a_town_has_sumos_names_lanes_and_positions(junction):
    assert share_on_sumos_lane(junction) > 0.95


def test_fcd_of_the_first_release_has_lanes(tmp_path):
    old = Path(shutil.copy(Path(__file__).parents[1] / "released" / "recording-1.sqlite", tmp_path))
    vehicles = vehicles_in(hil("export", old, "--format", "fcd")["files"][0]["path"]).values()
    with Recording(old) as recording:
        lanes = recording.setup.map.network.lanes
    assert vehicles
    assert all(0 <= float(each["pos"]) <= lanes[each["lane"]].length_m + 0.01 for each in vehicles)


def test_a_town_has_an_effect_and_none_with_nobody_following(in_process, junction, tmp_path):
    result, words, charts = report(junction, seeds=1)
    assert result["effect"]["matches_recording"]
    assert result["effect_pct"]["paper_model"] > 0  # Below 25 km/h, a km costs more.
    assert "own traffic" in words
    assert "map" in charts
    (tmp_path / "nobody.toml").write_text("fleet.compliance = 0")
    hil("replay", junction, "--scenario", tmp_path / "nobody.toml", "--record", tmp_path / "nobody.sqlite")
    assert report(tmp_path / "nobody.sqlite", seeds=1)[0]["effect_pct"] == dict.fromkeys(MODELS, 0)
