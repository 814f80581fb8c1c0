"""The page's adapter code against hil-car's cases and parser, and the emulated chip on a fast clock."""

import json
import math
import random
from pathlib import Path

import pytest

from obd_client.emulation.elm_chip import AdapterTraits, ElmChip, Fault
from obd_client.emulation.engine import engine_answers
from obd_client.sensors.obd_replies import ReplyParser
from obd_client.sensors.obd_requests import CAR_REQUESTS, CLASSIC, Pid, request_for
from obd_client.sensors.signal_set import read_signal_set
from tests.obd_client.maker_car import BATTERY, CARS, ONLY_READS, UNSAFE
from tests.obd_client.recorded_cars import is_right, misread, recorded_cars, recorded_replies

CASES = json.loads((Path(__file__).parents[4] / "obd_client/sensors/reply_cases.json").read_text())
# Timers run when the test says so. `run` lets time pass until the reader writes, or until `untilMs`.
FAST_CLOCK = """
window.clockMs = 0;
performance.now = Date.now = () => clockMs;
const timers = new Set();
window.setTimeout = (act, ms) => {
  const timer = {act, dueMs: clockMs + ms};
  timers.add(timer);
  return timer;
};
window.clearTimeout = (timer) => void timers.delete(timer);
window.begin = async ([wantsFuel, file]) => {
  const {entriesOf, signalSetOf} = await import("/adapter/signal_set.js");
  const {CarReader} = await import("/adapter/car_reader.js");
  timers.clear();
  const seen = window.seen = {startMs: clockMs, written: [], samples: [], troubles: []};
  window.port = {
    open: async (guess, onBytes) => { port.onBytes = onBytes; },
    write: async (bytes) => { seen.written.push(new TextDecoder().decode(bytes)); },
    close: async () => {},
  };
  const take = (sample) => seen.samples.push({...sample, t_s: sample.t_s - seen.startMs / 1000});
  window.reader = new CarReader(port, take, () => wantsFuel, file && signalSetOf(entriesOf(file), {}));
};
window.run = async ([said, untilMs]) => {
  for (const character of said) port.onBytes(Uint8Array.of(character.charCodeAt()));
  while (true) {
    for (let turn = 0; turn < 50; turn++) await null;
    const atS = (clockMs - seen.startMs) / 1000;
    if (seen.troubles.at(-1)?.[1] !== reader.trouble) seen.troubles.push([atS, reader.trouble]);
    if (seen.written.length) return [atS, seen.written.shift()];
    const [timer] = [...timers].sort((a, b) => a.dueMs - b.dueMs);
    if (!(timer?.dueMs <= seen.startMs + untilMs)) {
      clockMs = seen.startMs + untilMs;
      return [untilMs / 1000, null];
    }
    timers.delete(timer);
    clockMs = Math.max(clockMs, timer.dueMs);
    timer.act();
  }
};
"""


@pytest.fixture
def page(engine, module_pages):
    return module_pages(engine, FAST_CLOCK)


def parsed(page, replies):
    """Each by a new parser."""
    results = page.evaluate(
        """async (replies) => {
          const {ReplyParser} = await import("/adapter/replies.js");
          return JSON.stringify(JSON.parse(replies).map((raw) => new ReplyParser().parse(raw))
            .map(({values, declined, noBus}) => [[...values], declined, noBus]));
        }""",
        json.dumps(replies),
    )
    return [(dict(values), declined, no_bus) for values, declined, no_bus in json.loads(results)]


def test_each_reply_of_the_table_gives_its_value_or_none(page):
    results = parsed(page, [case["reply"] for case in CASES["replies"]])
    for case, (values, *_) in zip(CASES["replies"], results, strict=True):
        assert values.get(int(case["request"][-2:], 16)) == pytest.approx(case["value"]), case["name"]


def test_damaged_replies_read_as_they_do_in_hil_car(page):
    chance, replies = random.Random(1), []
    for case in CASES["replies"] * 30:
        reply = case["reply"]
        place = chance.randint(0, len(reply))
        piece = chance.choice(
            ["", "", "0", "41", "00 ", "\r", "\xff", chance.choice(CASES["replies"])["reply"]]
        )
        replies.append(reply[:place] + piece + reply[place + chance.choice([0, 1, 2, 3, 99]) :])
    differences = []
    for raw, result in zip(replies, parsed(page, replies), strict=True):
        reply = ReplyParser().parse(raw.encode("latin-1"))
        values = {pid: float(value) for pid, value in reply.values.items()}
        if result != (pytest.approx(values), reply.declined, reply.no_bus):
            differences.append((raw, result, reply))
    assert not differences, "\n".join(map(str, differences))


