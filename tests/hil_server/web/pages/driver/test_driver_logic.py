"""The driver page's modules on their own, in a browser, with the time in the test's hands."""

import pytest

FAKES = """
window.clockMs = 0;
performance.now = () => clockMs;
Date.now = () => 1.7e12 + clockMs;
navigator.geolocation.watchPosition = (take, fail) => {
  window.giveFix = take;
  window.failFix = fail;
  return 1;
};
window.fetch = async () => ({headers: new Headers({date: new Date(Date.now() - aheadMs).toUTCString()})});
window.polls = [];
navigator.geolocation.getCurrentPosition = (take, fail, options) => polls.push(options.maximumAge);
window.WebSocket = class {
  static OPEN = 1;
  readyState = 0;
  sent = [];
  constructor() { window.socket = this; }
  open() { this.readyState = 1; this.onopen(); }
  give(message) { this.onmessage({data: JSON.stringify(message)}); }
  send(text) { this.sent.push(JSON.parse(text)); }
  close() {}
};
"""


@pytest.fixture
def page(engine, module_pages):
    return module_pages(engine, FAKES)


def sent_ages_s(page, fixes, clock_ahead_s=0):
    """For fixes given as (arrives at, stamped with), in s: the age of each sample, or None without one."""
    return page.evaluate(
        """async ([fixes, aheadS]) => {
          const {nowS} = await import("/clock.js");
          let ageS;
          new (await import("/gps.js")).Gps((sample) => { ageS = nowS() - sample.t_s; }).start();
          const startMs = clockMs, coords = {latitude: 53, longitude: -6, accuracy: 5, speed: 9, heading: 0};
          window.aheadMs = 1000 * aheadS;
          const ages = [];
          for (const [atS, stampS] of fixes) {
            clockMs = startMs + 1000 * atS;
            ageS = null;
            giveFix({coords, timestamp: 1.7e12 + startMs + 1000 * stampS});
            ages.push(ageS);
            await new Promise((done) => setTimeout(done));
          }
          return ages;
        }""",
        [fixes, clock_ahead_s],
    )


def test_fixes_are_dated_when_measured_and_cached_ones_are_dropped(page):
    fixes = [(0, -600), (2, -600), (4, -600), (6, -600), (7, 6.25), (8, 6.25), (9, 9)]
    assert sent_ages_s(page, fixes) == pytest.approx([None] * 4 + [0.75, None, 0])


def test_fixes_dated_from_2001_as_by_desktop_safari_keep_their_true_age(page):
    since_2001_s = -978_307_200
    fixes = [(0, since_2001_s - 600), (1, since_2001_s + 0.5), (2, since_2001_s + 2)]
    assert sent_ages_s(page, fixes) == pytest.approx([None, 0.5, 0])


@pytest.mark.parametrize("ahead_s", [54, -3600])
def test_a_wrong_clock_is_allowed_for_once_the_fixes_keep_pace(page, ahead_s):
    assert sent_ages_s(page, [(t_s, t_s - ahead_s) for t_s in range(5)], ahead_s) == [None, None, None, 0, 0]


@pytest.mark.parametrize(("late_s", "age_s"), [(4, 4), (30, None)])
def test_fixes_that_keep_coming_late_do_not_pass_for_a_wrong_clock(page, late_s, age_s):
    assert sent_ages_s(page, [(t_s, t_s - late_s) for t_s in range(15)]) == pytest.approx([age_s] * 15)


# Fixes a second apart as (metres north, m/s), what happens after them, and whether the car is said to stand.
SILENCES = {
    "stopped": ([(0, 4), (3, 2), (4, 0)], "", True),
    "about to stop": ([(0, 5), (4, 3), (6, 1)], "", True),
    "stopped, and gives no speed": ([(0, None), (3, None), (3.2, None)], "", True),
    "stopped hard, and gives no speed": ([(0, None), (9, None), (14.5, None), (16.5, None)], "", True),
    "has never moved": ([(0, None)], "", True),
    "stopped with its engine shaking": ([(0, 0)], "feel(step % 2 ? 1 : -1)", True),
    "stopped, and polls time out": ([(0, 0)], "failFix({code: 3, TIMEOUT: 3})", True),
    "moving": ([(0, 15), (15, 15)], "", False),
    "moving, and gives no speed": ([(0, None), (15, None)], "", False),
    "at walking pace, and gives no speed": ([(0, None), (1, None), (2, None)], "", False),
    "at walking pace": ([(0, 1), (1, 1)], "", False),
    "braking hard, still rolling": ([(0, 9), (6, 3)], "", False),
    "pulling away": ([(0, 0), (0.5, 1)], "", False),
    "reloaded in mid-drive": ([(0, 15), "reload", (15, None)], "", False),
    "stopped, then location fails": ([(0, 0)], "step == 50 && failFix({code: 2, TIMEOUT: 3})", False),
    "stopped, then felt to pull away": ([(0, 0)], "feel(step > 50 && step < 80 ? 0.8 : 0)", False),
}


