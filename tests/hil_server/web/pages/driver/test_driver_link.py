"""The driver's page when its link, its storage or its server fails."""

import pytest

from tests.hil_server.web.pages.driver.phones import OWN_RECEIVER, SCENARIO
from tests.live_server import DrivingCar, LiveServer, eventually, fix_at

STORED = """new Promise((done) => {
  const opening = indexedDB.open("driver");
  opening.onupgradeneeded = () => opening.transaction.abort();
  opening.onerror = (event) => (event.preventDefault(), done(null));
  opening.onsuccess = () => {
    opening.result.transaction("samples").objectStore("samples").count().onsuccess =
      ({target}) => done(target.result);
    opening.result.close();
  };
})"""


@pytest.mark.long
def test_a_cut_link_ends_the_advice_aloud_and_loses_no_fix(open_phone, proxy, server):
    phone = open_phone(port=proxy.port)
    page = phone.page
    page.click("#start")
    page.click("#voice")
    phone.drive_until(lambda: "Advice, 60." in page.evaluate("spoken"), 0)
    proxy.cut()
    phone.shows("link_lost")
    assert (phone.text("#number"), phone.text("#road")) == (None, None)
    assert page.evaluate("spoken.at(-1)") == "Advice ended. Link lost."
    phone.move_to(900)
    proxy.restore()
    assert eventually(lambda: [sample.lat for sample in phone.recorded()].count(fix_at(900)["lat"])) == 1
    phone.drive_until(lambda: phone.text("#number") == "60", 900)


@pytest.mark.both_browsers
def test_unsent_samples_outlive_a_reload_and_a_closed_tab_and_are_recorded_once(open_phone):
    # The server gets the first fix but its answer is lost. It never gets the others.
    dead_link = """const send = WebSocket.prototype.send;
        WebSocket.prototype.send = function (text) { if (!window.dead) send.call(this, text); };"""
    phone = open_phone(script=OWN_RECEIVER + dead_link)
    phone.shows("waiting")
    phone.page.click("#start")
    phone.page.evaluate("sockets[0].onmessage = null")
    phone.give_fix(100, 15)
    eventually(phone.recorded)
    phone.page.evaluate("window.dead = true")
    phone.give_fix(115, 15)
    eventually(lambda: phone.page.evaluate(STORED) == 2)
    phone.page.reload()
    eventually(lambda: phone.page.evaluate(STORED) == 0)
    phone.page.evaluate("window.dead = true")
    phone.give_fix(130, 15)
    eventually(lambda: phone.page.evaluate(STORED) == 1)
    phone.page.close()
    phone.open()
    eventually(lambda: fix_at(130)["lat"] in [sample.lat for sample in phone.recorded()])
    assert [sample.lat for sample in phone.recorded()] == [
        fix_at(along_m)["lat"] for along_m in (100, 115, 130)
    ]


@pytest.mark.parametrize("fault", ["closed", "emptied", "failing for a while"])
@pytest.mark.long
def test_unsent_samples_outlive_a_fault_of_the_database(open_phone, fault):
    spies = """const send = WebSocket.prototype.send, transaction = IDBDatabase.prototype.transaction;
        WebSocket.prototype.send = function (text) { if (!window.dead) send.call(this, text); };
        IDBDatabase.prototype.transaction = function (...given) {
          const made = transaction.apply(this, given);
          if (given[1] === "readwrite") window.database = this;
          if (window.failures-- > 0) queueMicrotask(() => made.abort());
          return made;
        };"""
    phone = open_phone(script=OWN_RECEIVER + spies)
    phone.shows("waiting")
    phone.page.click("#start")
    phone.page.evaluate("window.dead = true")

    def drive(fixes):
        for fix in fixes:
            phone.page.evaluate("(shiftMs.own += 20, shiftMs.wall += 20)")
            phone.give_fix(fix, fix + 1)

    drive(range(5))
    eventually(lambda: phone.page.evaluate(STORED) == 5)
    if fault == "emptied":
        tools = phone.context.new_cdp_session(phone.page)
        tools.send("Storage.clearDataForOrigin", {"origin": phone.origin, "storageTypes": "indexeddb"})
    else:
        phone.page.evaluate("database.close()" if fault == "closed" else "window.failures = 2")
    drive(range(5, 10))
    eventually(lambda: phone.page.evaluate(f"!(window.failures > 0) && {STORED}") == 10)
    phone.page.reload()
    eventually(lambda: len(phone.recorded()) >= 10)
    assert sorted(round(each.gps_speed_kmh / 3.6) for each in phone.recorded()) == list(range(1, 11))


