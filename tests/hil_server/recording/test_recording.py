import random
import shutil
import sqlite3
import subprocess
import sys
import zlib
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import pytest

from hil_server.core import inputs
from hil_server.recording.folder import RecordingFolder
from hil_server.recording.format import TABLES, pack_snapshot, unpack_snapshot
from hil_server.recording.reader import Recording, is_recording, sqlite_uri
from hil_server.recording.writer import Recorder
from hil_server.replay.script import Script, play, recording_script
from hil_server.settings import CarSettings
from obd_client.errors import InputError
from tests.sessions import comparable, setup_of, steady

RELEASED = Path(__file__).parents[1] / "released"


def record(path, setup):
    timed = [
        (t_s, item) for t_s in range(30) for item in steady(80)(t_s) + steady(30, from_m=900, car="b")(t_s)
    ]
    timed += [
        (3, inputs.AddCar(car=CarSettings(id="b"))),
        (8, inputs.SetBounds(min_kmh=30, max_kmh=60)),
        (9, inputs.Marker(note="'); DROP TABLE steps; --")),
        (15, inputs.SetCompliance(share=0.5)),
        (20, inputs.RemoveCar(id="b")),
    ]
    frames = []
    with Recorder(path, setup) as recorder:
        for frame, used in play(Script(setup, lambda: sorted(timed, key=lambda entry: entry[0]), 30)):
            recorder.add(frame, used)
            frames.append(frame)
    return frames


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    path = tmp_path_factory.mktemp("recorded") / "odd name?#%.sqlite"
    return path, record(path, setup_of(seed=7))


def read_all(path):
    with Recording(path) as recording:
        parts = (
            recording.arrivals,
            recording.actions,
            recording.cars,
            recording.snapshots,
            recording.step_times,
        )
        return recording.setup, recording.figures(), recording.events(), *(list(part()) for part in parts)


def altered(source, path, script, *values):
    shutil.copy(source, path)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(script, values) if values else database.executescript(script)
    return path


def test_it_holds_all_that_went_in_and_came_out(recorded):
    path, frames = recorded
    setup, figures, events, arrivals, actions, cars, snapshots, steps = read_all(path)
    assert (setup.scenario.seed, len(arrivals), len(actions), len(steps)) == (7, 60, 5, 301)
    assert [(step, arrival.arrived_s) for step, arrival in arrivals[-1:]] == [(290, 29)]
    assert figures == [frame.figures for frame in frames[::10]]
    assert events == [event for frame in frames for event in frame.events]
    assert cars == [(frame.step, replace(car, ahead=None)) for frame in frames for car in frame.cars]
    assert snapshots[-1][1].xy_m == pytest.approx(frames[-1].snapshot.xy_m, abs=0.01)
    assert [file.name for file in path.parent.iterdir()] == [path.name]


def test_a_number_too_large_for_a_snapshot_does_not_spoil_it(recorded):
    snapshot = recorded[1][-1].snapshot
    huge = replace(snapshot, speed_kmh=snapshot.speed_kmh - 2**30, possible_kmh=snapshot.speed_kmh + 1e6)
    read = unpack_snapshot(dict(zip(TABLES["snapshots"], pack_snapshot(huge), strict=True)))
    assert (read.speed_kmh.max(), read.possible_kmh.min()) == (-65504, 65504)


def test_the_file_alone_replays_to_the_same_frames(recorded, tmp_path):
    with Recording(Path(shutil.copy(recorded[0], tmp_path / "copy"))) as recording:
        again = [comparable(frame) for frame, _ in play(recording_script(recording, None))]
    assert again == [comparable(frame) for frame in recorded[1]]


def test_what_if_changes_only_the_keys_it_names(recorded, tmp_path):
    (tmp_path / "other.toml").write_text("step_s = 0.5\n[fleet]\nmodels = {R007 = 1}")
    with Recording(recorded[0]) as recording:
        script = recording_script(recording, tmp_path / "other.toml")
        *_, (last, _) = play(script)
    assert (script.setup.scenario.seed, last.t_s, last.cars[0].speed_kmh) == (7, 30, pytest.approx(80))
    assert last.figures.consensus_kmh == pytest.approx(59.015, abs=0.001)