@pytest.mark.parametrize("case", SILENCES)
def test_silence_counts_as_standing_only_after_a_stop(page, case):
    fixes, event, stands = SILENCES[case]
    samples = page.evaluate(
        """async (fixes) => {
          const {Gps} = await import("/gps.js");
          const samples = [];
          const open = () => {
            const gps = new Gps((sample) => samples.push(sample));
            gps.start();
            return gps;
          };
          const feel = (x) => dispatchEvent(Object.defineProperties(new Event("devicemotion"),
            {timeStamp: {value: clockMs}, accelerationIncludingGravity: {value: {x, y: 0, z: 9.8}}}));
          sessionStorage.clear();
          let gps = open();
          for (const fix of fixes) {
            if (fix === "reload") { gps = open(); continue; }
            clockMs += 1000;
            const coords = {latitude: 53 + fix[0] / 111200, longitude: -6, accuracy: 5, speed: fix[1]};
            giveFix({coords, timestamp: Date.now()});
          }
          for (let step = 0; step < 300; step++) {
            if (step === 70) samples.length = 0;
            clockMs += 100;
            EVENT;
            gps.keepUp();
          }
          return samples.map(({t_s, ...rest}) => rest);
        }""".replace("EVENT", event),
        fixes,
    )
    assert samples == [{"gps_speed_kmh": 0}] * len(samples)
    assert len(samples) >= 20 if stands else not samples


def test_a_silent_watch_is_polled_and_unknown_values_are_left_out(page):
    polls, sample = page.evaluate(
        """async () => {
          let sample;
          polls.length = 0;
          const gps = new (await import("/gps.js")).Gps((taken) => { sample = taken; });
          gps.start();
          for (let step = 0; step < 30; step++) { clockMs += 100; gps.keepUp(); }
          const coords = {latitude: 53, longitude: -6, accuracy: 5, speed: -1, heading: NaN};
          giveFix({coords, timestamp: Date.now()});
          return [polls, sample];
        }"""
    )
    assert polls == [0, 0]
    assert (sample["gps_speed_kmh"], sample["heading_deg"], sample["accuracy_m"]) == (None, None, 5)


def test_a_long_backlog_goes_newest_first_a_batch_at_a_time_and_only_once(page):
    first, second = page.evaluate(
        """async () => {
          const link = new (await import("/link.js")).Link(() => {});
          for (let t_s = 0; t_s < 600; t_s++) link.submit({t_s});
          const connect = () => {
            clockMs += 7000;
            link.keepUp();
            socket.open();
            link.keepUp();
            return socket.sent;
          };
          const first = connect();
          link.submit({t_s: 600});
          socket.give({type: "ack", first_seq: 400, count: 200});
          link.keepUp();
          const second = connect();
          for (const {first_seq, samples} of second) {
            if (samples) socket.give({type: "ack", first_seq, count: samples.length});
            link.keepUp();
          }
          return [first, second].map((sent) => sent.filter((each) => each.samples && !each.of_stream)
            .map(({first_seq, samples}) => [first_seq, samples[0].t_s, samples.length]));
        }"""
    )
    assert first == [[400, 400, 200], [600, 600, 1], [200, 200, 200]]
    assert sorted(second) == [[0, 0, 200], [200, 200, 200], [600, 600, 1]]


def test_a_display_counts_from_the_ping_and_not_from_its_arrival(page):
    valid = page.evaluate(
        """async () => {
          const link = new (await import("/link.js")).Link(() => {});
          link.keepUp();
          socket.open();
          socket.give({type: "display", server_s: 500, ttl_s: 2.5});
          const valid = [link.current()];
          clockMs += 2000;
          socket.give({type: "pong", sent_s: socket.sent[1].sent_s, server_s: 500});
          valid.push(link.current());
          clockMs += 501;
          return [...valid, link.current()].map(Boolean);
        }"""
    )
    assert valid == [False, True, False]


def test_being_replaced_by_its_own_late_hello_is_no_ending(page):
    endings = page.evaluate(
        """async () => {
          const link = new (await import("/link.js")).Link(() => {});
          link.keepUp();
          socket.open();
          return [1, 2].map(() => {
            clockMs += 7000;
            link.keepUp();
            socket.open();
            socket.give({type: "display"});
            socket.onclose({code: 4001});
            return link.ending;
          });
        }"""
    )
    assert endings == [None, "replaced"]
