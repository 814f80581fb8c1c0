"""Pairing and idle Bluetooth ports, which no browser emulates. Stand-ins act as the specifications say."""

import pytest

# `elapse` runs the timers. A device's `gate` is the operation at which the system asks for pairing.
STAND_INS = """
window.clockMs = 0;
performance.now = Date.now = () => clockMs;
const timers = new Set();
window.setTimeout = (act, ms) => {
  const timer = {act, dueMs: clockMs + ms};
  timers.add(timer);
  return timer;
};
window.clearTimeout = (timer) => void timers.delete(timer);
window.elapse = async (seconds) => {
  for (const endMs = clockMs + 1000 * seconds; clockMs < endMs; clockMs += 100) {
    for (let turn = 0; turn < 200; turn++) await null;
    for (const timer of [...timers]) if (timer.dueMs <= clockMs && timers.delete(timer)) timer.act();
  }
  return adapter.check;
};
window.reload = async () => {
  timers.clear();
  window.adapter = new (await import("/adapter/adapter.js")).Adapter(() => {}, () => false);
};
const replyTo = (bytes) => {
  const command = new TextDecoder().decode(bytes);
  const answer = command === "010D\\r" ? "410D3C" : "4100FFFF0000";
  return new TextEncoder().encode(`${command.startsWith("AT") ? "OK" : answer}\\r>`);
};
window.offerBluetooth = (gate) => {
  window.disconnects = 0;
  const prompt = new Promise((accept, refuse) => Object.assign(window, {accept, refuse}));
  const pass = (operation) => operation === gate ? prompt : Promise.resolve();
  const port = Object.assign(new EventTarget(), {
    properties: {notify: true, write: true},
    startNotifications: () => pass("subscribe"),
    writeValueWithResponse: async (bytes) => {
      await pass("write");
      port.value = new DataView(replyTo(bytes).buffer);
      port.dispatchEvent(new Event("characteristicvaluechanged"));
    },
  });
  const service = {uuid: "fff0", getCharacteristics: async () => [port]};
  const gatt = {
    connect: async () => ({getPrimaryServices: () => pass("discover").then(() => [service])}),
    disconnect: () => void disconnects++,
  };
  const value = {requestDevice: async () => Object.assign(new EventTarget(), {gatt})};
  Object.defineProperty(navigator, "bluetooth", {value, configurable: true});
};
window.offerPorts = (infos, chosen) => {
  window.opened = [];
  const ports = infos.map((info, place) => ({
    connected: !info.bluetoothServiceClassId && !info.unplugged,
    getInfo: () => ({...info, unplugged: undefined}),
    async open() {
      opened.push(place);
      let reader;
      this.readable = new ReadableStream({start: (controller) => { reader = controller; }});
      this.writable = new WritableStream({write: (bytes) => reader.enqueue(replyTo(bytes))});
    },
    close: async () => {},
  }));
  const value = {getPorts: async () => [...ports], requestPort: async () => ports[chosen]};
  Object.defineProperty(navigator, "serial", {value, configurable: true});
};
"""
USB, OTHER_USB = {"usbVendorId": 1027}, {"usbVendorId": 5446}
PAIRED = {"bluetoothServiceClassId": "00001101-0000-1000-8000-00805f9b34fb"}


@pytest.fixture
def page(engine, module_pages):
    page = module_pages(engine, STAND_INS)
    page.evaluate("(localStorage.clear(), offerPorts([]), reload())")
    return page


@pytest.mark.parametrize("gate", ["discover", "subscribe", "write"])
def test_the_system_s_pairing_prompt_is_not_cut_short(page, gate):
    page.evaluate("(gate) => (offerBluetooth(gate), adapter.choose(false))", gate)
    assert page.evaluate("elapse(60)")[:2] == ["busy", "Pairing"]
    assert page.evaluate("(accept(), elapse(5))")[:2] == ["ready", "60 km/h"]
    assert page.evaluate("disconnects") == 0


@pytest.mark.parametrize("gate", ["subscribe", "write"])
@pytest.mark.parametrize(
    "ending", ["refuse(new DOMException('GATT Error: Not paired.')), elapse(0.5)", "elapse(120.5)"]
)
def test_pairing_that_is_refused_or_never_ends_is_named(page, gate, ending):
    page.evaluate("(gate) => (offerBluetooth(gate), adapter.choose(false))", gate)
    assert page.evaluate(f"({ending})")[:2] == ["fault", "Not paired"]


@pytest.mark.parametrize(
    ("ports", "chosen"), [([OTHER_USB, PAIRED], 1), ([PAIRED, OTHER_USB, PAIRED], 2), ([PAIRED, USB], 1)]
)
def test_a_reload_returns_to_the_chosen_port_and_opens_no_other(page, ports, chosen):
    for act in ("adapter.choose(true)", "reload().then(() => adapter.resume())"):
        page.evaluate(f"([ports, chosen]) => (offerPorts(ports, chosen), {act})", [ports, chosen])
        assert page.evaluate("elapse(3)")[0] == "ready"
        assert page.evaluate("opened") == [chosen]


def test_another_device_s_port_is_not_opened_in_place_of_an_unplugged_adapter(page):
    page.evaluate("(ports) => (offerPorts(ports, 0), adapter.choose(true))", [USB, OTHER_USB])
    page.evaluate("elapse(3)")
    page.evaluate("(ports) => (offerPorts(ports), reload())", [{**USB, "unplugged": True}, OTHER_USB])
    assert page.evaluate("adapter.resume().then(() => elapse(3))")[1] == "Needs a tap"
    assert page.evaluate("opened") == []