def gauged(page, cars):
    """The readings of each car at 60 km/h. It gives its replies to a PID in turn."""
    readings = page.evaluate(
        """async (cars) => {
          const {FuelGauge} = await import("/adapter/fuel_gauge.js");
          const {ReplyParser} = await import("/adapter/replies.js");
          return JSON.stringify(JSON.parse(cars).map((replies) => {
            const [gauge, parser] = [new FuelGauge(), new ReplyParser()];
            return Array.from({length: 60}, (_, turn, pid = gauge.wanted()) => {
              if (pid === undefined) return {};
              const {values, batteryV} = parser.parse(replies[pid][0]);
              replies[pid].push(replies[pid].shift());
              return gauge.take(pid, values.get(pid) ?? null, batteryV, 60);
            });
          }));
        }""",
        json.dumps(cars),
    )
    return [list(filter(None, of_car)) for of_car in json.loads(readings)]


def test_every_reply_recorded_from_a_real_car_gives_the_value_that_obdb_reads(page, shared):
    assert misread(recorded_replies(shared), lambda raw: [values for values, *_ in parsed(page, raw)]) == []


def test_every_recorded_car_gets_its_consumption_from_the_right_source(page, shared):
    names, cars, sources = zip(*recorded_cars(recorded_replies(shared)), strict=True)
    results = zip(names, gauged(page, cars), sources, strict=True)
    assert [name for name, readings, source in results if not is_right(readings, source)] == []


@pytest.mark.parametrize("maker_s_sign", [1, -1])
def test_a_battery_s_power_is_positive_while_it_discharges_and_withheld_until_known(page, maker_s_sign):
    for case in CASES["batteries"]:
        powers_kw = page.evaluate(
            """async ([readings, sign]) => {
              const meter = new (await import("/adapter/battery.js")).BatteryMeter();
              return readings.map(([v, a, kmh]) => meter.reading(v, sign * a, kmh).battery_power_kw ?? null);
            }""",
            [case["readings"], maker_s_sign],
        )
        assert powers_kw == pytest.approx(case["powers_kw"]), case["name"]


def test_each_car_of_the_table_gives_consumption_from_its_best_source(page):
    for case in CASES["cars"]:
        answers = {int(pid, 16): data and bytes.fromhex(data) for pid, data in case["answers"].items()}
        chip = ElmChip(lambda: 60, AdapterTraits(), answers.copy)
        replies = {pid.value: [chip.answer(request_for(pid, CLASSIC)).decode()[:-1]] for pid in Pid}
        (readings,) = gauged(page, [replies])
        expected = {key: value for key, value in (case["sample"] or {}).items() if value is not None}
        assert bool(readings) == bool(expected), case["name"]
        assert all(reading == pytest.approx(expected, abs=1e-3) for reading in readings), case["name"]


