import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil_server.core.car_frame import CarFrame
from hil_server.core.frame import Event, FleetFigures, Frame
from hil_server.core.inputs import Arrival, Start
from hil_server.live.car_link import CarLink
from hil_server.live.dashboard_feed import MAX_EVENTS, Cursor, DashboardFeed
from hil_server.live.intake import Intake, SeenNumbers, TooFast
from hil_server.live.pacing import Pacer
from hil_server.live.state import MAX_HISTORY_POINTS, History
from hil_server.live.ticks import Launch, Tick, ends_waiting
from hil_server.live.uploads import Upload
from hil_server.settings import Scenario
from obd_client.messages import Samples
from obd_client.sample import Sample

UTC_S = 1_800_000_000.0


def send(intake, stream, seq, samples, now_s, **keys):
    return intake.samples(stream, Samples(sent_s=now_s, first_seq=seq, samples=samples, **keys), now_s)


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(1, 9)), max_size=30))
def test_each_sequence_number_is_new_once(batches):
    seen, plain = SeenNumbers(), set()
    for first, count in batches:
        numbers = range(first, first + count)
        assert seen.add(numbers) == [number for number in numbers if number not in plain]
        plain.update(numbers)


def test_a_second_screens_position_is_recorded_but_not_used_until_the_first_falls_silent():
    aside = []
    intake = Intake("car", aside.extend)
    counts = [
        len(send(intake, intake.stream("phone", name), now_s, [Sample(now_s, lat=1, lon=1)], now_s))
        for name, now_s in (("driver", 0), ("pits", 1), ("driver", 4), ("pits", 8), ("pits", 10))
    ]
    assert (counts, [arrival.sample.t_s for arrival in aside]) == ([1, 0, 1, 0, 1], [1, 8])
    assert intake.needs_position(10)
    assert len(send(intake, intake.stream("phone", "adapter"), 0, [Sample(10, 50)], 10)) == 1


def test_a_screens_old_fixes_do_not_make_it_the_one_that_gives_the_position():
    intake = Intake("car")
    send(intake, intake.stream("phone", "pits"), 0, [Sample(0, lat=1, lon=1)], 100)
    assert len(send(intake, intake.stream("phone", "driver"), 0, [Sample(100, lat=1, lon=1)], 100)) == 1


def test_each_way_in_has_its_own_allowance_of_messages():
    intake = Intake("car")
    for _ in range(1000):
        intake.count_message("torque", 0)
    with pytest.raises(TooFast, match="50 messages a second"):
        intake.count_message("torque", 0)
    intake.count_message("phone", 0)
    intake.count_message("torque", 0.1)


def test_a_reloaded_page_counts_at_once_and_its_stored_samples_are_recorded_once():
    aside = []
    intake = Intake("car", aside.extend)
    before, after = intake.stream("phone", "before"), intake.stream("phone", "after")
    send(intake, before, 0, [Sample(0, lat=1, lon=1)], 0)
    intake.hang_up(before)
    assert send(intake, after, 0, [Sample(0, 10), Sample(0.5, 20)], 1, of_stream="before") == []
    assert len(send(intake, after, 0, [Sample(1, lat=1, lon=1)], 1)) == 1
    assert [(arrival.sample.obd_speed_kmh, arrival.measured_s) for arrival in aside] == [(20, 0.5)]


def test_a_message_that_overlaps_an_earlier_one_gives_only_its_new_samples():
    intake, samples = Intake("car"), [Sample(t_s, 10 * t_s) for t_s in range(4)]
    send(intake, intake.stream("client", "a"), 0, samples[:2], 4)
    assert [new.sample for new in send(intake, intake.stream("client", "a"), 0, samples, 4)] == samples[2:]


def test_only_a_current_fix_from_another_device_relieves_the_phone():
    intake = Intake("car")
    stream = intake.stream("client", "a")
    send(intake, stream, 0, [Sample(100, 50), Sample(90, lat=1, lon=1)], 100)
    assert intake.needs_position(100)
    send(intake, stream, 2, [Sample(100, lat=1, lon=1)], 100)
    assert [intake.needs_position(now_s) for now_s in (107, 109)] == [False, True]


def test_no_sample_is_dated_after_its_arrival():
    intake = Intake("car")
    assert send(intake, intake.stream("client", "a"), 0, [Sample(60, 50)], 5)[0].measured_s == 5


def test_an_upload_that_an_app_repeats_is_kept_once():
    intake = Intake("car")
    first, second = (Upload(Sample(UTC_S + t_s, 50), True, "kmh") for t_s in (0, 1))
    requests = ([first], [first], [second, second, first], [second])
    kept = [intake.uploaded("torque", request, 1, UTC_S + 1) for request in requests]
    assert [[arrival.sample for arrival in new] for new in kept] == [[first.sample], [], [second.sample], []]


