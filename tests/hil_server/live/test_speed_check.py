"""An app's speeds against its own fixes."""

import math
import random
from itertools import permutations

import pytest

from hil_server.live import uploads
from hil_server.live.intake import Intake
from obd_client.logs import read_log
from obd_client.sample import KMH_PER_UNIT, Sample

METRES_PER_DEGREE = 111_195.0

UTC_S = 1_800_000_000.0


def drive(kmh, factor=1.0, stated="knots", source="osmand", noise_m=0.0, radius_m=5e3, every_s=1, spoil=None):
    """A minute on a circle, with speeds that read `factor` times the truth. Gives arrivals and the app."""
    intake, draw, arrivals = Intake("car"), random.Random(kmh), []
    for t_s in range(0, 60, every_s):
        angle = kmh / 3.6 * (spoil(t_s) if spoil else t_s) / radius_m
        north_m, east_m = (radius_m * f(angle) + draw.gauss(0, noise_m) for f in (math.sin, math.cos))
        place = 60 + north_m / METRES_PER_DEGREE, 10 + 2 * east_m / METRES_PER_DEGREE
        upload = uploads.Upload(
            Sample(UTC_S + t_s, None, kmh * factor, *place), True, stated, source == "osmand"
        )
        arrivals += intake.uploaded(source, [upload], t_s, UTC_S + t_s)
    return arrivals, intake.apps[source]


@pytest.mark.parametrize(("stated", "true"), list(permutations(KMH_PER_UNIT, 2)))
def test_every_wrong_unit_is_corrected_and_no_advice_rests_on_a_far_wrong_speed(stated, true):
    arrivals, app = drive(90, KMH_PER_UNIT[stated] / KMH_PER_UNIT[true], stated, noise_m=0.5)
    trusted_kmh = [arrival.sample.speed_kmh for arrival in arrivals if arrival.doubt is None]
    assert trusted_kmh == pytest.approx([90] * len(trusted_kmh), rel=0.16)
    assert (len(trusted_kmh) > 50, trusted_kmh[-1]) == (True, pytest.approx(90))
    assert "corrected" in app.correction


@pytest.mark.parametrize(
    "keys",
    [
        {"kmh": 90, "noise_m": 3},
        {"kmh": 25, "noise_m": 3},
        {"kmh": 22, "radius_m": 14},
        {"kmh": 50, "every_s": 5, "radius_m": 60},
        {"kmh": 70, "factor": 1.06},
        {"kmh": 70, "spoil": lambda t_s: t_s + 20 * (t_s == 30)},  # One fix jumps.
    ],
)
def test_the_right_unit_is_confirmed_within_some_hundred_metres_and_stays(keys):
    arrivals, app = drive(**keys)
    doubts = [arrival.doubt for arrival in arrivals]
    settled = doubts.index(None)
    assert 0 < settled * keys.get("every_s", 1) * keys["kmh"] / 3.6 < 150
    assert (set(doubts[settled:]), app.correction, app.problem) == ({None}, None, None)


@pytest.mark.parametrize("factor", [0, 0.1, 6])
@pytest.mark.parametrize("source", ["torque", "osmand"])
def test_a_speed_that_fits_no_unit_stays_in_doubt(factor, source):
    arrivals, app = drive(60, factor, "kmh", source)
    assert ({arrival.doubt for arrival in arrivals[5:]}, app.correction) == ({"speed_unit"}, None)
    assert "has not confirmed" in app.problem


def from_torque(samples):
    intake = Intake("car")
    return [intake.uploaded("torque", [uploads.Upload(s, True, "kmh")], s.t_s, s.t_s)[0] for s in samples]


def north(t_s, obd_kmh, north_m, accuracy_m=None):
    return Sample(t_s, obd_kmh, None, 60 + north_m / METRES_PER_DEGREE, 10, None, accuracy_m)


def test_an_obd_speed_in_mph_is_corrected_too():
    arrivals = from_torque(north(t_s, 90 / KMH_PER_UNIT["mph"], 25 * t_s) for t_s in range(12))
    assert (arrivals[-1].sample.obd_speed_kmh, arrivals[-1].doubt) == (pytest.approx(90), None)


def test_poor_fixes_and_stops_within_gaps_cast_no_doubt():
    poor = [north(t_s, 18, 5 * t_s + 12 * (-1) ** t_s, accuracy_m=20) for t_s in range(90)]
    gaps = [north(20 * number, 72, 100 * number) for number in range(9)]
    assert {arrival.doubt for samples in (poor, gaps) for arrival in from_torque(samples)} == {None}


def test_torque_and_a_standing_car_need_no_proof():
    for arrivals, _ in (drive(60, stated="kmh", source="torque"), drive(0, noise_m=3)):
        assert {arrival.doubt for arrival in arrivals} == {None}


@pytest.mark.parametrize(
    "name", ["logs/torque_sacramento.csv", "logs/trackaddict_goodwood.csv", "cases/frozen_gps.csv"]
)
def test_real_drives_are_never_corrected(shared, name):
    intake, last_s = Intake("car"), -1
    for sample in read_log(shared / name).samples:
        if sample.position and sample.t_s >= last_s + 0.9:
            intake.uploaded("torque", [uploads.Upload(sample, True, "kmh")], last_s := sample.t_s, sample.t_s)
            assert intake.apps["torque"].correction is None
