import math
from dataclasses import replace
from itertools import groupby

import pytest

from hil_server.settings import TrackingSettings
from hil_server.tracking.sensors import Sensors
from hil_server.tracking.trust import Trust
from obd_client.sample import Sample
from tests.hil_server.tracking.drives import (
    Drive,
    during,
    moved,
    never_reverses,
    noisy,
    statuses,
    straight,
    watch,
)
from tests.sessions import arrival, sample_on

STEADY = Drive((0, 15), (40, 15))
VARIED = Drive(*((10 * number, 8 + 12 * (number % 2)) for number in range(13)))


def by_gps(sample, speed_kmh):
    return replace(sample, obd_speed_kmh=None, gps_speed_kmh=speed_kmh)


@pytest.mark.parametrize("age_s", [5.5, 500])
def test_an_old_sample_moves_nothing_and_is_named(age_s):
    seen = watch(straight(), 4, [replace(s, t_s=s.t_s - age_s) for s in STEADY.samples()], lambda t_s: age_s)
    assert {one.track for one in seen.values()} == {None}
    assert seen[4].fix_problem == f"they arrive {age_s:.0f} s late"


def test_samples_that_come_four_seconds_late_place_the_car_but_are_not_fresh():
    seen = watch(straight(), 20, STEADY.samples(), lambda t_s: 4.0)
    assert STEADY.worst_m(seen, 6) < 1
    assert not any(one.track.fresh for one in during(seen, 6))


def test_fuel_alone_does_not_keep_a_car_fresh():
    fuel = [Sample(t_s, fuel_rate_lph=4.0) for t_s in range(11, 20)]
    assert not watch(straight(), 15, STEADY.samples()[:11] + fuel)[15].track.fresh


@pytest.mark.parametrize("per_s", [1, 10])
def test_rejected_fixes_are_explained_for_as_long_as_it_lasts(per_s):
    samples = [
        replace(s, accuracy_m=53) if 10 <= s.t_s < 20 or s.t_s == 5 else s for s in STEADY.samples(per_s)
    ]
    seen = watch(straight(), 30, samples)
    assert {one.fix_problem for one in during(seen, 12, 19.9)} == {
        "their accuracy of 53 m is worse than 50 m"
    }
    assert {one.fix_problem for one in during(seen, 0, 10) + during(seen, 20)} == {None}


def test_a_car_with_nothing_but_rejected_fixes_is_told_why():
    seen = watch(straight(), 3, [replace(by_gps(s, None), accuracy_m=600) for s in STEADY.samples()])
    assert (seen[3].track, seen[3].fix_problem) == (None, "their accuracy of 600 m is worse than 50 m")


def test_fixes_that_leap_about_are_explained():
    samples = [moved(straight(), s, 300 * (s.t_s % 3 + 1), 0) if s.t_s >= 10 else s for s in STEADY.samples()]
    seen = watch(straight(), 20, samples)
    assert (seen[20].fix_problem, seen[20].track.status) == ("they do not fit the car's movement", "coasting")


@pytest.mark.parametrize("doubt", ["age", "speed_unit"])
def test_a_doubt_holds_until_a_sound_fix_has_placed_the_car_anew(doubt):
    behind = [replace(arrival(moved(straight(), s, -60, 0)), doubt=doubt) for s in STEADY.samples()[:10]]
    seen = watch(straight(), 20, [*behind, Sample(10, 54), *STEADY.samples()[11:]])
    assert [seen[t_s].doubt for t_s in (5, 10.5, 11)] == [doubt, "place", None]
    track = seen[11].track
    assert abs(track.along_m - STEADY.along_m(11)) < 2.5 * track.sd_m
    assert STEADY.worst_m(seen, 15) < 1


def test_a_second_source_does_not_lift_the_doubt_about_the_first_until_that_has_gone():
    app = [replace(arrival(s), source="torque", doubt="age") for s in STEADY.samples()[:10]]
    seen = watch(straight(), 30, app + [replace(s, t_s=s.t_s + 0.05) for s in STEADY.samples()])
    assert ({one.doubt for one in during(seen, 0, 20)}, seen[30].doubt) == ({"age"}, None)


def test_after_an_interruption_only_what_is_measured_later_counts():
    later = [moved(straight(), s, 300, 0) for s in STEADY.samples()[13:]]
    seen = watch(straight(), 20, [*STEADY.samples()[:11], Sample(12, 54), *later], interrupt_s=10.5)
    assert [(seen[t_s].track.fresh, seen[t_s].doubt) for t_s in (10.4, 10.5, 12, 13)] == [
        (True, None),
        (False, "place"),
        (True, "place"),
        (True, None),
    ]
    assert seen[13].track.along_m == pytest.approx(STEADY.along_m(13) + 300, abs=1)


