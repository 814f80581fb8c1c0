import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import pytest
import sumo

from hil_server.recording.writer import Recorder
from hil_server.scenario.loading import load_setup
from obd_client.errors import InputError
from tests.hil_server.analysis.outputs import hil, rows_of
from tests.hil_server.recorded import record

FORMULA, MARKUP = "=1+1", '<a b="c">&'
GPX = {"": "http://www.topografix.com/GPX/1/1"}


def schema_errors(path):
    """From SUMO's own validator, which with `local` reads the wheel's schemas and nothing else."""
    command = [Path(sumo.SUMO_HOME, "bin", "polyconvert"), "--xml-files", path, "--xml-validation", "local"]
    environment = os.environ | {"SUMO_HOME": sumo.SUMO_HOME}
    done = subprocess.run([*command, "-o", f"{path}.poly"], env=environment, capture_output=True, text=True)
    return done.stderr if done.returncode else ""


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """Two cars for 40 s, of which the second is lost for a while."""
    folder = tmp_path_factory.mktemp("export")
    keys = {
        "name": MARKUP,
        "duration_s": 40,
        "advice": {"start_s": 10},
        "tracking": {"lost_after_s": 3},
        "cars": [{"id": FORMULA}, {"id": MARKUP}],
    }
    frames = record(
        folder / "run.sqlite", keys, silent=lambda car, t_s: car == MARKUP and 10 < t_s < 20, fuel=True
    )
    (folder / "run.csv").write_text("the log that the recording was made from")
    hil("export", folder / "run.sqlite")
    return folder, frames


@pytest.fixture
def copy(exported, tmp_path):
    return Path(shutil.copy(exported[0] / "run.sqlite", tmp_path))


def test_csv_holds_every_step_of_every_car_and_no_formula(exported):
    folder, frames = exported
    rows = rows_of(folder / "run.export.csv")
    assert [row["car"] for row in rows] == [f"'{FORMULA}", MARKUP] * len(frames)
    for row, frame in zip(rows[::2], frames, strict=True):
        assert float(row["t_s"]) == frame.t_s
        assert float(row["speed_kmh"]) == pytest.approx(frame.cars[0].speed_kmh, abs=1e-3)
        assert float(row["fleet_g_per_km"]) == pytest.approx(frame.figures.cost_per_km, abs=1e-3)
        assert float(row["advice_kmh"] or 0) == (frame.cars[0].advice_kmh or 0)


def test_csv_has_the_measured_consumption_beside_both_models(exported):
    folder, frames = exported
    row, car = rows_of(folder / "run.export.csv")[-2], frames[-1].cars[0]
    expected = {
        "fuel_l": car.fuel_l,
        "co2_g_per_km": 1000 * car.co2_kg / car.measured_km,
        "paper_model_per_km": car.cost / car.distance_km,
        "sumo_model_per_km": car.sumo_cost / car.distance_km,
    }
    assert {name: float(row[name]) for name in expected} == pytest.approx(expected, rel=1e-3)
    assert (row["consumption_source"], row["cost_unit"], row["energy_kwh"]) == ("fuel_rate", "g/km", "")


def test_the_default_names_spare_a_log_of_the_same_name(exported):
    assert (exported[0] / "run.csv").read_text().startswith("the log")


def test_gpx_has_a_track_for_each_car_and_a_break_where_one_was_lost(exported):
    tracks = ElementTree.parse(exported[0] / "run.export.gpx").findall("trk", GPX)
    segments = {track.findtext("name", namespaces=GPX): len(track.findall("trkseg", GPX)) for track in tracks}
    assert segments == {FORMULA: 1, MARKUP: 2}


@pytest.mark.parametrize("suffix", ["csv", "gpx"])
def test_a_car_reads_back_as_a_log(exported, tmp_path, suffix):
    folder, frames = exported
    hil("export", folder / "run.sqlite", "-o", tmp_path / f"one.{suffix}", "--car", FORMULA)
    read = hil("inspect", tmp_path / f"one.{suffix}")
    speeds_kmh = [frame.cars[0].speed_kmh for frame in frames]
    assert (read["samples"], read["has_position"], read["warnings"]) == (len(frames), True, [])
    assert suffix == "gpx" or read["fuel_l"] == pytest.approx(frames[-1].cars[0].fuel_l, rel=0.05)
    assert read["max_speed_kmh"] == pytest.approx(max(speeds_kmh), abs=0.1)
    assert read["distance_km"] == pytest.approx(sum(speeds_kmh) / 36_000, rel=0.03)