def test_advice_held_up_in_a_stall_is_never_shown(advised, proxy, server, stack):
    phone = advised(port=proxy.port)
    stack.callback(server.act, "advice", on=True)
    proxy.stall(600)
    stalled_s = server.state()["t_s"]
    eventually(lambda: server.state()["t_s"] > stalled_s + 0.3)
    server.act("advice", on=False)
    off_s = eventually(lambda: not (state := server.state())["advice_on"] and state["t_s"])
    eventually(lambda: server.state()["t_s"] > off_s + 2.6)
    phone.shows("link_lost")
    phone.page.evaluate("states.length = 0")
    proxy.restore()
    phone.shows("advice_off")
    assert "advising" not in phone.page.evaluate("states")


def test_the_number_is_gone_within_three_seconds_of_a_dead_link_whatever_the_clocks_do(advised):
    phone = advised()
    clocks = {"awake": (2800, 2800), "asleep": (0, 2800), "set back": (2800, -1e10), "set on": (2800, 2e10)}
    for case, shifts_ms in clocks.items():
        states = phone.page.evaluate(
            """async ([ownMs, wallMs]) => {
              const socket = sockets.at(-1), listener = socket.onmessage;
              socket.onmessage = null;
              states.length = 0;
              shiftMs.own += ownMs;
              shiftMs.wall += wallMs;
              await new Promise((done) => setTimeout(done, 200));
              if (socket.onclose) socket.onmessage = listener;
              return [...states, document.body.dataset.state];
            }""",
            shifts_ms,
        )
        assert states[0] == "link_lost", case
        phone.shows("advising")
    assert phone.errors == []


def test_a_hidden_page_drops_its_number_and_recovers_by_itself(advised):
    phone = advised()
    page, number = phone.page, "document.getElementById('number').textContent"
    page.click("#start")
    assert page.evaluate(f"hide(true), {number}") == ""
    eventually(lambda: page.evaluate("locks.every((lock) => lock.released)"))
    # No clock can tell how long the phone slept, so the old display does not come back.
    assert page.evaluate(f"hide(false), {number}") == ""
    phone.shows("advising")
    assert page.evaluate("locks.filter((lock) => !lock.released).length") == 1


def test_a_socket_that_was_given_up_cannot_end_its_replacement(advised):
    phone = advised()
    phone.page.evaluate("sockets[0].onmessage = null, shiftMs.own = 5000")
    eventually(lambda: phone.page.evaluate("sockets.length") > 1)
    phone.page.evaluate("sockets[0].dispatchEvent(new CloseEvent('close', {code: 4003}))")
    phone.shows("advising")


@pytest.mark.parametrize("cause", ["revoked", "revoked while away", "replaced", "outdated"])
def test_some_closes_end_the_reconnecting(open_phone, server, proxy, stack, cause):
    newer_protocol = """const send = WebSocket.prototype.send;
        WebSocket.prototype.send = function (text) { send.call(this, text.replace('"v":1', '"v":2')); };"""
    phone = open_phone(port=proxy.port, script=newer_protocol if cause == "outdated" else "")
    if cause != "outdated":
        phone.shows("waiting")
    if cause == "revoked while away":
        proxy.cut()
    if cause.startswith("revoked"):
        server.api.delete("cars", params={"id": phone.urls["id"]}).raise_for_status()
    if cause == "revoked while away":
        proxy.restore()
        proxy.drop_connections()
    for _ in range(4 if cause == "replaced" else 0):
        stack.enter_context(DrivingCar(phone.urls["uplink_url"].replace("/uplink", "/display")))
    phone.shows(cause.split()[0])
    assert bool(phone.text("#reload")) == (not cause.startswith("revoked"))
    new_sockets = phone.page.evaluate(
        """async () => {
          const before = sockets.length;
          shiftMs.own = 60_000;
          await new Promise((done) => setTimeout(done, 200));
          return sockets.length - before;
        }"""
    )
    assert new_sockets == 0


def test_an_hour_without_a_link_reaches_the_recording(open_phone):
    phone = open_phone(script=OWN_RECEIVER)
    phone.shows("waiting")
    phone.page.click("#start")
    phone.page.evaluate(
        """({lat, lon}) => {
          sockets[0].close();
          for (let fix = 0; fix < 3600; fix++) {
            shiftMs.own += 1000;
            shiftMs.wall += 1000;
            const coords = {latitude: lat, longitude: lon, accuracy: 4, speed: fix / 100};
            giveFix({coords, timestamp: Date.now()});
          }
        }""",
        fix_at(0),
    )
    phone.awaits(lambda: len(phone.recorded()) >= 3600)
    assert sorted(round(each.gps_speed_kmh / 0.036) for each in phone.recorded()) == list(range(3600))


@pytest.mark.long
def test_session_over_and_a_server_restart(advised, server, servers):
    phone = advised()
    server.act("stop")
    phone.reads("#title", "Session over")
    assert "flag" not in phone.attribute("#status-shape", "href")
    server.stop()
    servers.append(LiveServer(server.folder, SCENARIO, port=server.port))
    assert "link_lost" in phone.page.evaluate("states")
    with DrivingCar(phone.urls["uplink_url"]):
        phone.shows("advising")