@pytest.mark.parametrize("per_s", [1, 10])
@pytest.mark.parametrize("jitter_m", [0, 0.4])
def test_a_frozen_receiver_does_not_stop_a_car_whose_wheels_turn(per_s, jitter_m):
    samples = VARIED.samples(per_s)[: 60 * per_s]
    stuck = samples[20 * per_s]
    frozen = [replace(stuck, t_s=s.t_s, obd_speed_kmh=s.obd_speed_kmh, gps_speed_kmh=0) for s in samples]
    samples[20 * per_s : 50 * per_s] = noisy(frozen[20 * per_s : 50 * per_s], jitter_m)
    seen = watch(straight(), 59, samples)
    assert VARIED.worst_m(seen, 0) < 10
    assert {(one.track.status, one.doubt) for one in during(seen, 26, 49)} == {("coasting", None)}
    assert (seen[40].fix_problem, seen[52].track.status) == (
        "they stand still while OBD speed says that the car moves",
        "live",
    )


@pytest.mark.parametrize(
    ("lag_s", "sd_m", "per_s"), [(0, 4, 1), (0, 2, 10), (1.6, 0, 1), (4, 0, 10), (3, 2, 1)]
)
@pytest.mark.long
def test_a_steady_lag_is_learnt_and_none_is_made_up(lag_s, sd_m, per_s):
    seen = watch(straight(), 120, noisy(VARIED.samples(per_s, lag_s), sd_m))
    assert VARIED.worst_m(seen, 60 if lag_s else 10) < 5 + 2 * sd_m  # Lags are 0.2 s apart, or 4 m.
    assert statuses(seen, 60) == {"live"}


def test_a_lag_too_short_to_adopt_still_widens_the_margin():
    seen = watch(straight(), 120, VARIED.samples(lag_s=0.8))
    assert all(
        VARIED.along_m(t) - one.track.along_m < 2 * one.track.sd_m for t, one in seen.items() if t > 30
    )


@pytest.mark.parametrize("with_gps_speed", [True, False])
@pytest.mark.parametrize("wrong", [lambda kmh: 0, lambda kmh: kmh / 1.609, lambda kmh: 123])
def test_obd_speed_that_the_fixes_contradict_is_set_aside_until_it_recovers(wrong, with_gps_speed):
    drive = Drive((0, 22), (20, 25), (40, 21), (60, 25), (80, 21))
    samples = [
        replace(
            s,
            obd_speed_kmh=wrong(s.obd_speed_kmh) if 10 <= s.t_s < 50 else s.obd_speed_kmh,
            gps_speed_kmh=drive.kmh(s.t_s) if with_gps_speed else None,
        )
        for s in drive.samples()
    ]
    seen = watch(straight(), 80, samples)
    assert drive.worst_m(seen, 35, 50) < 5
    assert seen[40].track.speed_mps == pytest.approx(21, abs=0.5)
    assert seen[78].track.speed_mps * 3.6 == pytest.approx(round(drive.kmh(78)))


def test_still_fixes_against_an_obd_speed_that_never_changes_leave_the_place_in_doubt():
    samples = [replace(STEADY.samples()[10], t_s=s.t_s) if s.t_s > 10 else s for s in STEADY.samples()]
    assert {one.doubt for one in during(watch(straight(), 20, samples), 13.1)} == {"place"}


def test_a_fix_that_is_repeated_now_and_then_costs_no_advice():
    samples = STEADY.samples()
    samples[5::7] = [replace(before, t_s=before.t_s + 1) for before in samples[4:-1:7]]
    assert {(one.doubt, one.fix_problem) for one in watch(straight(), 40, samples).values()} == {(None, None)}


@pytest.mark.parametrize("speed_kmh", [lambda: None, lambda: 0.0, lambda: 1.8])
@pytest.mark.parametrize("sd_m", [0.5, 3])
def test_a_standing_phone_does_not_creep(speed_kmh, sd_m):
    samples = [by_gps(sample_on(straight(), t_s, 500, 0), speed_kmh()) for t_s in range(200)]
    seen = watch(straight(), 199, noisy(samples, sd_m))
    assert seen[199].track.along_m - seen[10].track.along_m < 1
    assert seen[199].track.along_m == pytest.approx(500, abs=15)
    assert statuses(seen, 10) == {"live"}


@pytest.mark.parametrize("seed", range(4))
def test_a_standing_phone_whose_speed_twitches_is_not_suspected_of_going_the_wrong_way(seed):
    samples = [by_gps(sample_on(straight(), t_s, 500, 0), 4 * (t_s % 20 == 5)) for t_s in range(100)]
    seen = watch(straight(), 99, noisy(samples, 2, seed))
    assert sum(one.doubt is not None for one in seen.values()) < 0.06 * len(seen)


def test_a_wrong_way_car_that_stops_stays_off_the_road():
    places_m = [500 - 3 * min(t_s, 15) for t_s in range(60)]
    samples = [
        by_gps(sample_on(straight(), t_s, at_m, 0), 10.8 * (t_s < 15)) for t_s, at_m in enumerate(places_m)
    ]
    seen = watch(straight(), 59, noisy([replace(sample, heading_deg=None) for sample in samples], 2))
    assert statuses(seen, 15) == {"off_route"}


