import pytest
from hypothesis import given
from hypothesis import strategies as st

from obd_client.cost import BUILT_IN_MODELS
from obd_client.eco_terms import weights_of
from obd_client.messages import (
    MAX_MESSAGE_BYTES,
    MAX_MESSAGES_PER_S,
    Ack,
    Display,
    Hello,
    Ping,
    Pong,
    Refusal,
    Samples,
    Terms,
    TermsRequest,
)
from obd_client.sample import Sample
from obd_client.uplink.backlog import ACK_TIMEOUT_S, BATCH_SAMPLES, OLD_BATCHES_IN_FLIGHT, Backlog
from obd_client.uplink.protocol import UplinkProtocol

MODEL = BUILT_IN_MODELS["R014"].cost_model()


def due(protocol, now_s):
    return list(iter(lambda: protocol.next_message(now_s), None))


def tell(protocol, message, now_s):
    return protocol.receive(message.model_dump_json(), now_s)


def advice(server_s):
    return Display(server_s=server_s, ttl_s=2, name="car", state="advising", advice_kmh=70)


def backlog_of(count, **limits):
    backlog = Backlog(**limits)
    for seq in range(count):
        backlog.add(Sample(seq))
    return backlog


def test_each_connection_opens_with_hello_and_a_ping_and_pings_carry_the_round_trip():
    protocol = UplinkProtocol("run")
    assert due(protocol, 5) == [Hello(stream="run"), Ping(sent_s=5, red_flag=False)]
    tell(protocol, Pong(sent_s=5, server_s=0), 5.25)
    assert due(protocol, 5.9) == []
    assert due(protocol, 6) == [Ping(sent_s=6, round_trip_s=0.25, red_flag=False)]
    protocol.connection_lost()
    assert due(protocol, 6.1) == [Hello(stream="run"), Ping(sent_s=6.1, red_flag=False)]


def test_a_live_sample_goes_ahead_of_a_long_backlog():
    backlog = backlog_of(10_000)
    batches = list(iter(lambda: backlog.next_batch(0), None))
    assert batches[0].samples[-1].t_s == 9_999
    assert sum(len(batch.samples) for batch in batches) == BATCH_SAMPLES * (1 + OLD_BATCHES_IN_FLIGHT)
    backlog.add(Sample(10_000))
    assert backlog.next_batch(0).samples == [Sample(10_000)]


def test_a_full_backlog_drops_its_oldest():
    backlog = backlog_of(30, max_samples=10)
    assert (len(backlog), backlog.dropped, backlog.next_batch(0).first_seq) == (10, 20, 20)


def test_a_batch_without_its_acknowledgement_is_sent_again():
    backlog = backlog_of(3)
    first = backlog.next_batch(0)
    backlog.acknowledge(0, 2)
    assert backlog.next_batch(1) is None
    assert backlog.next_batch(ACK_TIMEOUT_S + 1).samples == first.samples


@given(st.lists(st.sampled_from(["one", "many", "send", "lose", "ack", "reconnect"]), max_size=60))
def test_every_sample_arrives_under_its_own_number_whatever_the_link_does(events):
    backlog, arrived, unanswered = Backlog(), {}, []
    for event in [*events, "reconnect", *["send", "ack"] * 200]:
        if event in ("one", "many"):
            for _ in range(1 if event == "one" else 70):
                backlog.add(Sample(backlog.added))
        elif event == "reconnect":
            backlog.connection_lost()
            unanswered.clear()
        elif event == "ack" and unanswered:
            backlog.acknowledge(*unanswered.pop())
        elif event in ("send", "lose") and (batch := backlog.next_batch(0)) and event == "send":
            arrived.update(enumerate(batch.samples, batch.first_seq))
            unanswered.append((batch.first_seq, len(batch.samples)))
    assert arrived == {seq: Sample(seq) for seq in range(backlog.added)}
    assert len(backlog) == 0


