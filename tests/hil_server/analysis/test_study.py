from statistics import mean

import pytest

from tests.hil_server.analysis.made_up import balanced, every, study_of

BY_MINUTES = {"advice_on": every(60), "open_road": True}
BY_LAPS_AND_MINUTES = pytest.mark.parametrize("design", [{}, BY_MINUTES], ids=["laps", "minutes"])


@pytest.mark.parametrize(
    "design",
    [{}, {"speeds_kmh": (70, 45)}, {"advice_on": every(25)}, {"advice_on": every(60), "open_road": True}],
    ids=["laps", "advice that slows the car", "periods on a circuit", "periods on an open road"],
)
def test_with_no_true_effect_one_is_seldom_claimed(design):
    studies = [study_of(seed, laps=8, **design) for seed in range(20)]
    assert sum(study.shows_effect for study in studies) <= 2
    assert mean(study.change.pct for study in studies) == pytest.approx(0, abs=1)  # Warm-up alone gives -9.


@BY_LAPS_AND_MINUTES
@pytest.mark.parametrize(
    "car", [{"mass_kg": 1000}, {"mass_kg": 2200, "electric": True}], ids=["petrol", "electric"]
)
def test_speed_carried_over_the_cut_is_no_saving_however_exact_the_readings(design, car):
    study = study_of(0, 16, speeds_kmh=(70, 45), time_constant_s=8, noise=0, **design, **car)
    assert study.change.pct - study.kinetic_pct < -3  # What it would claim.
    assert (abs(study.change.pct) < 1, study.shows_effect) == (True, False)
    assert study.time_change.pct == pytest.approx(100 * (70 / 45 - 1), abs=5)
    assert f"travel time by {study.time_change}" in study.verdict


@pytest.mark.long
@pytest.mark.parametrize(
    ("design", "time_constant_s"), [({}, 2), ({}, 15), (BY_MINUTES, 8), (BY_MINUTES, 15)]
)
def test_a_gentle_driver_gets_few_false_claims_and_a_true_effect_is_found(design, time_constant_s):
    drive = {"laps": 16, "speeds_kmh": (70, 45), "time_constant_s": time_constant_s, **design}
    assert mean(study_of(seed, **drive).shows_effect for seed in range(100)) <= 0.06
    assert mean(study_of(seed, effect_pct=-8, **drive).shows_effect for seed in range(20)) >= 0.9


@BY_LAPS_AND_MINUTES
def test_what_the_brakes_take_at_a_switch_does_not_count(design):
    """Without time to settle, the slower side would be charged for it."""
    study = study_of(0, 8, speeds_kmh=(80, 40), noise=0, **design)
    assert study.change.pct == pytest.approx(0, abs=1)


@pytest.mark.parametrize(
    ("design", "by"),
    [
        ({}, "laps"),
        ({"advice_on": lambda lap, t_s: balanced((t_s + 10) // 72)}, "periods"),
        ({"advice_on": every(34)}, "periods"),
    ],
    ids=["laps", "periods that keep step with the laps", "short periods"],
)
def test_advice_that_only_moves_cost_along_the_lap_saves_nothing(design, by):
    study = study_of(0, 16, moved_share=0.1, noise=0, **design)
    assert (study.by, study.change.pct, study.shows_effect) == (by, pytest.approx(0, abs=1), False)


def test_a_study_with_unequal_orders_is_not_misled_by_a_drift():
    study = study_of(0, 6, noise=0, drift_pct_per_lap=-6)
    assert sorted(pair.on_first for pair in study.pairs) == [False, False, True]
    assert mean(100 * (pair.on / pair.off - 1) for pair in study.pairs) < -1.5
    assert study.change.pct == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize(
    ("design", "by", "pairs"),
    [
        ({}, "laps", 8),
        ({"advice_on": lambda lap, t_s: balanced(lap // 2)}, "laps", 4),
        ({"advice_on": every(100)}, "periods", 6),
    ],
)
def test_a_true_effect_is_usually_found(design, by, pairs):
    studies = [study_of(seed, laps=16, effect_pct=-12, **design) for seed in range(10)]
    intervals_pct = [study.change.interval_pct for study in studies]
    assert {(study.by, len(study.pairs)) for study in studies} == {(by, pairs)}
    assert sum(low_pct < -12 < high_pct for low_pct, high_pct in intervals_pct) >= 9
    assert sum(study.shows_effect for study in studies) >= 8
    assert f"{studies[0].change.pct:+.1f} %" in studies[0].verdict


@pytest.mark.parametrize(
    ("laps", "advice_on", "words"),
    [
        (4, lambda lap, t_s: balanced(lap), "too few laps to tell: 2 pairs"),
        (12, lambda lap, t_s: lap >= 6, "too few laps to tell: 1 pair "),
        (12, lambda lap, t_s: False, "too few laps to tell: 0 pairs"),
        (12, lambda lap, t_s: lap % 2 == 1, "was not balanced"),
        (12, every(18), "too few periods"),  # A lap takes 72 s, so the advice is always on at the same hill.
    ],
)
def test_a_design_that_cannot_tell_gives_no_number(laps, advice_on, words):
    study = study_of(1, laps, effect_pct=-30, advice_on=advice_on)
    assert (study.result()["change_pct"], study.shows_effect) == (None, False)
    assert words in study.verdict


def test_a_lap_with_a_pit_stop_is_left_out():
    whole, stopped = study_of(1, laps=12), study_of(1, laps=12, pit_lap=3)
    assert len(stopped.pairs) == len(whole.pairs) - 1
    assert max(abs(pair.on / pair.off - 1) for pair in stopped.pairs) < 0.15


def test_advice_that_nobody_saw_has_no_effect():
    study = study_of(1, laps=16, effect_pct=-12, advice_seen=False)
    assert not study.shows_effect
    assert "that is not its effect" in study.verdict
    assert "never saw this advice" in study_of(1, laps=2, advice_seen=False).verdict