def test_fcd_holds_virtual_and_real_cars(exported):
    folder, frames = exported
    timesteps = ElementTree.parse(folder / "run.export.fcd.xml").findall("timestep")
    assert [float(timestep.get("time")) for timestep in timesteps] == list(range(41))
    vehicles = {vehicle.get("id"): vehicle.attrib for vehicle in timesteps[-1]}
    assert len(vehicles) == frames[-1].figures.vehicles == 30
    real, car = vehicles[f"real.{FORMULA}"], frames[-1].cars[0]
    assert [float(real[key]) for key in ("x", "y", "speed")] == pytest.approx(
        [car.x_m, car.y_m, car.speed_kmh / 3.6], abs=0.01
    )
    assert float(timesteps[1].find("vehicle[@type='real']").get("angle")) == pytest.approx(90, abs=1)  # East.


def test_fcd_is_valid_by_sumos_schema(exported, tmp_path):
    valid = exported[0] / "run.export.fcd.xml"
    (tmp_path / "spoilt.xml").write_bytes(valid.read_bytes().replace(b" speed=", b" sped="))
    assert schema_errors(valid) == ""
    assert "sped" in schema_errors(tmp_path / "spoilt.xml")


def test_control_characters_from_a_stranger_break_no_file(copy):
    with closing(sqlite3.connect(copy)) as database, database:
        database.execute("UPDATE cars SET id = ?, source = ' @cmd' WHERE id = ?", ("\t=a\x01\r\nb", FORMULA))
    table, *documents = (Path(file["path"]) for file in hil("export", copy)["files"])
    first = rows_of(table)[0]
    assert (first["car"].isprintable(), first["car"][0] in "=\t", first["source"]) == (True, False, "' @cmd")
    for document in documents:
        assert r"\x09=a\x01\x0d\nb" in ElementTree.tostring(ElementTree.parse(document).getroot(), "unicode")


def test_without_a_real_car_the_csv_holds_the_fleet(tmp_path):
    record(tmp_path / "run.sqlite", {"duration_s": 5, "cars": []})
    result = hil("export", tmp_path / "run.sqlite", "-o", tmp_path / "out")
    assert {Path(file["path"]).name: file["rows"] for file in result["files"]} == {
        "out.csv": 6,
        "out.gpx": 0,
        "out.fcd.xml": 180,
    }
    assert "no track" in result["warnings"][0]


def test_an_empty_recording_gives_empty_files_and_says_so(tmp_path):
    Recorder(tmp_path / "run.sqlite", load_setup(None)).close("finished")
    result = hil("export", tmp_path / "run.sqlite")
    assert [file["rows"] for file in result["files"]] == [0, 0, 0]
    assert "never started" in result["warnings"][0]


@pytest.mark.parametrize(
    ("output", "flags", "message"),
    [
        ("run.sqlite", ["--format", "csv"], "would be lost"),
        ("out.xlsx", [], "add --format"),
        ("out.csv", ["--car", "nobody"], "Give --car one of"),
    ],
)
def test_bad_requests_write_nothing(copy, output, flags, message):
    with pytest.raises(InputError, match=message):
        hil("export", copy, "-o", copy.with_name(output), *flags)
    assert list(copy.parent.iterdir()) == [copy]


def test_damage_halfway_keeps_the_older_export(exported, copy):
    with closing(sqlite3.connect(copy)) as database, database:
        database.execute("UPDATE cars SET status = 'flying' WHERE step = 300")
    older = copy.with_name("older.csv")
    shutil.copy(exported[0] / "run.export.csv", older)
    with pytest.raises(InputError, match=r"run\.sqlite: is damaged in its cars"):
        hil("export", copy, "-o", older)
    assert older.read_bytes() == (exported[0] / "run.export.csv").read_bytes()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("drive.csv", "t_s,utc,speed\n0,0,50\n"),
        ("drive.gpx", '<gpx version="1.1" creator="OsmAnd"/>'),
        ("drive.fcd.xml", '<?xml version="1.0" encoding="UTF-8"?>\n\n<!-- by SUMO -->\n<fcd-export/>'),
    ],
)
def test_a_file_of_the_users_is_kept_and_nothing_is_written(copy, name, text):
    theirs = copy.with_name(name)
    theirs.write_text(text)
    for output in (copy.with_name("drive"), theirs):
        with pytest.raises(InputError, match=f"{name}: exists, was not written by this command"):
            hil("export", copy, "-o", output)
    assert (set(copy.parent.iterdir()), theirs.read_text()) == ({copy, theirs}, text)


def test_an_older_export_is_replaced(exported, copy):
    older = [
        Path(shutil.copy(exported[0] / f"run.export.{end}", copy.parent)) for end in ("csv", "gpx", "fcd.xml")
    ]
    sizes = [path.stat().st_size for path in older]
    hil("export", copy, "--car", FORMULA)
    assert [path.stat().st_size < size for path, size in zip(older, sizes, strict=True)] == [True] * 3