def test_a_flood_stays_within_the_server_s_limits():
    protocol, sent = UplinkProtocol("run", MODEL), []
    for millisecond in range(5_000):
        now_s = millisecond / 1000
        protocol.submit(Sample(now_s, *[100 / 7] * 6))
        tell(protocol, TermsRequest(round=millisecond, algorithm="newton", speed_kmh=70), now_s)
        for message in due(protocol, now_s):
            sent.append(message)
            if isinstance(message, Samples):
                tell(protocol, Ack(first_seq=message.first_seq, count=len(message.samples)), now_s)
    assert len(sent) <= 5 * MAX_MESSAGES_PER_S
    assert max(len(message.model_dump_json()) for message in sent) < MAX_MESSAGE_BYTES
    assert len(protocol.backlog) < 100


@pytest.mark.parametrize("sample", [Sample(0, obd_speed_kmh=900), Sample(0, lat=float("nan"), lon=0.0)])
def test_an_impossible_sample_is_kept_out_of_the_batches(sample):
    protocol = UplinkProtocol("run")
    assert not protocol.submit(sample)
    assert len(protocol.backlog) == 0


@pytest.mark.parametrize("server_ahead_s", [0, -1e9, 1e9])
def test_advice_expires_by_the_server_s_clock_however_late_it_arrives(server_ahead_s):
    protocol = UplinkProtocol("run")
    tell(protocol, Pong(sent_s=10, server_s=10.1 + server_ahead_s), 10.2)
    tell(protocol, advice(11 + server_ahead_s), 11.1)
    assert protocol.display(12.8).advice_kmh == 70
    assert protocol.display(13) is None
    # A stall ends in a burst of old advice, with a pong that was held up just as long.
    tell(protocol, Pong(sent_s=12, server_s=12.1 + server_ahead_s), 20)
    tell(protocol, advice(12.2 + server_ahead_s), 20)
    assert protocol.display(20) is None
    tell(protocol, Pong(sent_s=13, server_s=20 + server_ahead_s), 20.1)
    tell(protocol, advice(20 + server_ahead_s), 20.1)
    assert protocol.display(20.1).advice_kmh == 70


def test_advice_is_not_shown_before_a_pong_on_this_connection():
    protocol = UplinkProtocol("run")
    tell(protocol, Pong(sent_s=1000, server_s=0), 1000)
    protocol.connection_lost()
    tell(protocol, advice(5000), 1001)
    assert protocol.display(1001) is None


def test_only_the_newest_request_for_terms_is_answered():
    protocol = UplinkProtocol("run", MODEL)
    assert due(protocol, 0)[0].private_cost
    for number in (1, 2):
        tell(protocol, TermsRequest(round=number, algorithm="paper", speed_kmh=60 + number), 0)
    assert due(protocol, 0.1) == [Terms(round=2, speed_kmh=62, unit="g/km", values=[MODEL.slope(62)])]
    assert due(protocol, 0.2) == []


@pytest.mark.parametrize(("model", "speed_kmh"), [(None, 60), (MODEL, 1e-200), (MODEL, 1e200), (MODEL, 501)])
def test_terms_that_cannot_be_computed_are_not_sent(model, speed_kmh):
    protocol = UplinkProtocol("run", model)
    tell(protocol, TermsRequest(round=1, algorithm="newton", speed_kmh=speed_kmh), 0)
    assert [message.type for message in due(protocol, 0)] == ["hello", "ping"]


def test_a_request_for_ecos_basis_gets_its_weights_and_an_unknown_basis_nothing():
    protocol = UplinkProtocol("run", MODEL)
    tell(protocol, TermsRequest(round=1, algorithm="newton", speed_kmh=50, basis=2), 0)
    assert [message.type for message in due(protocol, 0)] == ["hello", "ping"]
    tell(protocol, TermsRequest(round=2, algorithm="newton", speed_kmh=50, basis=1), 0)
    [terms] = due(protocol, 0.1)
    assert (terms.basis, terms.values) == (1, list(weights_of(MODEL.rate)))


def test_the_red_flag_outlasts_a_lost_link_and_is_confirmed_in_pings():
    protocol = UplinkProtocol("run")
    tell(protocol, advice(0).model_copy(update={"red_flag": True}), 0)
    protocol.connection_lost()
    assert due(protocol, 1)[1].red_flag
    tell(protocol, advice(1), 1)
    assert not protocol.red_flag


def test_refusals_and_unreadable_messages_become_warnings():
    protocol = UplinkProtocol("run")
    assert "too fast" in tell(protocol, Refusal(reason="too fast"), 0)
    assert "cannot read" in protocol.receive(b"\xff<html>", 0)