class Drive:
    """The car gains 1 km/h a second, so that each speed tells when it was true. Replies come byte by byte."""

    def __init__(self, page, wants_fuel=True, **traits):
        self._page, self._traits = page, AdapterTraits(**{"reply_s": 0.3, **traits})
        self._chip = ElmChip(lambda: 30 + self.now_s, self._traits, lambda: engine_answers(6.5))
        self._said, self._held_back, self._coming = b"", b"", []
        self._busy_until_s = self.now_s = 0.0
        self.commands = []
        page.evaluate("(options) => begin(options)", [wants_fuel, None])

    def go(self, seconds, fault=None):
        """Returns the samples and the troubles of that time."""
        start_s, end_s = self.now_s, self.now_s + seconds
        while self.now_s < end_s - 1e-6:
            until_s = min([end_s, *(due_s for due_s, _ in self._coming)])
            self.now_s, text = self._page.evaluate(
                "(step) => run(step)", [self._said.decode("latin-1"), 1000 * until_s]
            )
            if text is not None:
                self._hear(text, fault)
            self._said = b"".join(said for due_s, said in self._coming if due_s <= self.now_s + 1e-6)
            self._coming = [(due_s, said) for due_s, said in self._coming if due_s > self.now_s + 1e-6]
        seen = json.loads(self._page.evaluate("JSON.stringify({...seen, samples: seen.samples.splice(0)})"))
        self.trouble = seen["troubles"][-1][1]
        # No speed may pass for newer than it is.
        assert all(-0.51 <= each["obd_speed_kmh"] - 30 - each["t_s"] <= 2.2 for each in seen["samples"])
        assert all(command in CAR_REQUESTS or command.startswith("AT") for command in self.commands)
        return seen["samples"], [
            (t_s - start_s, trouble) for t_s, trouble in seen["troubles"] if t_s >= start_s
        ]

    def _hear(self, text, fault):
        if self.now_s < self._busy_until_s:
            self._coming, self._busy_until_s = [(self.now_s, self._chip.interrupt())], 0.0
            text = text[1:]
        if not text:
            return
        self.commands.append(text.strip())
        if fault is Fault.SILENT:
            return
        reply = self._chip.answer(text.strip(), fault)
        if self._chip.busy_s:
            said, dots, reply = reply.rpartition(b"...")
            self._coming.append((self.now_s, said + dots))
            self._busy_until_s = self.now_s + self._chip.busy_s
        reply, self._held_back = (
            (self._held_back, reply) if fault is Fault.ONE_LATE else (self._held_back + reply, b"")
        )
        if math.isfinite(due_s := self.now_s + self._chip.busy_s + self._traits.reply_s):
            self._coming.append((due_s, reply))

    def until_speed(self, within_s):
        assert any(self.go(3)[0] for _ in range(0, within_s, 3)), self.commands


MAKES = {
    "CAN, 29-bit": {"protocol": "7"},
    "K-line with a slow init": {"protocol": "3", "search_s": 12, "shows_checksum": False},
    "a clone that ignores its settings": {
        "ignored": frozenset({"ATE0", "ATH1"}),
        "spaces": False,
        "banner": False,
    },
    "a clone without ATTP or a search": {
        "finds_protocol": False,
        "protocol": "8",
        "unknown": frozenset({"ATTP8"}),
    },
    "a search that hangs": {"search_hangs": True},
    "a search that finds the wrong unit": {"finds_wrong_unit": True},
    "OBDonUDS": {"only_uds": True},
    "a hybrid's several units": {"ecus": (0, 1, 2), "speed_ecus": (1, 2)},
    "one reply a second": {"reply_s": 1.0},
}


@pytest.mark.parametrize("make", MAKES)
def test_every_make_of_adapter_and_car_gives_its_speed_without_a_break(page, make):
    drive = Drive(page, **MAKES[make])
    drive.until_speed(36)
    samples, troubles = drive.go(5)
    assert len(samples) >= 3
    assert troubles == []


@pytest.mark.parametrize("wants_fuel", [True, False])
def test_fuel_takes_a_third_of_the_requests_at_most_and_none_of_a_private_car_s(page, wants_fuel):
    drive = Drive(page, wants_fuel)
    drive.until_speed(9)
    drive.commands.clear()
    samples, _ = drive.go(9)
    assert drive.commands.count("010D") >= len(drive.commands) * (2 / 3 if wants_fuel else 1) - 1
    assert {each.get("fuel_rate_lph") for each in samples} == ({None, 6.5} if wants_fuel else {None})


BAD = (
    Fault.SILENT,
    Fault.IGNITION_OFF,
    Fault.NO_DATA,
    Fault.REFUSAL,
    Fault.WRONG_PID,
    Fault.CUT,
    Fault.GARBAGE,
)


@pytest.mark.parametrize("fault", BAD, ids=lambda fault: fault.name)
def test_a_fault_gives_no_speed_is_noticed_within_two_seconds_and_passes_by_itself(page, fault):
    drive = Drive(page, reply_s=0.15)
    drive.until_speed(9)
    samples, troubles = drive.go(5, fault)
    assert len(samples) <= 1  # One may have been on its way.
    assert troubles[0][0] <= 2
    drive.until_speed(12)
    assert drive.trouble is None