def test_an_existing_file_is_never_overwritten(tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(InputError, match="never overwrites"):
        Recorder(tmp_path / "taken", setup_of())
    assert (tmp_path / "taken").read_text() == "mine"


def test_a_commit_that_reaches_the_disk_and_still_fails_stores_nothing_twice(recorded, tmp_path, monkeypatch):
    write, faults = Recorder._write, [sqlite3.OperationalError("disk I/O error")] * 2

    def write_and_fail(recorder, *batch):
        write(recorder, *batch)
        if faults:
            raise faults.pop()

    monkeypatch.setattr(Recorder, "_write", write_and_fail)
    with Recorder(tmp_path / "run", setup_of()) as recorder:
        for frame in recorded[1][:20]:
            recorder.add(frame, [])
    assert (faults, len(read_all(tmp_path / "run")[-1])) == ([], 20)


def test_a_copy_made_in_the_middle_of_a_commit_opens_whole(recorded, tmp_path):
    path = Path(shutil.copy(recorded[0], tmp_path / "live"))
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.executescript("PRAGMA cache_size=1; BEGIN; DELETE FROM cars; DELETE FROM steps;")
        for suffix in ("", "-journal"):
            shutil.copy(f"{path}{suffix}", tmp_path / f"killed{suffix}")
    assert len(read_all(tmp_path / "killed")[-1]) == 301


def test_listing_and_opening_leave_the_writers_lock_in_place(recorded, tmp_path):
    path = Path(shutil.copy(recorded[0], tmp_path / "live"))
    outsider = "import sqlite3, sys; sqlite3.connect(sys.argv[1], 0).execute('BEGIN IMMEDIATE')"
    with closing(sqlite3.connect(path, isolation_level=None)) as writer:
        writer.executescript("BEGIN IMMEDIATE; DELETE FROM events;")
        assert list(RecordingFolder(tmp_path).paths()) == ["live"]
        assert read_all(path)
        done = subprocess.run([sys.executable, "-c", outsider, path], capture_output=True, text=True)
    assert "database is locked" in done.stderr


def test_a_damaged_recording_still_counts_as_one_and_no_other_file_does(recorded, tmp_path):
    whole = recorded[0].read_bytes()
    files = {
        "cut": whole[:5000],
        "spoilt": whole[:16] + bytes(84) + whole[100:],
        "log": b"t,v\n" * 9,
        "x": b"x",
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    assert [name for name in (*files, "absent", ".") if is_recording(tmp_path / name)] == ["cut", "spoilt"]


@pytest.mark.skipif(sys.platform == "win32", reason="it poses a POSIX path as a network path")
def test_a_recording_on_a_windows_share_opens(recorded):
    share = PureWindowsPath(f"/{recorded[0]}")  # Two leading slashes name the same file here.
    with pytest.raises(sqlite3.OperationalError, match="invalid uri authority"):
        sqlite3.connect(share.as_uri(), uri=True)
    with closing(sqlite3.connect(f"{sqlite_uri(share)}?mode=ro", uri=True)) as database:
        assert database.execute("SELECT count(*) FROM steps").fetchall() == [(301,)]


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("PRAGMA user_version = 99", "Upgrade sumo-hil"),
        ("PRAGMA application_id = 0", "not a recording"),
        (
            "DROP TABLE steps; CREATE VIEW steps AS "
            "WITH RECURSIVE n(step) AS (SELECT 1 UNION ALL SELECT 1 FROM n) SELECT * FROM n",
            "damaged",
        ),
        ("UPDATE samples SET lat = 9e999", "damaged in its samples"),
        ("UPDATE samples SET obd_speed_kmh = 'fast'", "damaged in its samples"),
        ('UPDATE actions SET json = \'{"type": "run"}\'', "damaged in its actions"),
        ("UPDATE snapshots SET data = x'00'", "damaged in its snapshots"),
        ("UPDATE meta SET value = 'x' WHERE key = 'road'", "damaged in its road"),
        ("DELETE FROM meta WHERE key = 'scenario'", "damaged in its header"),
    ],
)
def test_a_strangers_recording_is_refused_in_words(recorded, tmp_path, script, words):
    with pytest.raises(InputError, match=words):
        read_all(altered(recorded[0], tmp_path / "odd", script))


