"""From displays to the figures on the page and its speech, with the time in the test's hands."""

import pytest

from tests.hil_server.web.pages.driver.speech import shown_and_said

ADVISING = {"state": "advising", "advice_kmh": 72, "speed_kmh": 72, "cue": "hold"}
BEND = {"held_by": "bend", "sign": "bend_left", "sign_kmh": 40}


@pytest.fixture
def page(engine, module_pages):
    return module_pages(engine, "")


def displays(*script):
    """Of pairs: for how many seconds, and what differs from plain advice."""
    return [ADVISING | change for lasts_s, change in script for _ in range(round(lasts_s * 10))]


def said(page, *script, **options):
    return [text for _, text in shown_and_said(page, displays(*script), **options)[1]]


def test_a_limit_in_mph_reads_as_its_sign_and_other_numbers_are_rounded_down(page):
    # As netconvert writes 20, 30, 50, 60 and 70 mph.
    limits_kmh = [mps * 3.6 for mps in (8.94, 13.41, 22.35, 26.82, 31.29)]
    script = [(0.1, {"advice_kmh": kmh}) for kmh in [*limits_kmh, 48, 72]]
    in_mph, in_kmh = (shown_and_said(page, displays(*script), mph)[0] for mph in (True, False))
    assert [guide["number"] for guide in in_mph] == [20, 30, 50, 60, 70, 29, 44]
    assert [guide["number"] for guide in in_kmh] == [32, 48, 80, 96, 112, 48, 72]


def test_only_a_region_with_signs_in_mph_starts_in_mph(page):
    languages = [
        "en-US",
        "en-us",
        "cy-GB",
        "es-PR",
        "zh-Hant-US",
        "en",
        "en-IE",
        "en-CA",
        "es-419",
        "de-DE",
        "",
    ]
    ask = 'async (languages) => languages.filter((await import("/readings.js")).usesMph)'
    assert page.evaluate(ask, languages) == languages[:5]


def test_the_cue_is_the_servers_whatever_the_speed_and_goes_with_the_number(page):
    changes = [{"speed_kmh": 20, "cue": None}, {"speed_kmh": 20}, {"cue": "lift"}, {"state": "lost"}]
    guides, _ = shown_and_said(page, displays(*((0.1, change) for change in changes)))
    assert [guide["cue"] for guide in guides] == [None, "hold", "lift", None]


def test_a_flapping_reason_stays_but_never_outlasts_the_advice(page):
    changes = [{"held_by": "bend"}, {}, {"held_by": "bend"}, {}, {"state": "advice_off"}]
    guides, _ = shown_and_said(page, displays(*((0.1, change) for change in changes)))
    assert [guide["reason"] for guide in guides] == ["bend"] * 4 + [None]


def test_a_real_car_that_is_close_is_not_hidden_by_a_hazard_further_off(page):
    close = {"leader_real": True, "gap_warning": True, "gap_m": 21, "hazard": "stopped"}
    guides, _ = shown_and_said(
        page, displays((0.1, close | {"hazard_m": 200}), (0.1, close | {"hazard_m": 21}))
    )
    assert [(guide["warning"], guide["gap"]) for guide in guides] == [("real", "20 m"), ("stopped", "20 m")]


def test_a_bend_is_announced_once_with_no_countdown(page):
    countdown = [(1, BEND | {"advice_kmh": kmh}) for kmh in (65, 60, 55, 50, 45)]
    bend = [*countdown, (0.2, {"advice_kmh": 40}), (8, BEND | {"advice_kmh": 40})]
    assert said(page, (5, {}), *bend, (5, {}), *bend, (1, {"state": "off_route"})) == [
        *["Advice, 72.", "Left bend, 40."] * 2,
        "Advice ended. Off route.",
    ]


def test_no_number_is_said_between_a_stop_sign_and_the_far_side_of_its_junction(page):
    stop = [
        (6, {"sign": "stop", "sign_kmh": 0, "held_by": "junction", "advice_kmh": kmh}) for kmh in (30, 0, 20)
    ]
    assert said(page, (5, {}), *stop, (5, {})) == ["Advice, 72.", "Stop sign.", "Advice, 72."]


def test_a_number_that_keeps_falling_is_spoken_on_its_way_and_a_drifting_one_is_not(page):
    falling = [(0.2, {"advice_kmh": 71 - step, "held_by": "traffic"}) for step in range(50)]
    assert len(said(page, (10, {}), *falling)) == 3
    assert said(page, (20, {}), (20, {"advice_kmh": 74}), (20, {"advice_kmh": 70})) == ["Advice, 72."]


def test_a_number_that_a_real_car_lowers_waits_for_no_quiet(page):
    script = [(2, {}), (1, {"advice_kmh": 40, "held_by": "real_car"})]
    assert said(page, *script) == ["Advice, 72.", "Real car, 40."]


def test_lift_off_is_said_once_in_place_of_the_falling_number(page):
    coasting = [(2, {"cue": "lift", "advice_kmh": kmh}) for kmh in (65, 60, 55, 50)]
    assert said(page, (10, {}), *coasting) == ["Advice, 72.", "Lift off."]


def test_real_cars_are_spoken_of_at_once_and_with_the_voice_off_and_virtual_ones_are_not(page):
    virtual = {"gap_m": 9, "gap_warning": True}
    flickering = [(0.5, virtual | {"leader_real": True, "gap_warning": on}) for on in (True, False) * 4]
    script = [(1, {}), (5, virtual), *flickering, (0.5, {"hazard": "stopped"}), (1, {"hazard": "new kind"})]
    real = ["Real car close.", "Real car stopped.", "Real car ahead."]
    assert said(page, *script, advises=False) == real
    assert said(page, *script) == ["Advice, 72.", "Virtual car close.", *real]


def test_the_red_flag_is_repeated_until_the_car_stands_and_nothing_else_is_advised(page):
    flag = {"red_flag": True}
    script = [(2, {}), (15, flag), (30, flag | {"speed_kmh": 0}), (1, {"state": "advice_off"})]
    warnings = [*["Red flag. Slow down and stop safely."] * 2, "Red flag lifted."]
    assert said(page, *script) == ["Advice, 72.", *warnings]
    assert said(page, *script, advises=False) == warnings


def test_a_virtual_signal_is_spoken_of_in_the_same_words_with_the_advice_off(page):
    lights = [
        ("red", 190),
        ("green", 110),
        ("yellow", 90),
        ("red", 40),
        (None, None),
        ("red", 20),
        ("green", 5),
    ]
    script = [(3, {"signal": light, "signal_m": ahead_m}) for light, ahead_m in lights]
    words = ["Virtual yellow light.", "Virtual green light."]
    assert said(page, *script) == ["Advice, 72.", *words]
    assert said(page, *((lasts_s, change | {"state": "advice_off"}) for lasts_s, change in script)) == words