def test_replies_that_run_one_late_are_dated_by_their_own_request(page):
    drive = Drive(page, reply_s=0.6)
    drive.until_speed(12)
    assert drive.go(15, Fault.ONE_LATE)[0]
    drive.go(3)
    assert all(abs(each["obd_speed_kmh"] - 30 - each["t_s"]) <= 0.51 for each in drive.go(4)[0])
    assert drive.trouble is None


def test_a_bus_that_starts_again_in_mid_drive_is_not_interrupted(page):
    drive = Drive(page, protocol="3", search_s=2.6)
    drive.until_speed(12)
    drive.commands.clear()
    assert drive.go(7, Fault.BUS_DROPPED)[0][-1]["t_s"] > drive.now_s - 1.5
    assert "ATZ" not in drive.commands


@pytest.mark.parametrize(
    ("fault", "battery_v", "trouble"),
    [
        (Fault.IGNITION_OFF, 12.4, "ignition"),
        (Fault.IGNITION_OFF, 14.2, "mute_car"),
        (Fault.IGNITION_OFF, 4.9, "no_power"),
        (Fault.NO_DATA, 12.4, "no_speed"),
        (Fault.SILENT, 12.4, "silent"),
    ],
)
def test_a_failed_search_names_its_likeliest_cause(page, fault, battery_v, trouble):
    drive = Drive(page, battery_v=battery_v)
    drive.go(18, fault)
    assert drive.trouble == trouble


def read_by_signal_set(page, chip, file, wants_fuel=True):
    """The commands, the samples and the page's note after 3 s with an adapter that answers at once."""
    page.evaluate("(options) => begin(options)", [wants_fuel, file])
    commands, said = [], ""
    while text := page.evaluate("(step) => run(step)", [said, 3000])[1]:
        commands.append(text.removesuffix("\r"))
        said = chip.answer(commands[-1]).decode()
    assert all(ONLY_READS.fullmatch(command) for command in commands)
    return commands, page.evaluate("seen.samples"), page.evaluate("reader.note")


@pytest.mark.parametrize("name", CARS)
def test_a_signal_set_gives_speed_and_power_or_the_reason_why_not(page, name):
    car = CARS[name]
    _, samples, note = read_by_signal_set(page, car.chip(), car.file)
    for key, value in (("obd_speed_kmh", car.speed_kmh), ("battery_power_kw", car.power_kw)):
        assert list({each[key] for each in samples if key in each}) == pytest.approx([value] if value else [])
    assert car.says in note if car.says else not note


def test_a_private_car_s_battery_is_not_asked(page):
    car = CARS["two units with long answers"]
    commands, samples, _ = read_by_signal_set(page, car.chip(), car.file, wants_fuel=False)
    assert samples
    assert "220101" not in commands


def test_a_car_with_an_engine_gives_its_fuel_whatever_the_file(page):
    chip = ElmChip(lambda: 60, AdapterTraits(ignored=frozenset({"ATSH7DF"})), lambda: engine_answers(6.5))
    _, samples, note = read_by_signal_set(page, chip, {"commands": BATTERY})
    assert {each.get("consumption_source") for each in samples} == {None, "fuel_rate"}
    assert "burns fuel" in note


def test_files_give_the_requests_that_they_give_in_hil_car_and_no_unsafe_one(page, tmp_path):
    speed = CARS["two units with long answers"].commands[0]
    unsafe = [{"commands": [{**BATTERY[0], **change}, BATTERY[1], speed]} for change in UNSAFE]
    files = [*unsafe, *(car.file for car in CARS.values())]
    found = page.evaluate(
        """async (files) => {
          const {entriesOf, signalSetOf} = await import("/adapter/signal_set.js");
          const sent = (signals) => signals.map(({request}) => [request.text, ...request.settings]);
          return JSON.parse(files).map((file) => signalSetOf(entriesOf(file), {}))
            .map(({speeds, batteries}) => [speeds, ...batteries].map(sent));
        }""",
        json.dumps(files),
    )
    assert all(len(requests) == 1 for requests in found[: len(unsafe)])
    for file, requests in zip(files, found, strict=True):
        (path := tmp_path / "default.json").write_text(json.dumps(file))
        theirs = read_signal_set(path)
        groups = [theirs.speeds, *theirs.batteries]
        assert requests == [
            [[each.request.text, *each.request.settings] for each in group] for group in groups
        ]