def test_a_recordings_network_cannot_pull_in_a_file(recorded, tmp_path):
    road = b'{"network_xml": "<!DOCTYPE n [<!ENTITY e SYSTEM \'mine.txt\'>]><net>&e;</net>",'
    road += b'"edges": ["e0"], "closed": false}'
    path = altered(
        recorded[0], tmp_path / "odd", "UPDATE meta SET value = ? WHERE key = 'road'", zlib.compress(road)
    )
    with pytest.raises(InputError, match="DOCTYPE"):
        read_all(path)


def test_damage_anywhere_gives_a_message_or_data(recorded, tmp_path):
    whole, chance, opened = recorded[0].read_bytes(), random.Random(1), 0
    for _ in range(60):
        data = bytearray(whole[: chance.choice([len(whole)] * 4 + [chance.randrange(len(whole))])])
        for _ in range(3):
            data[chance.randrange(len(data))] = chance.randrange(256)
        (tmp_path / "damaged").write_bytes(data)
        with suppress(InputError):
            opened += bool(read_all(tmp_path / "damaged"))
    assert 0 < opened < 60


def test_a_recording_of_format_1_opens_whole_and_replays():
    """The file was written by the release that introduced the format. Never renew it."""
    _, figures, events, arrivals, actions, cars, snapshots, steps = read_all(RELEASED / "recording-1.sqlite")
    assert [len(part) for part in (figures, arrivals, actions, snapshots, steps)] == [31, 60, 5, 31, 61]
    assert "marker" in [event.kind for event in events]
    with Recording(RELEASED / "recording-1.sqlite") as recording:
        *_, (last, _) = play(recording_script(recording, None))
    assert last.cars[0].lat == pytest.approx(cars[-1][1].lat, abs=1e-5)
    assert last.figures.consensus_kmh == figures[-1].consensus_kmh


def test_a_recording_of_format_2_opens_whole_and_replays_its_advisor():
    """Never renew this file either."""
    _, figures, _, arrivals, _, cars, snapshots, _ = read_all(RELEASED / "recording-2.sqlite")
    assert (len(figures), arrivals[0][1].sample.fuel_rate_lph, cars[-1][1].fuel_l) == (
        21,
        3.6,
        pytest.approx(0.02),
    )
    with Recording(RELEASED / "recording-2.sqlite") as recording:
        assert (recording.advisor, recording.drivers) == ("Halves", {"car1": "A"})
        *_, (last, _) = play(recording_script(recording, None))
    assert last.snapshot.consensus_kmh.tolist() == snapshots[-1][1].consensus_kmh.tolist() == [40, 60, 40]


def test_a_recording_of_format_4_opens_whole_with_the_next_number_and_each_lifetime():
    """Never renew this file either."""
    cars = [car for _, car in read_all(RELEASED / "recording-4.sqlite")[5]]
    assert ({car.next_kmh for car in cars}, min(car.ttl_s for car in cars)) == ({33.0, None}, 1.5)


def test_a_recording_of_format_3_opens_whole_with_its_ledger_and_guidance():
    """Never renew this file either."""
    _, figures, _, _, _, cars, _, _ = read_all(RELEASED / "recording-3.sqlite")
    assert (figures[-1].distance_km, figures[-1].fitted_cost) == pytest.approx((1.1164, 88.599), abs=1e-3)
    assert [(car.cue, car.red_flag) for _, car in (cars[0], cars[-1])] == [("faster", False), (None, True)]
    with Recording(RELEASED / "recording-3.sqlite") as recording:
        *_, (last, _) = play(recording_script(recording, None))
    assert (last.cars[0].red_flag, last.cars[0].lat) == (True, pytest.approx(cars[-1][1].lat, abs=1e-5))