def test_a_phone_that_stands_without_new_fixes_stays_live_but_ever_less_sure():
    first = by_gps(sample_on(straight(), 0, 500, 0), 0)
    seen = watch(straight(), 60, [first, *(Sample(t_s, gps_speed_kmh=0) for t_s in range(1, 61))])
    assert {(one.track.status, one.track.fresh, one.doubt) for one in seen.values()} == {("live", True, None)}
    assert seen[60].track.along_m == seen[0].track.along_m
    assert seen[20].track.sd_m > 200


def test_positions_alone_show_a_car_driving_off():
    drive = Drive((0, 0), (20, 0), (30, 15), (40, 15))
    seen = watch(straight(), 40, noisy([by_gps(s, None) for s in drive.samples()], 0.5))
    assert drive.worst_m(seen, 2) < 6


def test_the_avatar_waits_for_a_car_that_turns_out_to_be_behind_it():
    drive = Drive((0, 3), (60, 3))
    seen = watch(straight(), 60, [moved(straight(), s, -14 * (s.t_s >= 20), 0) for s in drive.samples()])
    assert never_reverses([one.track for one in seen.values()])
    assert seen[60].track.along_m == pytest.approx(drive.along_m(60) - 14, abs=1)


def test_a_standing_avatar_does_not_follow_a_slow_drift():
    samples = [moved(straight(), s, s.t_s / 10, 0) for s in Drive((0, 0), (100, 0)).samples()]
    seen = watch(straight(), 100, samples)
    assert seen[100].track.along_m == seen[5].track.along_m


@pytest.mark.parametrize("bias_m", [-8, 8])
def test_the_stretch_allows_for_a_bias_that_no_filter_can_see(bias_m):
    assert STEADY.stays_within_its_stretch(
        watch(straight(), 40, [moved(straight(), s, bias_m, 0) for s in STEADY.samples()])
    )


def test_the_stretch_allows_for_speed_gained_between_rare_samples():
    drive = Drive((0, 0), (20, 0), (30, 30), (40, 30))
    seen = watch(straight(), 40, [moved(straight(), s, -6, 0) for s in drive.samples(per_s=0.5)])
    assert drive.stays_within_its_stretch(seen)
    assert seen[21.9].stretch_m[1] - seen[21.9].track.along_m > 3 * seen[21.9].track.sd_m + 20


def test_a_receiver_that_comes_back_from_a_freeze_with_a_lag_is_allowed_for_and_soon_learnt():
    drive = Drive(*((t_s, 8.3 + 2.2 * math.sin(t_s / 6)) for t_s in range(81)))
    prompt, late = drive.samples(), drive.samples(lag_s=4)
    frozen = [replace(prompt[20], t_s=s.t_s, obd_speed_kmh=s.obd_speed_kmh) for s in prompt[20:50]]
    seen = watch(straight(), 80, prompt[:20] + frozen + late[50:])
    assert drive.stays_within_its_stretch(seen)
    assert drive.worst_m(seen, 68) < 5


def test_a_freeze_that_began_in_a_gap_leaves_the_place_in_doubt():
    samples = VARIED.samples()
    frozen = [
        replace(samples[15], t_s=s.t_s, obd_speed_kmh=s.obd_speed_kmh, gps_speed_kmh=0)
        for s in samples[20:35]
    ]
    assert {one.doubt for one in during(watch(straight(), 34, samples[:10] + frozen), 20)} == {"place"}


def test_obd_speed_that_drops_to_zero_is_doubted_at_once_and_until_gps_speed_has_taken_over():
    samples = [replace(s, obd_speed_kmh=54 * (s.t_s < 10), gps_speed_kmh=54) for s in STEADY.samples()]
    seen = watch(straight(), 37, samples)
    assert all(one.doubt for one in during(seen, 10) if one.track.speed_mps < 14)
    assert STEADY.stays_within_its_stretch(seen)
    assert (seen[30].doubt, seen[30].track.speed_mps) == (None, pytest.approx(15))


def test_fixes_that_agree_on_another_place_are_doubt_before_they_are_believed():
    seen = watch(straight(), 20, [moved(straight(), s, 500 * (s.t_s >= 10), 0) for s in STEADY.samples()])
    assert [seen[t_s].doubt for t_s in (10, 11, 12, 13)] == [None, "place", "place", None]


def frozen_from(at_s):
    return lambda s: replace(VARIED.samples()[at_s], t_s=s.t_s, obd_speed_kmh=s.obd_speed_kmh)


@pytest.mark.parametrize(
    ("fault", "witnesses"),
    [
        (lambda sample: sample, "BOTH"),
        (frozen_from(19), "BOTH WHEELS BOTH"),
        (lambda sample: replace(sample, obd_speed_kmh=123), "BOTH DISPUTED RECEIVER BOTH"),
    ],
)
def test_trust_passes_through_its_states_and_comes_back(fault, witnesses):
    trust, seen = Trust(), []
    sensors = Sensors(straight().projection, TrackingSettings(), trust)
    for sample in VARIED.samples()[:70]:
        sensors.observe(arrival(fault(sample) if 20 <= sample.t_s < 40 else sample), sample.t_s)
        seen.append(trust.witness.name)
    assert [name for name, _ in groupby(seen)] == witnesses.split()