def test_a_private_cars_fuel_goes_no_further_whichever_way_it_came():
    intake, burning = Intake("car"), Sample(UTC_S, 50, fuel_rate_lph=4, consumption_source="fuel_rate")
    assert send(intake, intake.stream("phone", "a"), 0, [burning], UTC_S)[0].sample == burning
    intake.private = True
    arrivals = send(intake, intake.stream("phone", "a"), 1, [burning], UTC_S)
    arrivals += intake.uploaded("torque", [Upload(burning, True, "kmh")], UTC_S, UTC_S)
    assert [arrival.sample for arrival in arrivals] == [Sample(UTC_S, 50)] * 2


def test_a_refused_batch_is_not_marked_as_seen():
    intake = Intake("car")
    stream = intake.stream("client", "a")
    with pytest.raises(TooFast, match="current samples a second"):
        for first in range(0, 2000, 200):
            send(intake, stream, first, [Sample(0, 50)] * 200, 0)
    assert len(send(intake, stream, first, [Sample(0, 50)] * 200, 60)) == 200
    send(intake, stream, 5000, [Sample(60, 50)] * 200, 60)
    uploads = [Upload(Sample(UTC_S + number / 1000, 50), True, "kmh") for number in range(1400)]
    with pytest.raises(TooFast, match="current samples a second"):
        intake.uploaded("torque", uploads, 60, UTC_S)
    assert len(intake.uploaded("torque", uploads, 70, UTC_S + 10)) == 1400


@pytest.mark.parametrize(
    ("phase", "withheld", "state", "reason"),
    [
        ("running", None, "advising", None),
        ("running", "age_in_doubt", "lost", "age_in_doubt"),
        ("failed", None, "lost", "simulation_stopped"),
        ("over", None, "over", "over"),
    ],
)
def test_a_display_has_a_number_or_the_reason_for_none(phase, withheld, state, reason):
    car = CarFrame("car", "live", speed_kmh=40, advice_kmh=50, held_by="bend", withheld=withheld)
    display = CarLink("car").display(phase, car, 0)
    assert (display.state, display.withheld, bool(display.withheld_text)) == (state, reason, bool(reason))
    shown = display.advice_kmh, display.held_by, display.speed_kmh
    assert shown == ((None, None, None) if reason else (50, "bend", 40))


def test_deadlines_are_absolute_and_time_beyond_catching_up_is_given_up():
    pacer = Pacer(100, 7, 0.1)
    assert [pacer.finish(now_s) for now_s in (100.03, 100.35, 100.36, 100.37)] == [False, True, True, False]
    assert (pacer.begin(101, 7), pacer.due_s) == (0, pytest.approx(100.4))
    assert (pacer.begin(110, 7), pacer.due_s) == (pytest.approx(9.6), 110)
    assert [pacer.begin(110, 27), pacer.begin(110, 27)] == [20, 0]  # The computer slept.


def test_a_town_waits_briefly_for_the_first_fix_and_speed_and_a_route_for_neither():
    route, town = (Launch(Scenario(), None, "libsumo", None, roams) for roams in (False, True))
    speed, fix, late = (
        Arrival("car", "client", sample, sample.t_s, sample.t_s)
        for sample in (Sample(0, 50), Sample(1, lat=1, lon=1), Sample(4, 50))
    )
    cases = [], [speed], [fix], [speed, fix], [speed, late], [Start()]
    assert [ends_waiting(so_far, town) for so_far in cases] == [False, False, False, True, True, True]
    assert [ends_waiting(so_far, route) for so_far in cases[:2]] == [False, True]


def test_a_flood_of_car_events_does_not_push_out_the_operators():
    feed = DashboardFeed(Scenario(), 1)
    events = (Event(0, "marker", "mine"), *(Event(t_s, "live", "is live", "car1") for t_s in range(900)))
    feed.take(Tick(Frame(0, 0, False, FleetFigures(), (), events), [], 0, 0, False, None))
    kept = json.loads(f"{{{feed.timeline_members(Cursor())}}}")["events"]
    assert (len(kept), kept[0]["text"], kept[-1]["t_s"]) == (MAX_EVENTS, "mine", 899)


def test_history_covers_a_long_run_evenly_in_bounded_memory():
    history = History()
    for number in range(20_000):
        history.add(number, FleetFigures(t_s=number), [])
    times_s = [t_s for t_s, _ in history.points]
    assert MAX_HISTORY_POINTS / 2 <= len(times_s) <= MAX_HISTORY_POINTS
    assert times_s == list(range(0, 20_000, 16))
