"""Several phones on one car's link, and GPSLogger's late uploads."""

import random
from urllib.parse import urlencode

import pytest

from hil_server.live import uploads
from hil_server.live.intake import Intake
from hil_server.live.ticks import shifted
from obd_client.messages import Samples
from obd_client.sample import Sample
from tests.live_server import fix_at
from tests.sessions import run, setup_of

UTC_S = 1_800_000_000.0


def moving(from_m, kmh=54.0, until_s=99, with_speed=True):
    def sample(t_s):
        speed_kmh = kmh * (t_s < until_s) if with_speed else None
        return Sample(t_s, None, speed_kmh, **fix_at(from_m + kmh / 3.6 * min(t_s, until_s)))

    return sample


def share_a_link(first, second, seconds=20):
    """Each gives a page's sample at a time, or None. Returns what reaches the session, and the intake."""
    intake, arrivals = Intake("car1"), []
    pages = [(intake.greet("phone", name), phone) for name, phone in (("a", first), ("b", second))]
    for seq in range(seconds):
        for number, (stream, phone) in enumerate(pages):
            if sample := phone(now_s := seq + number / 2):
                arrivals += intake.samples(
                    stream, Samples(sent_s=now_s, first_seq=seq, samples=[sample]), now_s
                )
    return arrivals, intake


@pytest.mark.parametrize("apart_m", [120, 1500])
@pytest.mark.parametrize("with_speed", [True, False])
def test_two_cars_on_one_link_get_no_number(apart_m, with_speed):
    arrivals, _ = share_a_link(moving(0), moving(apart_m, with_speed=with_speed))
    assert {arrival.doubt for arrival in arrivals[4:]} == {"two_phones"}
    frames = run(setup_of(fleet={"vehicles": 1}), 8, lambda t_s: [a for a in arrivals if a.arrived_s == t_s])
    assert {(f.cars[0].advice_kmh, f.cars[0].withheld) for f in frames[40:]} == {(None, "two_phones")}


def test_a_passengers_phone_and_a_screen_in_the_pits_do_no_harm():
    draw = random.Random(1)
    for other in (lambda t_s: moving(draw.gauss(-12, 8))(t_s), moving(1500, 0), moving(1500, 5)):
        arrivals, _ = share_a_link(moving(0), other, 60)
        assert [(each.sample, each.doubt) for each in arrivals] == [(moving(0)(t), None) for t in range(60)]


def test_the_driven_phone_takes_over_from_one_that_came_first_and_has_only_stood():
    arrivals, _ = share_a_link(moving(1500, 0), moving(0))
    assert [(each.sample, each.doubt) for each in arrivals[1:]] == [
        (moving(0)(t + 0.5), None) for t in range(20)
    ]


def test_a_car_that_waits_or_has_lost_its_fix_is_still_another_car_until_its_page_is_closed():
    for first, second in (
        (moving(0, until_s=5), moving(1500)),
        (moving(0), lambda t_s: moving(1500)(t_s) if t_s < 5 else None),
    ):
        arrivals, intake = share_a_link(first, second, 90)
        assert arrivals[-1].doubt == "two_phones"
        intake.hang_up(intake.stream("phone", "b"))
        assert not intake.has_two_phones(99)


def test_two_apps_that_name_their_phones_are_told_apart():
    intake = Intake("car1")
    for t_s in range(6):
        for name, from_m in (("one", 0), ("other", 1500)):
            fields = fix_at(from_m + 15 * t_s) | {"id": name, "timestamp": UTC_S + t_s, "speed": 15}
            upload = uploads.from_osmand(uploads.fields_of(urlencode(fields).encode()), "mps", 0)
            [arrival] = intake.uploaded("osmand", [upload], t_s, UTC_S + t_s)
    assert arrival.doubt == "two_phones"


def gpslogger(lags_s, every_s=1):
    intake, arrivals = Intake("car1"), []
    for number, lag_s in enumerate(lags_s):
        t_s = number * every_s
        sample = Sample(UTC_S + t_s, None, 54, **fix_at(15 * t_s))
        upload = uploads.Upload(sample, True, "mps", unit_is_setting=True)
        arrivals += intake.uploaded("osmand", [upload], t_s + lag_s, UTC_S + t_s + lag_s)
    return arrivals, intake.apps["osmand"]


@pytest.mark.parametrize("seed", range(3))
def test_gpslogger_gets_a_steady_number_on_its_points_true_ages(seed):
    draw = random.Random(seed)
    arrivals, _ = gpslogger([draw.uniform(1.5, 2.2) for _ in range(40)])
    assert [arrival.measured_s for arrival in arrivals] == pytest.approx(range(40), abs=1e-3)
    arrivals = [shifted(arrival, -arrivals[0].arrived_s) for arrival in arrivals]
    frames = run(
        setup_of(fleet={"vehicles": 1}),
        38,
        lambda t_s: [a for a in arrivals if t_s - 0.1 < a.arrived_s <= t_s],
    )
    assert [frame.t_s for frame in frames[100:] if frame.cars[0].advice_kmh is None] == []


def test_gpsloggers_queue_is_still_in_doubt_and_its_default_interval_is_named():
    assert gpslogger([1.5] * 10 + [3.0])[0][-1].doubt == "age"
    assert "only every 60 s. Set its interval to 1 s." in gpslogger([1.5] * 3, every_s=60)[1].problem
